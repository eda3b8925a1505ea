"""Channel models. Each is a frozen description; the simulator keeps its state.

Shapes use R rollouts, N sensors, M channels, S hidden states and L quality levels. No model draws
random numbers that depend on the action, so one seed gives every policy the same luck.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sensched.checks import InputError, distributions, probabilities


class Channels(Protocol):
    @property
    def count(self) -> int:
        """M."""

    @property
    def levels(self) -> int:
        """L, or 0 if no quality is reported. If positive, the state is that report: (R, N, M)."""
        return 0

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A new episode's state, and the outcomes (R, M) before it. `previous` ended the last one."""

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next state, and which of the transmissions `action` (R, M) arrive."""


@dataclass(frozen=True, eq=False)
class GilbertElliott(Channels):
    """Independent channels with p = P(loss | last arrived) and q = P(arrival | last lost)."""

    p: np.ndarray
    q: np.ndarray

    def __post_init__(self) -> None:
        p, q = probabilities("p", self.p), probabilities("q", self.q)
        if p.ndim != 1 or p.shape != q.shape:
            raise InputError(f"p and q need one entry for each channel, but have {p.size} and {q.size}")
        vars(self).update(p=p, q=q)

    @classmethod
    def bernoulli(cls, success: np.ndarray) -> "GilbertElliott":
        success = probabilities("success", success)
        return cls(1 - success, success)

    @property
    def count(self) -> int:
        return len(self.p)

    @cached_property
    def delivery(self) -> np.ndarray:
        """The stationary chance of arrival. With p = q = 0 any law is stationary; we take a half."""
        return np.divide(self.q, self.p + self.q, out=np.full(self.count, 0.5), where=self.p + self.q > 0)

    def chances(self, acks: np.ndarray) -> np.ndarray:
        """The chance of arrival after the outcomes `acks` (..., M)."""
        return np.where(acks, 1 - self.p, self.q)

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        acks = rng.random((rollouts, self.count)) < self.delivery
        return acks, acks

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        acks = rng.random(state.shape) < self.chances(state)
        return acks, acks


@dataclass(frozen=True, eq=False)
class HiddenMarkov(Channels):
    """Independent chains, hidden from the scheduler: `transition` (M, S, S) and `loss` (M, S)."""

    transition: np.ndarray
    loss: np.ndarray

    def __post_init__(self) -> None:
        transition, loss = distributions("transition", self.transition), probabilities("loss", self.loss)
        if loss.ndim != 2 or transition.shape != (*loss.shape, loss.shape[1]):
            raise InputError(
                "each channel needs a square transition matrix and one loss chance for each of its states, "
                f"but the shapes are {transition.shape} and {loss.shape}"
            )
        vars(self).update(transition=transition, loss=loss)

    @property
    def count(self) -> int:
        return len(self.loss)

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        law = np.broadcast_to(stationary(self.transition), (rollouts, *self.loss.shape))
        return self._enter(law, rng)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._enter(self.transition[np.arange(self.count), state], rng)

    def _enter(self, law: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        state = _pick(np.moveaxis(law.cumsum(-1), -1, 0), rng.random(law.shape[:-1]))
        return state, rng.random(state.shape) >= self.loss[np.arange(self.count), state]


@dataclass(frozen=True, eq=False)
class Fading(Channels):
    """Each sensor-channel pair has a level, which the scheduler is told before it decides.

    `loss` (L,) is each level's loss chance. `transition` is (N, M, L, L) for Markov levels, or
    (N, M, 1, L) for levels drawn afresh in each slot.
    """

    transition: np.ndarray
    loss: np.ndarray

    def __post_init__(self) -> None:
        transition, loss = distributions("transition", self.transition), probabilities("loss", self.loss)
        if loss.ndim != 1 or transition.shape[2:] not in ((1, loss.size), (loss.size, loss.size)):
            raise InputError(f"transition must fit the {loss.size} levels of loss, not be {transition.shape}")
        vars(self).update(transition=transition, loss=loss)

    @property
    def count(self) -> int:
        return self.transition.shape[1]

    @property
    def levels(self) -> int:
        return len(self.loss)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(self.transition.cumsum(-1), -1, 0))

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        law = stationary(np.broadcast_to(self.transition, (*self.transition.shape[:2], *2 * [self.levels])))
        state = _pick(np.moveaxis(law.cumsum(-1), -1, 0), rng.random((rollouts, *law.shape[:2])))
        return state, np.ones((rollouts, self.count), bool)

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        used = np.take_along_axis(state, action[:, None], axis=1)[:, 0]
        acks = rng.random(action.shape) >= self.loss[used]
        cumulative = self._cumulative[..., 0]
        if self.transition.shape[2] > 1:
            rows = self.levels * np.arange(state[0].size).reshape(state.shape[1:]) + state
            cumulative = self._cumulative.reshape(self.levels, -1).take(rows, axis=1)
        return _pick(cumulative, rng.random(state.shape)), acks


@dataclass(frozen=True, eq=False)
class Playback(Channels):
    """Recorded `outcomes` (slots, M), looped. Rollouts begin at `starts`; episodes carry on in turn."""

    outcomes: np.ndarray
    starts: tuple[int, ...] = (0,)

    @property
    def count(self) -> int:
        return self.outcomes.shape[1]

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        position = np.resize(self.starts, rollouts) if previous is None else previous
        return position, self.outcomes[position - 1] | (position == 0)[:, None]

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return (state + 1) % len(self.outcomes), self.outcomes[state]


def stationary(transition: np.ndarray) -> np.ndarray:
    """The long-run law (..., S) of chains (..., S, S) that start in a uniformly drawn state."""
    # Staying put half the time keeps the stationary law and removes any period.
    power = (transition + np.eye(transition.shape[-1])) / 2
    for _ in range(40):
        power = power @ power
        power /= power.sum(-1, keepdims=True)
    return power.mean(-2)


def _pick(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Invert cumulative distributions, whose states run along the first axis."""
    picked = np.zeros(uniform.shape, np.int16)
    for edge in cumulative[:-1]:
        picked += uniform >= edge
    return picked
