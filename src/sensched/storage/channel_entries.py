"""Reads the channels of a scenario file.

Gilbert-Elliott channels are a list with p and q for each. Any other model is an entry with a `kind`, which
the model's `entry()` writes, and one function in `RESTORERS` reads.
"""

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

Entry = dict[str, Any]


def read_channels(path: str | Path) -> Channels:
    """The channels in a scenario file, or in a file that holds only channels or matrices of links."""
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        top = Variables(document if isinstance(document, dict) else {"channels": document})
        if "channels" not in top and ("success" in top or "p" in top):
            return links_in(top)
        channels = top.get("channels")
        if not isinstance(channels, dict):
            return _listed_channels(channels)
        if "kind" in channels:
            return restore_channels(channels)
        return _listed_channels([channels])


def restore_channels(entry: Mapping[str, Any]) -> Channels:
    """The model whose `entry()` this is."""
    kind = choice("the kind of channels", entry["kind"], list(RESTORERS))
    try:
        return RESTORERS[kind](entry)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"its {kind} channels are damaged") from None


def restore_fading(entry: Entry) -> Channels:
    return Fading(*_matrices(entry))


def restore_links(entry: Entry) -> Channels:
    return links_in(Variables(entry))


def restore_markov(entry: Entry) -> Channels:
    return HiddenMarkov(*_matrices(entry))


def _matrices(entry: Entry) -> tuple[Any, Any]:
    """One that is missing becomes None, which the model then refuses by name."""
    return entry.get("transition"), entry.get("loss")


def restore_survey(entry: Entry) -> Channels:
    nodes = tuple(entry["nodes"])
    names = tuple(entry["names"])
    return Survey(entry["success"], nodes, names, entry["slots_per_round"], entry["train_fraction"])


def restore_trace(entry: Entry) -> Channels:
    """`bits` holds the outcomes (slots, channels), packed eight to a byte, in Base64."""
    names = tuple(entry["names"])
    slots = entry["slots"]
    packed = np.frombuffer(base64.b64decode(entry["bits"]), np.uint8)
    bits = np.unpackbits(packed)[: slots * len(names)]
    outcomes = bits.reshape(slots, len(names)).astype(bool)
    return Trace(outcomes, names, entry["train_fraction"], entry["train_on"])


RESTORERS: dict[str, Callable[[Any], Channels]] = {
    "fading": restore_fading,
    "links": restore_links,
    "markov": restore_markov,
    "own": Absent,
    "survey": restore_survey,
    "trace": restore_trace,
}


def _listed_channels(entries: Any) -> GilbertElliott:
    if not isinstance(entries, list) or not entries:
        raise InputError("it has no list `channels` with p and q for each, and no matrix `success`")
    parts = [_listed_channel(position, entry) for position, entry in enumerate(entries)]
    p = np.concatenate([part.p for part in parts])
    q = np.concatenate([part.q for part in parts])
    return GilbertElliott(p, q)


def _listed_channel(position: int, entry: Any) -> GilbertElliott:
    """If its p and q are lists, one entry holds several channels."""
    values = Variables(entry if isinstance(entry, dict) else {})
    with blame(f"channel {position}"):
        if "p" not in values or "q" not in values:
            raise InputError("it needs both p and q")
        return GilbertElliott(np.ravel(values.matrix("p")), np.ravel(values.matrix("q")))
