"""`channel=fading`: the radio reports a quality level for each pair of sensor and channel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError, distributions, probabilities
from sensched.problem.channels.chains import cumulated, pick, stationary
from sensched.problem.channels.protocol import Channels, used


@dataclass(frozen=True, eq=False)
class Fading(Channels):
    """Each sensor-channel pair has a level, which the scheduler is told before it decides.

    Args:
        transition: (N, M, L, L) for Markov levels, or (N, M, 1, L) for levels drawn afresh in each slot.
        loss: (L,), the chance of a loss at each level.
    """

    transition: np.ndarray
    loss: np.ndarray

    def __post_init__(self) -> None:
        transition = distributions("transition", self.transition)
        loss = probabilities("loss", self.loss)
        if loss.ndim != 1 or transition.shape[2:] not in ((1, loss.size), (loss.size, loss.size)):
            raise InputError(f"transition must fit the {loss.size} levels of loss, not be {transition.shape}")
        sensors, count = transition.shape[:2]
        vars(self).update(transition=transition, loss=loss, sensors=sensors, count=count, levels=len(loss))

    @property
    def _square_transition(self) -> np.ndarray:
        """(N, M, L, L), also for levels that are drawn afresh."""
        return np.broadcast_to(self.transition, (*self.transition.shape[:2], self.levels, self.levels))

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.ascontiguousarray(cumulated(self.transition))

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        law = stationary(self._square_transition)
        state = pick(cumulated(law), rng.random((rollouts, *law.shape[:2])))
        return state, np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        acks = rng.random(action.shape) >= self.loss[used(state, action)]
        return pick(self._next_levels(state), rng.random(state.shape)), acks

    def _next_levels(self, state: np.ndarray) -> np.ndarray:
        """The cumulative distribution of each pair's next level, with the levels along the first axis."""
        drawn_afresh = self.transition.shape[2] == 1
        if drawn_afresh:
            return self._cumulative[..., 0]
        pairs = np.arange(state[0].size).reshape(state.shape[1:])
        return self._cumulative.reshape(self.levels, -1).take(self.levels * pairs + state, axis=1)

    def chains(self) -> tuple[np.ndarray, np.ndarray]:
        transition = self._square_transition
        return transition, np.broadcast_to(self.loss, transition.shape[:3])

    def entry(self) -> dict[str, Any]:
        return {"kind": "fading", "transition": self.transition, "loss": self.loss}
