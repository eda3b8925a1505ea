"""`channel=file`: the channels of a scenario file."""

from pathlib import Path
from typing import Any

import numpy as np

from sensched.channels import restore_channels
from sensched.channels.gilbert_elliott import GilbertElliott
from sensched.channels.links import links_in
from sensched.channels.settings import Settings
from sensched.checks import InputError, blame
from sensched.files.documents import SCENARIO_FORMAT, check_format, read_document
from sensched.files.text import reading
from sensched.files.variables import Variables
from sensched.model.channels import Channels


def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return read_channels(settings["path"])


def read_channels(path: str | Path) -> Channels:
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        top = Variables(document if isinstance(document, dict) else {"channels": document})
        if "channels" not in top and ("success" in top or "p" in top):
            return links_in(top)
        if isinstance(channels := top.get("channels"), dict) and "kind" in channels:
            return restore_channels(channels)
        entries = [channels] if isinstance(channels, dict) else channels
        if not entries or not isinstance(entries, list):
            raise InputError("it has no list `channels` with p and q for each, and no matrix `success`")
        pairs = [_pair(position, entry) for position, entry in enumerate(entries)]
        return GilbertElliott(
            np.concatenate([one.p for one in pairs]), np.concatenate([one.q for one in pairs])
        )


def _pair(position: int, entry: Any) -> GilbertElliott:
    values = Variables(entry if isinstance(entry, dict) else {})
    with blame(f"channel {position}"):
        if "p" not in values or "q" not in values:
            raise InputError("it needs both p and q")
        return GilbertElliott(np.ravel(values.matrix("p")), np.ravel(values.matrix("q")))
