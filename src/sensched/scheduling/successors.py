"""Where one slot can lead, for problems small enough to list it."""

import itertools
import math

import numpy as np

from sensched.problem.radio import IDLE, Radio, sends
from sensched.scheduling.chances import by_link, same_for_all


def list_outcomes(channels: int) -> np.ndarray:
    """All outcomes, shape (2^M, M). Row k spells k in binary, with channel 0 as the highest bit."""
    return np.array(list(itertools.product([False, True], repeat=channels)))


def count_sets(sensors: int, channels: int) -> int:
    """How many sets of sensors can be heard in one slot, the empty one included."""
    return sum(math.comb(sensors, size) for size in range(channels + 1))


def outcome_chances(outcomes: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The probabilities (R, 2^M) of the listed `outcomes`, given success `chances` (R, M)."""
    # With the rollouts last, NumPy's inner loops are long.
    success = np.ascontiguousarray(chances.T)[:, None]
    lost = ~outcomes.T[:, :, None]
    # This is the chance of success for an arrival, and one less that for a loss.
    by_channel = np.abs(success - lost)
    return by_channel.prod(0).T


class Successors:
    """A successor is an outcome and the set of sensors that it delivered.

    Many actions share each one: at 6 x 3, the 120 actions and 8 outcomes lead to only 84.

    Attributes:
        actions: (actions, M), all that the radio allows.
        outcomes: (2^M, M), which channels deliver.
        sends: (actions, N), how many channels each sensor takes.
        reached: (actions, 2^M), the successor of each action and outcome.
        delivered: (sets, N), the members of each set.
        set_of, outcome_of: (successors,), what each successor is made of.
    """

    def __init__(self, sensors: int, channels: int, radio: Radio | None = None) -> None:
        self.actions = (radio or Radio()).list_actions(sensors, channels)
        self.outcomes = list_outcomes(channels)
        self.sends = sends(self.actions, sensors)
        self._number_successors(sensors)
        # (successors, actions): 1 where the action can lead to the successor.
        self._incidence = np.zeros((len(self.set_of), len(self.actions)))
        self._incidence[self.reached, np.arange(len(self.actions))[:, None]] = 1

    def _number_successors(self, sensors: int) -> None:
        """Sets and successors are numbered in the order in which they first turn up."""
        sets: dict[frozenset[int], int] = {}
        successors: dict[tuple[int, int], int] = {}
        self.reached = np.empty((len(self.actions), len(self.outcomes)), np.int64)
        for action, outcome in np.ndindex(self.reached.shape):
            members = frozenset(self.actions[action, self.outcomes[outcome]]) - {IDLE}
            set_number = sets.setdefault(members, len(sets))
            self.reached[action, outcome] = successors.setdefault((set_number, outcome), len(successors))
        self.delivered = np.array([[sensor in members for sensor in range(sensors)] for members in sets])
        self.set_of, self.outcome_of = np.array(list(successors)).T

    @staticmethod
    def work(sensors: int, channels: int, radio: Radio | None = None) -> int:
        """Actions times successors, the multiplications that `expected` needs for each state."""
        radio = radio or Radio()
        successors = 0
        for arrivals in range(channels + 1):
            # An idle channel or a repeated packet leaves fewer sensors delivered than there are arrivals.
            fewest = arrivals if radio.plain else 0
            sets = sum(math.comb(sensors, size) for size in range(fewest, arrivals + 1))
            successors += math.comb(channels, arrivals) * sets
        return radio.count_actions(sensors, channels) * successors

    def expected(self, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Each action's mean (R, actions) of `values` (R, successors), given outcome `chances` (R, 2^M)."""
        weighted = values.T * chances.T.take(self.outcome_of, 0)
        return weighted.T @ self._incidence

    def link_outcomes(self, chances: np.ndarray) -> np.ndarray:
        """(R, actions, 2^M): each outcome's probability, given success `chances` (R, N, M)."""
        actions, channels = self.actions.shape
        sent = chances[:, self.actions, np.arange(channels)] * (self.actions != IDLE)
        return outcome_chances(self.outcomes, sent.reshape(-1, channels)).reshape(len(chances), actions, -1)

    def cheapest(self, values: np.ndarray, chances: np.ndarray, fees: np.ndarray | float = 0.0) -> np.ndarray:
        """The actions (R, M) with the least mean of `values`, plus `fees`.

        Args:
            values: (R, successors).
            chances: (R, N or 1, M), of success. One row for all sensors may also be given as (R, M).
            fees: (R or 1, actions), or one number.
        """
        means = self._means(values, by_link(chances)) + fees
        least = means[np.arange(len(means)), means.argmin(1), None]
        # Rounding differs with the number of rollouts, and must not be what breaks a tie.
        tied = means <= least + 1e-12 * np.abs(least)
        return self.actions[tied.argmax(1)]

    def _means(self, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
        if same_for_all(chances):
            return self.expected(values, outcome_chances(self.outcomes, chances[:, 0]))
        return np.einsum("rao,rao->ra", values[:, self.reached], self.link_outcomes(chances))
