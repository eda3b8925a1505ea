"""A periodic schedule, as TSCH and WirelessHART networks run."""

from dataclasses import replace

import numpy as np

from sensched import compat
from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.parts.max_silence import check_silences
from sensched.problem.radio import HANDICAPS, sends
from sensched.problem.slotframe import Slotframe
from sensched.scheduling.protocol import Policy


class Periodic(Policy):
    """Sends row k of `table` (length, M) in slot k, k + length, and so on. -1 leaves a channel idle.

    The sensors know the schedule by heart, so neither a delay nor a lost command touches it.

    Attributes:
        rates: (N,), each sensor's transmissions in a slot.
    """

    def __init__(self, knowledge: Knowledge, table: np.ndarray) -> None:
        self.table = np.asarray(table)
        self.knowledge = self.plays_under(knowledge)
        columns = self.table.shape[1]
        if columns != self.knowledge.channels:
            raise InputError(f"it has {columns} columns, but there are {knowledge.channels} channels")
        self.knowledge.radio.check_table(self.table, knowledge.names)
        check_silences(knowledge.radio.max_silence, self.table, knowledge.names)
        self.rates = sends(self.table, knowledge.sensors).mean(0)

    def plays_under(self, knowledge: Knowledge) -> Knowledge:
        return without_commands(knowledge)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.slot = 0

    def act(self, observation: Observation) -> np.ndarray:
        row = self.table[self.slot % len(self.table)]
        self.slot += 1
        return np.tile(row, (len(observation.acks), 1))

    runs_unhindered = compat.OldMember("old_scheduling.runs_unhindered")


class SlotframePolicy(Periodic):
    """Runs a TSCH `slotframe`. Its `table` has a column for each timeslot, those for commands included."""

    def __init__(self, knowledge: Knowledge, slotframe: Slotframe) -> None:
        self.slotframe = slotframe
        table, channels = slotframe.in_slots()
        # With the offsets worked in, it is one long sequence.
        self._hops = replace(slotframe.hops, sequence=tuple(channels.ravel().tolist()), command_timeslots=0)
        super().__init__(knowledge, table)

    def plays_under(self, knowledge: Knowledge) -> Knowledge:
        """A timeslot may stay free, and a sensor may have two timeslots of one slot."""
        radio = super().plays_under(knowledge).radio
        radio = replace(radio, price=0 if radio.price is None else radio.price, repeat=True)
        return replace(knowledge, channels=self._hops.timeslots, radio=radio, hops=self._hops)


def without_commands(knowledge: Knowledge) -> Knowledge:
    """The problem as a periodic schedule meets it. Nobody calls the sensors, so it must keep any limit."""
    if not knowledge.radio.network:
        return knowledge
    return replace(knowledge, radio=knowledge.radio.without(*HANDICAPS))
