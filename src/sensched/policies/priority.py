"""Priorities by holding time, and the assignment that follows from them."""

from dataclasses import dataclass

import numpy as np

from sensched.model.mdp import best_assignment
from sensched.model.scenario import Knowledge
from sensched.policies.baselines import largest

# The assignment solver adds its scores up, and would lose any that lie further apart than e^25.
SOLVER_RANGE = 25.0


def table_length(knowledge: Knowledge) -> int:
    """Well beyond the holding times of a sensor that is being served."""
    return max(256, 16 * knowledge.sensors // knowledge.channels)


@dataclass(frozen=True, eq=False)
class LogTable:
    """Logarithms `values` (N, length) by holding time, continued along `slopes` (N,).

    No outage overflows it, and its size is fixed however long a gateway runs.
    """

    values: np.ndarray
    slopes: np.ndarray

    def __call__(self, holding_times: np.ndarray) -> np.ndarray:
        inside = np.minimum(holding_times, self.values.shape[1] - 1)
        return self.values[np.arange(len(self.values)), inside] + self.slopes * (holding_times - inside)


def final_slopes(knowledge: Knowledge, log_excess: np.ndarray) -> np.ndarray:
    """How tables go on past their end: like the cost if that has no limit, and otherwise flat."""
    return np.where(knowledge.spectral_radii > 1 - 1e-6, log_excess[:, -1] - log_excess[:, -2], 0)


def assign(log_priorities: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The actions that maximise the sum of priority times success chance.

    `log_priorities` is (R, N). `chances` is (R, M), or (R, N, M) if it differs by sensor.
    """
    channels = chances.shape[-1]
    if chances.ndim == 3:
        return best_assignment(np.exp(_compressed(log_priorities, channels))[:, :, None] * chances)
    action = np.empty(chances.shape, np.int64)
    action[np.arange(len(action))[:, None], largest(chances, channels)] = largest(log_priorities, channels)
    return action


def _compressed(log_priorities: np.ndarray, channels: int) -> np.ndarray:
    """Relative to the last sensor in line for a channel; far above it, only the order is kept."""
    relative = log_priorities - np.partition(log_priorities, -channels, axis=1)[:, [-channels]]
    knee = SOLVER_RANGE - 10
    return np.minimum(relative, knee) + np.log1p((relative - knee).clip(0)).clip(max=10)
