"""What a forecaster has to provide."""

from typing import Protocol

import numpy as np

from sensched.problem.observation import Observation
from sensched.scheduling.protocol import State


class Forecaster(Protocol):
    """Learns the success chances from acknowledgements, in R rollouts at once."""

    state: State
    """All that it has learned. Every array has the rollouts on its last axis but one."""

    def link_chances(self, observation: Observation) -> np.ndarray:
        """(R, N or 1, M): the coming slot's success chances. A single row stands for all sensors."""

    def chances_after(self) -> np.ndarray | None:
        """(2, R, M): each channel's chance one slot later, after a loss and after an arrival.

        None unless the forecast follows from the channel's own outcomes, whoever sends on it.
        """
        return None

    def next_link_chances(self) -> np.ndarray:
        """(2, R, N or 1, M): each link's chance one slot later, after a loss on it and after an arrival."""
        after = self.chances_after()
        return np.zeros((2, 1, 1, 1)) if after is None else after[:, :, None]

    def unseen_later(self, chances: np.ndarray) -> np.ndarray:
        """The chances one slot after a slot with these `chances`, as long as its outcomes are not known."""
        after_loss, after_arrival = self.next_link_chances()
        if not (after_loss.any() or after_arrival.any()):
            return chances
        return after_loss + chances * (after_arrival - after_loss)

    def recovery(self) -> np.ndarray | float:
        """(R, N or 1, M): by how much each chance will rise in one slot, if its link stays unused."""
        return 0.0

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn from one slot. Nothing is learned of a channel that is idle in `action`."""


def repeated(state: State, rollouts: int) -> State:
    """A copy of what one rollout has learned, for each of many."""
    return {name: array.repeat(rollouts, axis=-2) for name, array in state.items()}


def long_run_chances(after: np.ndarray) -> np.ndarray:
    """The share of arrivals on links with the chances `after` (2, ...) a loss and an arrival."""
    return after[0] / np.maximum(1 + after[0] - after[1], 1e-6)
