"""`channel=markov`: hidden Markov channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, distributions, probabilities
from sensched.problem.channels.chains import cumulated, pick, stationary
from sensched.problem.channels.protocol import Channels


@dataclass(frozen=True, eq=False)
class HiddenMarkov(Channels):
    """Channels that each follow a chain of S states, which the scheduler never sees.

    Args:
        transition: (M, S, S), each channel's transition matrix.
        loss: (M, S), the chance of a loss in each state.
    """

    transition: np.ndarray
    loss: np.ndarray

    def __post_init__(self) -> None:
        transition = distributions("transition", self.transition)
        loss = probabilities("loss", self.loss)
        if loss.ndim != 2 or transition.shape != (*loss.shape, loss.shape[1]):
            raise InputError(
                "each channel needs a square transition matrix and one loss chance for each of its states, "
                f"but the shapes are {transition.shape} and {loss.shape}"
            )
        vars(self).update(transition=transition, loss=loss, count=len(loss))

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        law = np.broadcast_to(stationary(self.transition), (rollouts, *self.loss.shape))
        return self._enter(law, rng)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._enter(self.transition[np.arange(self.count), state], rng)

    def again(
        self, before: np.ndarray, after: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._outcomes(after, rng)

    def chains(self) -> tuple[np.ndarray, np.ndarray]:
        return self.transition[None], self.loss[None]

    def entry(self) -> dict[str, Any]:
        return {"kind": "markov", "transition": self.transition, "loss": self.loss}

    def _enter(self, law: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw each channel's state from `law` (R, M, S), and then its outcome."""
        state = pick(cumulated(law), rng.random(law.shape[:-1]))
        return state, self._outcomes(state, rng)

    def _outcomes(self, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.random(state.shape) >= self.loss[np.arange(self.count), state]
