"""Two baselines that learn the channels, but do not look ahead."""

import numpy as np

from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.assignment import largest
from sensched.scheduling.chances import for_each_sensor
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.in_turn import InTurn, LinearMarginalValues
from sensched.scheduling.pending import assuming_arrivals


class Myopic(InTurn):
    """Minimises the expected cost of the coming slot: tr(prior) - tr(posterior) is a delivery's value."""

    def marginal_values(self, priors: np.ndarray) -> LinearMarginalValues:
        filters = self.knowledge.filters
        return LinearMarginalValues(filters, priors, filters.weight)


class LongestWait(Dispatching):
    """The sensor that has waited longest takes its best free channel, then the next, and so on."""

    def prefer(self, observation: Observation) -> np.ndarray:
        rollouts, channels = observation.acks.shape
        rows = np.arange(rollouts)
        chances = for_each_sensor(self.dispatcher.link_chances(observation), self.knowledge.sensors)
        action = np.full((rollouts, channels), IDLE)
        for sensor in self._queue(observation).T:
            free_chances = np.where(action == IDLE, chances[rows, sensor], -1)
            action[rows, free_chances.argmax(1)] = sensor
        return action

    def _queue(self, observation: Observation) -> np.ndarray:
        """(R, M): who picks a channel first, second and so on. Sensors without credit come last."""
        radio = self.knowledge.radio
        channels = self.knowledge.channels
        holding_times = assuming_arrivals(self.knowledge, observation).holding_times
        waits = np.where(radio.copies(observation) > 0, holding_times, -1)
        return radio.fill_spare(largest(waits, min(self.knowledge.sensors, channels)), channels)
