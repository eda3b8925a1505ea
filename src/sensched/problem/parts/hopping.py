"""One radio that hops: which channel each timeslot uses.

A slot holds T timeslots, and timeslots are counted from 0 by the absolute slot number, ASN. Timeslot ASN uses
the channel `sequence[ASN % len(sequence)]`. A slot's *phase* is that remainder for its first timeslot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sensched.checks import InputError
from sensched.problem.parts.protocol import Calls, Outcome, Part, State

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation

LONGEST_SEQUENCE = 256


@dataclass(frozen=True)
class Hops:
    """A hopping sequence, fitted to a channel model.

    Attributes:
        sequence: each hop's channel, by its position in the model.
        names: what the model calls each of its channels.
        timeslots: T, the timeslots in a slot.
        command_timeslots: how many of them, at the start of the slot, carry the decision.
    """

    sequence: tuple[int, ...]
    names: tuple[str, ...]
    timeslots: int
    command_timeslots: int = 0

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Hops":
        """The hops whose attributes a file holds."""
        return cls(
            tuple(entry["sequence"]), tuple(entry["names"]), entry["timeslots"], entry["command_timeslots"]
        )

    @property
    def packets(self) -> int:
        """M, the timeslots of a slot that are left for the sensors."""
        return self.timeslots - self.command_timeslots

    @cached_property
    def visited(self) -> np.ndarray:
        """The positions of the channels in the sequence, each once, in rising order."""
        return np.unique(self.sequence)

    @property
    def phases(self) -> np.ndarray:
        """The phases that slots take, in turn, from the first slot on."""
        length = len(self.sequence)
        return self.timeslots * np.arange(length // math.gcd(length, self.timeslots)) % length

    @property
    def revisits(self) -> bool:
        """Whether any slot has two of the sensors' timeslots on one channel."""
        return any(len(set(row)) < len(row) for row in self.channels(self.phases).tolist())

    def later(self, phase: np.ndarray, slots: int = 1) -> np.ndarray:
        """The phases (R,) so many slots after `phase`."""
        return (phase + slots * self.timeslots) % len(self.sequence)

    def channels(self, phase: np.ndarray) -> np.ndarray:
        """(R, M): the channel of each of the sensors' timeslots, in slots with the phases (R,)."""
        hops = phase[:, None] + np.arange(self.command_timeslots, self.timeslots)
        return self._sequence[hops % len(self.sequence)]

    def among_visited(self, phase: np.ndarray) -> np.ndarray:
        """The same channels, by their positions in `visited`."""
        return np.searchsorted(self.visited, self.channels(phase))

    def on_visited(self) -> "Hops":
        """The same hops, for a model that holds the visited channels alone."""
        sequence = np.searchsorted(self.visited, self.sequence).tolist()
        names = [self.names[channel] for channel in self.visited]
        return replace(self, sequence=tuple(sequence), names=tuple(names))

    @cached_property
    def _sequence(self) -> np.ndarray:
        return np.array(self.sequence)


@dataclass(frozen=True, eq=False)
class Hopping(Part):
    """Puts each call on its timeslot's channel. Its phase is that of the oldest slot without an outcome."""

    arrays = ("phase",)
    derived = ("channels",)

    hops: Hops

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        return None if knowledge.hops is None else cls(knowledge.hops)

    def start(self, rollouts: int) -> State:
        return {"phase": np.zeros(rollouts, np.int64)}

    def route(self, state: State, calls: Calls) -> Calls:
        return calls._replace(channels=self.hops.channels(state["phase"]))

    def advance(self, state: State, outcome: Outcome) -> State:
        return {"phase": self.hops.later(state["phase"])}

    def shown(self, state: State) -> State:
        """A policy decides the slot that follows the pending ones, and is shown the channels of that."""
        ahead = state["pending"].shape[1] if "pending" in state else 0
        phase = state["phase"]
        return {"phase": phase, "channels": self.hops.channels(self.hops.later(phase, ahead))}

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        """The phase, one-hot."""
        return [observation.phase[:, None] == np.arange(len(self.hops.sequence))]


def checked_sequence(given: Any) -> tuple[int | str, ...]:
    """`radio.hopping` as whole numbers and names."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise InputError(f"radio.hopping must be a list of channels, such as [15,25,26,20], not {given!r}")
    if len(given) > LONGEST_SEQUENCE:
        raise InputError(f"radio.hopping has {len(given)} entries, and the limit is {LONGEST_SEQUENCE}")
    for entry in given:
        if isinstance(entry, bool) or not isinstance(entry, int | np.integer | str):
            raise InputError(f"radio.hopping takes channels by name or by position, and {entry!r} is neither")
    return tuple(entry if isinstance(entry, str) else int(entry) for entry in given)


def channel_names(labels: Sequence[str]) -> tuple[str, ...]:
    """The names by which settings choose channels. A label such as "channel 15" has the name "15"."""
    return tuple(label.removeprefix("channel ") for label in labels)


def positions_of(sequence: Sequence[int | str], names: Sequence[str]) -> tuple[int, ...]:
    """Where the channels of `sequence` stand in a model. All go by name, or else all by position."""
    for known in (list(names), [str(position) for position in range(len(names))]):
        if all(str(entry) in known for entry in sequence):
            return tuple(known.index(str(entry)) for entry in sequence)
    unknown = next(entry for entry in sequence if str(entry) not in names)
    raise InputError(
        f"radio.hopping names the channel {unknown}, but the channels are {', '.join(names)}. "
        f"Give all of them by name, or all by position from 0 to {len(names) - 1}"
    )


def turns(channels: np.ndarray, busy: np.ndarray) -> np.ndarray:
    """(R, M): how many earlier packets of its slot took the same channel as each timeslot's."""
    takes = channels[..., None] == np.arange(channels.max() + 1)
    packets = takes & busy[..., None]
    return (packets.cumsum(1) - packets)[takes].reshape(channels.shape)
