"""The paper's four baselines. Each picks M sensors and puts them on the channels at random."""

from abc import abstractmethod

import numpy as np

from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.protocol import Policy


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where each row's `count` largest values are, in falling order; ties go to the lower index."""
    return np.argsort(-values, axis=1, kind="stable")[:, :count]


class ChannelBlind(Policy):
    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.rng, self.slot = rng, 0

    def act(self, observation: Observation) -> np.ndarray:
        chosen = self.choose(observation.holding_times)
        self.slot += 1
        return self.rng.permuted(chosen, axis=1)

    @abstractmethod
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        """The sensors that send, shape (R, M), in any order."""


class Random(ChannelBlind):
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        return self.rng.random(holding_times.shape).argsort(axis=1)[:, : self.knowledge.channels]


class RoundRobin(ChannelBlind):
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        turn = round_robin_turn(self.slot, self.knowledge.sensors, self.knowledge.channels)
        return np.tile(turn, (len(holding_times), 1))


class GreedyHoldingTime(ChannelBlind):
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        return largest(holding_times, self.knowledge.channels)


class GreedyCovariance(ChannelBlind):
    def choose(self, holding_times: np.ndarray) -> np.ndarray:
        return largest(self.knowledge.costs(holding_times), self.knowledge.channels)


def round_robin_turn(slot: int, sensors: int, channels: int) -> np.ndarray:
    return (slot * channels + np.arange(channels)) % sensors
