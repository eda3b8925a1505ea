"""A TSCH schedule for one gateway radio: which sensor has each timeslot, and on which channel offset."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops
from sensched.problem.radio import IDLE

# The most timeslots after which slotframe, sequence and slots all begin together again.
LONGEST_PERIOD = 400_000


@dataclass(frozen=True, eq=False)
class Slotframe:
    """The periodic schedule of a TSCH network, counted in timeslots. It may end within a slot.

    The cell of timeslot ASN sends on `sequence[(ASN + channel offset) % len(sequence)]`.

    Attributes:
        sensors: (F,), the sensor in each timeslot, or IDLE. Timeslot 0 is the network's own, and IDLE here.
        offsets: (F,), each timeslot's channel offset.
        hops: the sequence, and the timeslots in a slot. A periodic schedule has no use for command timeslots.
    """

    sensors: np.ndarray
    offsets: np.ndarray
    hops: Hops

    def in_slots(self) -> tuple[np.ndarray, np.ndarray]:
        """The sensors and the channels (slots, T), over the period in which both repeat."""
        asn = np.arange(period_of(len(self.sensors), self.hops)).reshape(-1, self.hops.timeslots)
        places = asn % len(self.sensors)
        hops = (asn + self.offsets[places]) % len(self.hops.sequence)
        return self.sensors[places], np.take(self.hops.sequence, hops)

    def entry(self, knowledge: Knowledge) -> dict[str, Any]:
        """The contents of tsch.json."""
        nodes = node_ids(knowledge)
        cells = [
            {"timeslot": timeslot, "channel_offset": int(self.offsets[timeslot]), "node": nodes[sensor]}
            for timeslot, sensor in enumerate(self.sensors)
            if sensor != IDLE
        ]
        return {
            "slotframe_length": len(self.sensors),
            "hopping_sequence": [_number_or_text(self.hops.names[hop]) for hop in self.hops.sequence],
            "timeslots_per_slot": self.hops.timeslots,
            "cells": cells,
        }


def period_of(length: int, hops: Hops) -> int:
    """After how many timeslots a slotframe of this `length` repeats, with its channels and its slots."""
    period = math.lcm(length, len(hops.sequence), hops.timeslots)
    if period > LONGEST_PERIOD:
        raise InputError(
            f"too large: a slotframe of {length}, a sequence of {len(hops.sequence)} and slots of "
            f"{hops.timeslots} repeat only after {period:,} timeslots, and the limit is {LONGEST_PERIOD:,}"
        )
    return period


def node_ids(knowledge: Knowledge) -> list[int | str]:
    """What a network calls each sensor: its id in a survey, or else its number."""
    if knowledge.sensor_labels is None:
        return list(range(knowledge.sensors))
    return [_number_or_text(label.removeprefix("node ")) for label in knowledge.sensor_labels]


def _number_or_text(name: str) -> int | str:
    """A name such as "007" stays text, and so does a number that JSON readers would round."""
    is_number = name.isascii() and name.isdigit() and len(name) < 16 and name == str(int(name))
    return int(name) if is_number else name
