"""Lists all actions and outcomes of one slot. Choosing in turn can miss a pair that is best only together."""

import numpy as np

from sensched.agents.joint.value import ConcaveValue
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.chances import for_each_sensor
from sensched.scheduling.dispatch import Terms
from sensched.scheduling.successors import Successors, count_sets

# About so many multiplications go into each entry of a covariance, and its value.
WORK_PER_ENTRY = 4


class Lookahead:
    """Takes the action with the least price plus expected `value` of the covariance after it."""

    def __init__(self, knowledge: Knowledge, value: ConcaveValue) -> None:
        self._filters = knowledge.filters
        self._value = value
        self._successors = Successors(knowledge.sensors, knowledge.channels, knowledge.radio)

    def __call__(self, priors: np.ndarray, terms: Terms) -> np.ndarray:
        """The actions (R, M), if the covariances before any packet are `priors` (R, P, n, n)."""
        listed = self._successors
        values = self._values_by_set(priors)[:, listed.set_of[listed.reached]]
        fees = np.exp(terms.log_prices.clip(max=700)) @ listed.sends.T
        means = fees + (self._outcome_chances(terms) * values).sum(2)
        affordable = (listed.sends <= terms.copies[:, None]).all(2)
        return listed.actions[np.where(affordable, means, np.inf).argmin(1)]

    def _values_by_set(self, priors: np.ndarray) -> np.ndarray:
        """(R, sets): the value if just those sensors are heard."""
        sets = self._successors.delivered
        update = self._filters.update(priors.repeat(len(sets), axis=0), np.tile(sets, (len(priors), 1)))
        return self._value(update.covariances).reshape(len(priors), -1)

    def _outcome_chances(self, terms: Terms) -> np.ndarray:
        """(R, actions, outcomes). Both outcomes of an idle channel lead to the same set."""
        listed = self._successors
        chances = for_each_sensor(terms.chances, listed.sends.shape[1])
        success = chances[:, listed.actions, np.arange(chances.shape[-1])][:, :, None]
        return np.where(listed.outcomes, success, 1 - success).prod(3)


def lookahead_within(work: int, knowledge: Knowledge, value: ConcaveValue) -> Lookahead | None:
    """None if a decision would take more `work`, or if there is one channel and so only one turn."""
    sensors = knowledge.sensors
    channels = knowledge.channels
    sets = count_sets(sensors, channels)
    moves = knowledge.radio.count_actions(sensors, channels) * 2**channels
    if channels == 1 or WORK_PER_ENTRY * sets * knowledge.filters.A.size + channels * moves > work:
        return None
    return Lookahead(knowledge, value)
