"""A repeating table, as TSCH and WirelessHART networks run."""

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import sends
from sensched.scheduling.protocol import Policy


class Periodic(Policy):
    """Sends row k of `table` (length, M) in slot k, k + length, and so on. -1 leaves a channel idle.

    Attributes:
        rates: (N,), each sensor's transmissions in a slot.
    """

    def __init__(self, knowledge: Knowledge, table: np.ndarray) -> None:
        self.knowledge = knowledge
        self.table = np.asarray(table)
        columns = self.table.shape[1]
        if columns != knowledge.channels:
            raise InputError(f"it has {columns} columns, but there are {knowledge.channels} channels")
        knowledge.radio.check_table(self.table, knowledge.names)
        self.rates = sends(self.table, knowledge.sensors).mean(0)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.slot = 0

    def act(self, observation: Observation) -> np.ndarray:
        row = self.table[self.slot % len(self.table)]
        self.slot += 1
        return np.tile(row, (len(observation.acks), 1))
