"""Where one slot can lead, for problems small enough to list it."""

import itertools
import math

import numpy as np

from sensched.problem.actions import count_actions, list_actions
from sensched.problem.radio import IDLE, Radio, sends


def list_outcomes(channels: int) -> np.ndarray:
    """All outcomes, shape (2^M, M). Row k spells k in binary, with channel 0 as the highest bit."""
    return np.array(list(itertools.product([False, True], repeat=channels)))


def outcome_chances(outcomes: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The probabilities (R, 2^M) of the listed `outcomes`, given success `chances` (R, M)."""
    # With the rollouts last, NumPy's inner loops are long.
    return np.abs(np.ascontiguousarray(chances.T)[:, None] - ~outcomes.T[:, :, None]).prod(0).T


class Successors:
    """A successor is an outcome and the set of sensors that it delivered.

    Many actions share each one: at 6 x 3, the 120 actions and 8 outcomes lead to only 84.
    """

    def __init__(self, sensors: int, channels: int, radio: Radio | None = None) -> None:
        self.actions, self.outcomes = list_actions(sensors, channels, radio), list_outcomes(channels)
        sets: dict[frozenset[int], int] = {}
        pairs: dict[tuple[int, int], int] = {}
        reached = np.empty((len(self.actions), len(self.outcomes)), np.int64)
        for action, outcome in np.ndindex(reached.shape):
            members = frozenset(self.actions[action, self.outcomes[outcome]]) - {IDLE}
            reached[action, outcome] = pairs.setdefault(
                (sets.setdefault(members, len(sets)), outcome), len(pairs)
            )
        self.reached = reached
        """(actions, outcomes): the successor of each."""
        self.delivered = np.array([[sensor in members for sensor in range(sensors)] for members in sets])
        """(sets, N): the members of each set."""
        self.sends = sends(self.actions, sensors)
        """(actions, N): how many channels each sensor takes."""
        self.set_of, self.outcome_of = np.array(list(pairs)).T
        self._incidence = np.zeros((len(pairs), len(self.actions)))
        self._incidence[reached, np.arange(len(self.actions))[:, None]] = 1

    @staticmethod
    def work(sensors: int, channels: int, radio: Radio | None = None) -> int:
        """Actions times successors, the multiplications that `expected` needs for each state."""
        if radio is None or radio.plain:
            return math.perm(sensors, channels) * math.comb(sensors + channels, channels)
        sets = itertools.accumulate(math.comb(sensors, size) for size in range(channels + 1))
        successors = sum(math.comb(channels, arrivals) * count for arrivals, count in enumerate(sets))
        return count_actions(sensors, channels, radio) * successors

    def expected(self, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Each action's mean (R, actions) of successor `values`, given outcome `chances` (R, 2^M)."""
        return (values.T * chances.T.take(self.outcome_of, 0)).T @ self._incidence

    def link_outcomes(self, chances: np.ndarray) -> np.ndarray:
        """(R, actions, 2^M): each outcome's probability, given success `chances` (R, N, M)."""
        own = chances[:, self.actions, np.arange(self.actions.shape[1])] * (self.actions != IDLE)
        return outcome_chances(self.outcomes, own.reshape(-1, own.shape[-1])).reshape(*own.shape[:2], -1)

    def cheapest(self, values: np.ndarray, chances: np.ndarray, fees: np.ndarray | float = 0.0) -> np.ndarray:
        """The actions (R, M) with the least mean plus `fees`, given success `chances` (R, M) or (R, N, M)."""
        if chances.ndim == 2:
            means = self.expected(values, outcome_chances(self.outcomes, chances)) + fees
        else:
            means = np.einsum("rao,rao->ra", values[:, self.reached], self.link_outcomes(chances)) + fees
        least = means[np.arange(len(means)), means.argmin(1), None]
        # Rounding differs with the number of rollouts, and must not be what breaks a tie.
        return self.actions[(means <= least + 1e-12 * np.abs(least)).argmax(1)]
