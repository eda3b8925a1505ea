"""Two baselines that learn the channels, but do not look ahead."""

import numpy as np

from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.assignment import largest
from sensched.scheduling.dispatch import Dispatching


class Myopic(Dispatching):
    """Minimises the expected cost of the coming slot: tr(prior) - tr(posterior) is a delivery's worth."""


class LongestWait(Dispatching):
    """The sensor that has waited longest takes its best free channel, then the next, and so on."""

    def prefer(self, observation: Observation) -> np.ndarray:
        (rollouts, channels), sensors = observation.acks.shape, self.knowledge.sensors
        chances = self.dispatcher.chances(observation).reshape(rollouts, -1, channels)
        waits = np.where(self.dispatcher.copies(observation) > 0, observation.holding_times, -1)
        queue, rows = largest(waits, min(sensors, channels)), np.arange(rollouts)
        action = np.full((rollouts, channels), IDLE)
        for turn in range(queue.shape[1] if self.knowledge.radio.idles else channels):
            sensor = queue[:, turn % sensors]
            action[rows, np.where(action == IDLE, chances[rows, sensor % chances.shape[1]], -1).argmax(1)] = (
                sensor
            )
        return action
