"""Reads the channels of a scenario file."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice
from sensched.problem.channels.fading import Fading
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.markov import HiddenMarkov
from sensched.problem.channels.own import Absent
from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.survey import Survey
from sensched.problem.channels.trace import Trace
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.documents.variables import Variables
from sensched.readers.link_matrices import links_in
from sensched.readers.text import reading


def restore_fading(entry: Any) -> Channels:
    return Fading(entry.get("transition"), entry.get("loss"))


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


def restore_links(entry: Any) -> Channels:
    return links_in(Variables(entry))


def restore_markov(entry: Any) -> Channels:
    return HiddenMarkov(entry.get("transition"), entry.get("loss"))


restore_own = Absent


def restore_survey(entry: Any) -> Channels:
    names = (tuple(entry[name]) for name in ("nodes", "names"))
    return Survey(
        entry["success"], next(names), next(names), entry["slots_per_round"], entry["train_fraction"]
    )


def restore_trace(entry: Any) -> Channels:
    shape = (entry["slots"], len(entry["names"]))
    bits = np.unpackbits(np.frombuffer(base64.b64decode(entry["bits"]), np.uint8))
    outcomes = bits[: shape[0] * shape[1]].reshape(shape).astype(bool)
    return Trace(outcomes, tuple(entry["names"]), entry["train_fraction"], entry["train_on"])


RESTORERS: dict[str, Callable[[Any], Channels]] = {
    "fading": restore_fading,
    "links": restore_links,
    "markov": restore_markov,
    "own": restore_own,
    "survey": restore_survey,
    "trace": restore_trace,
}


def restore_channels(entry: Mapping[str, Any]) -> Channels:
    """The model whose `entry()` this is."""
    restore = RESTORERS[choice("the kind of channels", entry["kind"], list(RESTORERS))]
    try:
        return restore(entry)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"its {entry['kind']} channels are damaged") from None
