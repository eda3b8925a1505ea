"""A repeating table, as TSCH and WirelessHART networks run."""

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE, sends
from sensched.scheduling.protocol import Policy


class Periodic(Policy):
    """Sends row k of `table` (length, M) in slot k, k + length, and so on. -1 leaves a channel idle."""

    def __init__(self, knowledge: Knowledge, table: np.ndarray) -> None:
        self.knowledge, self.table = knowledge, np.asarray(table)
        radio, names = knowledge.radio, knowledge.names
        if self.table.shape[1] != knowledge.channels:
            raise InputError(
                f"it has {self.table.shape[1]} columns, but there are {knowledge.channels} channels"
            )
        if not radio.idles and (empty := np.argwhere(self.table == IDLE)).size:
            raise InputError(f"slot {empty[0, 0]} leaves a channel idle: add radio.price=0 to allow that")
        counts = sends(self.table, knowledge.sensors)
        if not radio.repeat and (twice := np.argwhere(counts > 1)).size:
            slot, sensor = twice[0]
            raise InputError(
                f"slot {slot} has {names[sensor]} on two channels: add radio.repeat=true to allow that"
            )
        self.rates = counts.mean(0)
        if radio.budget is not None and (over := np.flatnonzero(self.rates > radio.budget + 1e-12)).size:
            raise InputError(
                f"{names[over[0]]} sends in {self.rates[over[0]]:.1%} of the slots, above radio.budget"
            )

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.slot = 0

    def act(self, observation: Observation) -> np.ndarray:
        self.slot += 1
        return np.tile(self.table[(self.slot - 1) % len(self.table)], (len(observation.acks), 1))

    def runs_unhindered(self) -> bool:
        """Whether a sensor can always save up the credit for its bursts in the table."""
        radio = self.knowledge.radio
        if radio.budget is None:
            return True
        credit = np.zeros((1, self.knowledge.sensors)) + radio.most_credit
        for row in np.tile(self.table, (3, 1))[:, None]:
            if (radio.permitted(row, credit) != row).any():
                return False
            credit = radio.credit_after(credit, row)
        return True
