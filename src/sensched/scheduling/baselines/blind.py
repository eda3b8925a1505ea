"""The paper's four baselines. Each picks M sensors and puts them on the channels at random."""

from abc import abstractmethod

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import affordable
from sensched.problem.simulator import first_observation
from sensched.scheduling.assignment import largest
from sensched.scheduling.pending import assuming_arrivals
from sensched.scheduling.protocol import Policy


class ChannelBlind(Policy):
    """Sends whenever it may: it never saves a price, and never repeats a packet unless channels are spare."""

    observation: Observation | None = None
    """The one being acted on."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge

    @property
    def senders(self) -> int:
        """How many sensors send in a slot."""
        return min(self.knowledge.channels, self.knowledge.sensors)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.slot = 0

    def act(self, observation: Observation) -> np.ndarray:
        observation = assuming_arrivals(self.knowledge, observation)
        self.observation = observation
        chosen = self.choose(observation.holding_times)
        self.slot += 1
        action = self.knowledge.radio.fill_spare(chosen, self.knowledge.channels)
        return self.rng.permuted(action, axis=1)

    @abstractmethod
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        """The sensors that send, shape (R, M), in any order."""

    def leaders(self, urgency: np.ndarray) -> np.ndarray:
        """The sensors (R, M) of highest `urgency` (R, N). Those without credit come last."""
        if self.observation is not None and self.observation.credit is not None:
            urgency = np.where(affordable(self.observation.credit), urgency, -np.inf)
        return largest(urgency, self.senders)


class Random(ChannelBlind):
    """Draws the sensors at random."""

    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        return self.leaders(-self.rng.random(holding_times.shape))


class RoundRobin(ChannelBlind):
    """Takes the sensors in turn."""

    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        turn = round_robin_turn(self.slot, self.knowledge.sensors, self.senders)
        return np.tile(turn, (len(holding_times), 1))


class LastValue(RoundRobin):
    """What a site without a model does. On a recording, each sensor's last value stands as its estimate."""


class GreedyHoldingTime(ChannelBlind):
    """Takes the sensors that have waited longest."""

    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        return self.leaders(holding_times)


class GreedyCovariance(ChannelBlind):
    """Takes the sensors whose cost is highest."""

    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        seen = self.observation or first_observation(self.knowledge)
        if seen.holding_times is not holding_times:
            seen = seen._replace(holding_times=holding_times)
        return self.leaders(self.knowledge.tracker.costs_by_sensor(seen))


def round_robin_turn(slot: int, sensors: int, channels: int) -> np.ndarray:
    """(M,): the sensors whose turn it is in `slot`."""
    return (slot * channels + np.arange(channels)) % sensors
