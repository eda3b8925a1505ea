"""`radio.delay`: a decision waits in a queue for some slots before it is played."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sensched.problem.parts.protocol import Calls, Outcome, Part, State, is_like
from sensched.problem.radio import IDLE

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation


@dataclass(frozen=True, eq=False)
class Delay(Part):
    """Keeps the actions that are decided and have no outcome yet. Between slots there are at most `slots`."""

    arrays = ("pending",)

    slots: int
    sensors: int
    channels: int
    idles: bool

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        radio = knowledge.radio
        return cls(radio.delay, knowledge.sensors, knowledge.channels, radio.idles) if radio.delay else None

    def start(self, rollouts: int) -> State:
        return {"pending": self._idle(rollouts, 0)}

    def start_episode(self, rollouts: int, previous: State) -> State:
        """A simulator plays a slot at each decision, so its queue starts full: idle, or else in turn."""
        if self.idles:
            return {"pending": self._idle(rollouts, self.slots)}
        in_turn = np.arange(self.slots * self.channels).reshape(self.slots, -1) % self.sensors
        return {"pending": np.tile(in_turn, (rollouts, 1, 1))}

    def route(self, state: State, calls: Calls) -> Calls:
        pending = state["pending"]
        return calls._replace(sensors=pending[:, 0]) if pending.shape[1] else calls

    def decide(self, state: State, action: np.ndarray) -> State:
        return {"pending": np.concatenate([state["pending"], action[:, None]], axis=1)}

    def advance(self, state: State, outcome: Outcome) -> State:
        return {"pending": state["pending"][:, 1:]}

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        """A one-hot sensor for each pending call. If fewer slots are open, they stand behind idle ones."""
        pending = self._idle(len(observation.acks), self.slots)
        if observation.pending is not None:
            pending = np.concatenate([pending, observation.pending], axis=1)[:, -self.slots :]
        return [pending[..., None] == np.arange(self.sensors)]

    def fits(self, state: State) -> bool:
        pending = state["pending"]
        return is_like(pending, self._idle(1, min(pending.shape[1], self.slots)))

    def _idle(self, rollouts: int, slots: int) -> np.ndarray:
        return np.full((rollouts, slots, self.channels), IDLE, np.int64)
