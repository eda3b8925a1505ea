"""Gives out the channels one by one, for sensors whose delivery values do not add.

Two sensors on one process tell partly the same. So after each choice the covariance is lowered by what that
packet is expected to bring, and the others are valued again. Shapes use R rollouts, N sensors and M channels.
"""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from sensched.problem.filters import Filters
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE, Radio
from sensched.problem.variance_reductions import VarianceReductions
from sensched.scheduling.assignment import best_assignment
from sensched.scheduling.chances import for_each_sensor, same_for_all
from sensched.scheduling.dispatch import Dispatching, Terms

TINY = 1e-300


class MarginalValues(Protocol):
    """What each packet of one slot is worth, given those that are already expected."""

    def delivery_values(self) -> np.ndarray:
        """(R, N): by how much each sensor's arrival would lower the cost."""

    def expect(self, sensors: np.ndarray, chances: np.ndarray) -> None:
        """Count on a packet of one sensor (R,) in each rollout, with these chances (R,). IDLE is nobody."""


class LinearMarginalValues(MarginalValues):
    """For the cost tr(S P), where `weight` (P, n, n) is S and `priors` (R, P, n, n) are the covariances P."""

    def __init__(self, filters: Filters, priors: np.ndarray, weight: np.ndarray) -> None:
        self._reductions = VarianceReductions(filters, priors, weight)

    def delivery_values(self) -> np.ndarray:
        return self._reductions.by_sensor()[0]

    def expect(self, sensors: np.ndarray, chances: np.ndarray) -> None:
        self._reductions.expect(sensors, chances)


def choose_in_turn(radio: Radio, marginal_values: MarginalValues, terms: Terms) -> np.ndarray:
    """The actions (R, M). In each turn, the pair of sensor and channel that gains most is settled."""
    rollouts, sensors = terms.copies.shape
    channels = terms.chances.shape[-1]
    rows = np.arange(rollouts)
    chances = for_each_sensor(terms.chances, sensors)
    prices = np.exp(terms.log_prices.clip(max=700))[..., None]
    copies_left = terms.copies.clip(0 if radio.idles else 1, channels if radio.repeat else 1)
    action = np.full((rollouts, channels), IDLE)
    # A second copy of a packet is worth only as much as the first, times the chance that the first is lost.
    most_value = np.full((rollouts, sensors), np.inf)
    for turn in range(channels):
        values = np.minimum(marginal_values.delivery_values(), most_value).clip(TINY)
        gains = terms.with_probes(values)[..., None] * chances - prices
        gains = np.where((copies_left > 0)[..., None] & (action == IDLE)[:, None], gains, -np.inf)
        sensor, channel = _best_pair(gains, same_for_all(terms.chances))
        sends = gains[rows, sensor, channel] > (0 if radio.idles else -np.inf)
        sent = (rows[sends], sensor[sends])
        action[rows[sends], channel[sends]] = sensor[sends]
        if turn == channels - 1 or not sends.any():
            break
        chance = chances[rows, sensor, channel]
        if terms.failed is not None:
            chance = chance * ~terms.failed[rows, sensor]
        marginal_values.expect(np.where(sends, sensor, IDLE), chance)
        copies_left[sent] -= 1
        most_value[sent] = values[sent] * (1 - chance[sends])
    return action


def _best_pair(gains: np.ndarray, alike: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sensors (R,) and the channels (R,) with the highest `gains` (R, N, M).

    Unless the channels are `alike` for all sensors, that pair could take the only good link of another
    sensor. It is then chosen from the best assignment of all channels that are free.
    """
    rollouts, sensors, channels = gains.shape
    if not alike:
        planned = best_assignment(gains, idles=True)
        in_plan = planned[:, None] == np.arange(sensors)[:, None]
        no_plan = (planned == IDLE).all(1)[:, None, None]
        gains = np.where(in_plan | no_plan, gains, -np.inf)
    return np.divmod(gains.reshape(rollouts, -1).argmax(1), channels)


class InTurn(Dispatching):
    """A policy that values packets by the gateway's covariances, and gives out the channels in turn."""

    @abstractmethod
    def marginal_values(self, priors: np.ndarray) -> MarginalValues:
        """Those of a slot whose covariances, before any packet, are `priors` (R, P, n, n)."""

    def prefer(self, observation: Observation) -> np.ndarray:
        if self.knowledge.one_sensor_each:
            # The delivery values then add, and one assignment of all channels is best.
            return super().prefer(observation)
        marginal_values = self.marginal_values(self.dispatcher.priors(observation))
        return choose_in_turn(self.knowledge.radio, marginal_values, self.dispatcher.terms(observation))

    def avoid_failed_sensors(self, observation: Observation, action: np.ndarray) -> np.ndarray:
        if self.knowledge.one_sensor_each:
            return super().avoid_failed_sensors(observation, action)
        rollouts = self.dispatcher.must_choose_again(action)
        if rollouts.size:
            marginal_values = self.marginal_values(self.dispatcher.priors(observation)[rollouts])
            terms = self.dispatcher.terms_with_failures(observation, rollouts)
            action[rollouts] = choose_in_turn(self.knowledge.radio, marginal_values, terms)
        return action
