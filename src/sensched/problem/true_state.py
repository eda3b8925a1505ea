"""What is true of the sensors and their processes, and how one slot changes it."""

from typing import NamedTuple

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation


class TrueState(NamedTuple):
    """What is true after a slot. Costs are taken from it, and a policy is never given it.

    The attributes have the meanings and shapes of those of an `Observation`.
    """

    holding_times: np.ndarray
    acks: np.ndarray
    credit: np.ndarray | None = None
    covariances: np.ndarray | None = None
    surplus: np.ndarray | None = None

    @classmethod
    def first(cls, knowledge: Knowledge, rollouts: int) -> "TrueState":
        """Rollouts in which nothing has been lost yet."""
        return cls(
            holding_times=np.zeros((rollouts, knowledge.sensors), np.int64),
            acks=np.ones((rollouts, knowledge.channels), bool),
            credit=knowledge.radio.first_credit(rollouts, knowledge.sensors),
            **knowledge.tracker.start(rollouts),
        )

    @classmethod
    def behind(cls, seen: Observation) -> "TrueState":
        """The state that an observation tells of."""
        return cls(seen.holding_times, seen.acks, seen.credit, seen.covariances, seen.surplus)

    def after(self, knowledge: Knowledge, action: np.ndarray, acks: np.ndarray) -> "TrueState":
        """One slot later, when `action` (R, M) had the outcomes `acks`. An idle channel's must be false."""
        holding_times = advance(self.holding_times, action, acks)
        credit = knowledge.radio.credit_after(self.credit, action)
        return TrueState(holding_times, acks, credit, **knowledge.tracker.advance(self, holding_times))

    def observed(self, quality: np.ndarray | None) -> Observation:
        """What a scheduler is told of it, together with the levels `quality` of the coming slot."""
        return Observation(
            self.holding_times,
            self.acks,
            quality,
            credit=self.credit,
            covariances=self.covariances,
            surplus=self.surplus,
        )


def advance(holding_times: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
    """Holding times after the sensors `action` (R, M) have sent, with the outcomes `acks`."""
    later = holding_times + 1
    rollouts = acks.nonzero()[0]
    later[rollouts, action[acks]] = 0
    return later
