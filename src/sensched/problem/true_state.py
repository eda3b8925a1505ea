"""What is true of the sensors and their processes, and how one slot changes it."""

from typing import Any, NamedTuple

import numpy as np

from sensched.problem.hopping import Hops
from sensched.problem.knowledge import Knowledge
from sensched.problem.max_silence import uncalled_after, within_limit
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
    pending: np.ndarray | None = None
    uncalled: np.ndarray | None = None
    phase: np.ndarray | None = None

    @classmethod
    def first(cls, knowledge: Knowledge, rollouts: int) -> "TrueState":
        """Rollouts in which nothing has been lost yet, and nothing decided."""
        radio = knowledge.radio
        by_sensor = (rollouts, knowledge.sensors)
        return cls(
            holding_times=np.zeros(by_sensor, np.int64),
            acks=np.ones((rollouts, knowledge.channels), bool),
            credit=radio.first_credit(*by_sensor),
            pending=np.zeros((rollouts, 0, knowledge.channels), np.int64) if radio.delay else None,
            uncalled=np.zeros(by_sensor, np.int64) if radio.max_silence else None,
            phase=np.zeros(rollouts, np.int64) if knowledge.hops else None,
            **knowledge.tracker.start(rollouts),
        )

    @classmethod
    def behind(cls, seen: Observation) -> "TrueState":
        """The state that an observation tells of."""
        return cls(*(getattr(seen, name) for name in cls._fields))

    def after(self, knowledge: Knowledge, action: np.ndarray, acks: np.ndarray) -> "TrueState":
        """One slot later: `action` (R, M) is decided, and the oldest open slot had the outcomes `acks`.

        Without a delay that is the slot of `action`. An idle channel's ack must be false.
        """
        return self.decided(knowledge, action).played(knowledge, on_air(self, action), acks)

    def decided(self, knowledge: Knowledge, action: np.ndarray) -> "TrueState":
        """When `action` has been given out. It is paid for at once, and under a delay it is pending."""
        if self.credit is None and self.pending is None and self.uncalled is None:
            return self
        return self._replace(
            credit=knowledge.radio.credit_after(self.credit, action),
            pending=None if self.pending is None else np.concatenate([self.pending, action[:, None]], 1),
            uncalled=uncalled_after(self.uncalled, action),
        )

    def played(self, knowledge: Knowledge, sent: np.ndarray, acks: np.ndarray) -> "TrueState":
        """When the oldest open slot, whose calls were `sent`, has had the outcomes `acks`."""
        holding_times = advance(self.holding_times, sent, acks)
        hops = knowledge.hops
        return TrueState(
            holding_times,
            acks,
            self.credit,
            pending=None if self.pending is None else self.pending[:, 1:],
            uncalled=self.uncalled,
            phase=None if hops is None or self.phase is None else hops.later(self.phase),
            **knowledge.tracker.advance(self, holding_times),
        )

    def observed(self, quality: np.ndarray | None, hops: Hops | None = None) -> Observation:
        """What a scheduler is told of it, together with the levels `quality` of the coming slot."""
        seen = Observation(
            self.holding_times,
            self.acks,
            quality,
            credit=self.credit,
            covariances=self.covariances,
            surplus=self.surplus,
            pending=self.pending,
            uncalled=self.uncalled,
            phase=self.phase,
        )
        if hops is not None and self.phase is not None:
            seen.channels = hops.channels(hops.later(self.phase, seen.open_slots))
        return seen


def granted(knowledge: Knowledge, state: TrueState | Observation, action: np.ndarray) -> np.ndarray:
    """`action` without the calls that the budget forbids, and with those that a longest silence demands."""
    radio = knowledge.radio
    return within_limit(radio.max_silence, state.uncalled, radio.permitted(action, state.credit))


def sent_after(knowledge: Knowledge, before: Observation, action: np.ndarray) -> np.ndarray:
    """(R, M): the calls that `Simulator.step(action)` plays after the observation `before`."""
    return on_air(before, granted(knowledge, before, action))


def on_air(state: TrueState | Observation, action: Any) -> np.ndarray:
    """(R, M): the calls whose outcomes come next, once `action` is granted. A pending slot goes first."""
    if state.pending is None or not state.pending.shape[1]:
        return action
    return state.pending[:, 0]


def advance(holding_times: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
    """Holding times after the sensors `action` (R, M) have sent, with the outcomes `acks`."""
    later = holding_times + 1
    rollouts = acks.nonzero()[0]
    later[rollouts, action[acks]] = 0
    return later
