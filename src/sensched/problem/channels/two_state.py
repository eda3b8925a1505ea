"""The two-state law of a link, which the analyses work with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.problem.channels.protocol import Channels, used


@dataclass(frozen=True, eq=False)
class TwoState(Channels):
    """Independent links with p = P(loss | last arrived) and q = P(arrival | last lost).

    `p` and `q` are (M,) if all sensors share each channel's fate, and (N, M) for a link for each pair.
    """

    p: np.ndarray
    q: np.ndarray
    round_slots: int | None = None
    """How long this law holds, if not for ever."""

    def __post_init__(self) -> None:
        vars(self).update(count=self.p.shape[-1], sensors=None if self.shared else len(self.p))

    @property
    def shared(self) -> bool:
        """Whether all sensors share each channel's fate."""
        return self.p.ndim == 1

    @cached_property
    def memoryless(self) -> bool:
        """Whether no link's chance depends on its last outcome."""
        return bool(self._forgets.all())

    @cached_property
    def _forgets(self) -> np.ndarray:
        return np.abs(self.p + self.q - 1) < 1e-12

    @cached_property
    def delivery(self) -> np.ndarray:
        """The stationary chance of arrival. With p = q = 0 any law is stationary; we take a half."""
        return np.divide(self.q, self.p + self.q, out=np.full(self.p.shape, 0.5), where=self.p + self.q > 0)

    def chances(self, acks: np.ndarray) -> np.ndarray:
        """The chance of arrival after the outcomes `acks` (..., M) or (..., N, M)."""
        return np.where(acks, 1 - self.p, self.q)

    def loss_after_loss(self, gap: np.ndarray | int) -> np.ndarray:
        """The chance of a loss `gap` slots after one. A link that never loses has none."""
        memory = (1 - self.p - self.q) ** gap
        chance = (1 - self.delivery + self.delivery * memory).clip(0, 1)
        return np.where(self.delivery < 1, chance, 0.0)

    @property
    def loss_in_same_slot(self) -> np.ndarray:
        """The chance that a packet is lost, if an earlier one of its slot was lost on the same link."""
        return np.where(self._forgets, 1 - self.q, 1.0)

    def start(
        self, rollouts: int, rng: np.random.Generator, previous: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        state = rng.random((rollouts, *self.p.shape)) < self.delivery
        acks = state if self.shared else np.ones((rollouts, self.count), bool)
        return state, acks

    def step(
        self, state: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.shared and self.memoryless:
            # Only the links that are used need a draw.
            return state, rng.random(action.shape) < self.q[action, np.arange(self.count)]
        state = rng.random(state.shape) < self.chances(state)
        acks = state if self.shared else used(state, action)
        return state, acks

    def again(
        self, before: np.ndarray, after: np.ndarray, action: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A link with bursts is up or down for the whole slot. One without treats each packet afresh."""
        outcomes = np.where(self._forgets, rng.random(after.shape) < self.q, after)
        return outcomes if self.shared else used(outcomes, action)

    def laws(self) -> "Sequence[TwoState]":
        return (self,)

    def chains(self) -> tuple[np.ndarray, np.ndarray]:
        p, q = np.atleast_2d(self.p, self.q)
        transition = np.stack([1 - q, q, p, 1 - p], axis=-1).reshape(*p.shape, 2, 2)
        forgets = np.atleast_2d(self._forgets)[..., None]
        return transition, np.where(forgets, 1 - q[..., None], [1.0, 0.0])
