"""Reads a TSCH schedule from a tsch.json, and checks it against the problem."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, some, whole
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops, checked_sequence, positions_of
from sensched.problem.radio import IDLE
from sensched.problem.slotframe import Slotframe, node_ids
from sensched.readers.documents.loading import check_format, read_document
from sensched.readers.text import reading

TSCH_FORMAT = 1
KEYS = ("slotframe_length", "hopping_sequence", "timeslots_per_slot", "cells")
CELL_KEYS = ("timeslot", "channel_offset", "node")
# The standard counts timeslots in 16 bits.
LONGEST_SLOTFRAME = 65_535


def is_slotframe_file(source: Any) -> bool:
    """Whether `source` names a TSCH schedule, and not a periodic schedule in CSV."""
    if not isinstance(source, str | Path):
        return False
    return str(source).lower().removesuffix(".gz").endswith((".json", ".yaml", ".yml"))


def read_slotframe(path: str | Path, knowledge: Knowledge) -> Slotframe:
    """The schedule in a file like the tsch.json that a run writes. Its sequence must be the radio's."""
    with reading(path) as file:
        document = read_document(file)
        check_format(document, TSCH_FORMAT)
        _check_has(KEYS, document)
        hops = _agreed_hops(document, knowledge)
        length = whole("slotframe_length", document["slotframe_length"], 2)
        if length > LONGEST_SLOTFRAME:
            raise InputError(f"slotframe_length may be at most {LONGEST_SLOTFRAME:,}, not {length:,}")
        if not isinstance(document["cells"], list) or not document["cells"]:
            raise InputError("`cells` must be a list with at least one cell")
        slotframe = Slotframe(np.full(length, IDLE), np.zeros(length, np.int64), hops)
        sensors = {str(node): sensor for sensor, node in enumerate(node_ids(knowledge))}
        for number, cell in enumerate(document["cells"]):
            with blame(f"cell {number}"):
                _add_cell(slotframe, cell, sensors)
        return slotframe


def _check_has(keys: tuple[str, ...], entry: Any) -> None:
    missing = [key for key in keys if not isinstance(entry, dict) or key not in entry]
    if missing:
        raise InputError(f"it has no {missing[0]}; it needs {', '.join(keys)}")


def _agreed_hops(document: dict[str, Any], knowledge: Knowledge) -> Hops:
    """All policies of one comparison must be for the same radio."""
    with blame("hopping_sequence"):
        sequence = checked_sequence(document["hopping_sequence"])
    timeslots = whole("timeslots_per_slot", document["timeslots_per_slot"])
    settings = f"radio.hopping={json.dumps(sequence, separators=(',', ':'))} radio.timeslots={timeslots}"
    hops = knowledge.hops
    if hops is None:
        raise InputError(f"it is for a radio that hops: add {settings}")
    with blame("hopping_sequence"):
        positions = positions_of(sequence, hops.names)
    if (positions, timeslots) != (hops.sequence, hops.timeslots):
        raise InputError(f"it is for {settings}, which are not the settings of this run")
    return hops


def _add_cell(slotframe: Slotframe, cell: Any, sensors: dict[str, int]) -> None:
    _check_has(CELL_KEYS, cell)
    length = len(slotframe.sensors)
    timeslot = whole("timeslot", cell["timeslot"], 0)
    if timeslot == 0:
        raise InputError("timeslot 0 is the network's shared cell, which is not listed")
    if timeslot >= length:
        raise InputError(f"timeslot {timeslot} is not in a slotframe of {length}")
    if slotframe.sensors[timeslot] != IDLE:
        raise InputError(f"timeslot {timeslot} is given twice, but one radio receives one packet in it")
    node = cell["node"]
    name = str(int(node) if isinstance(node, float) and node.is_integer() else node)
    if name not in sensors:
        raise InputError(f"it names the unknown node {node}; the nodes are {some(list(sensors))}")
    slotframe.sensors[timeslot] = sensors[name]
    offset = whole("channel_offset", cell["channel_offset"], 0)
    slotframe.offsets[timeslot] = offset % len(slotframe.hops.sequence)
