"""Steps 6 to 9 of Algorithm 1: act, observe, store and sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch.utils.data import IterableDataset

from sensched.learning.agent import Agent
from sensched.learning.replay import Batch, Replay
from sensched.model.radio import IDLE
from sensched.model.scenario import Scenario
from sensched.model.simulator import Simulator


class Experience(IterableDataset[Batch]):
    """One pass is one episode, and yields a mini-batch for each update."""

    def __init__(self, scenario: Scenario, agent: Agent, seed: int) -> None:
        self.agent, self.settings = agent, agent.settings
        channel_rng, self.rng = np.random.default_rng(seed).spawn(2)
        self.simulator = Simulator(scenario.knowledge, scenario.training_channels, channel_rng)
        # A memory of one transition is the same as none.
        self.replay = Replay(agent.memory_size() if self.settings.replay else 1)
        self.seed, self._costs = seed, list[float]()

    def __len__(self) -> int:
        # Without a length Lightning fetches a batch ahead, and the agent would act on stale weights.
        return self.settings.episode_slots // self.settings.slots_per_update

    @property
    def slots(self) -> int:
        return self.replay.added

    @property
    def episode_cost(self) -> float:
        """The average over the slots of this episode so far."""
        return sum(cost / len(self._costs) for cost in self._costs)

    def __iter__(self) -> Iterator[Batch]:
        self.simulator.reset()
        self._costs = []
        size = self.agent.sample_size() if self.settings.replay else 1
        for _ in range(len(self)):
            for _ in range(self.settings.slots_per_update):
                self._step()
            yield self.agent.extend(self.replay.sample(size, self.rng), self.rng)

    def _step(self) -> None:
        before = self.simulator.observation
        exploring = self.rng.random() < self.settings.epsilon(self.slots)
        action = self._random_action() if exploring else self.agent.greedy(before)
        with np.errstate(over="ignore"):
            cost = float(self.simulator.step(action).sum())
        self._costs.append(cost)
        self.replay.add(self.agent.transition(before, action, cost, self.simulator.observation))

    def _random_action(self) -> np.ndarray:
        knowledge = self.simulator.knowledge
        sensors, channels, radio = knowledge.sensors, knowledge.channels, knowledge.radio
        if radio.repeat:
            return self.rng.integers(IDLE if radio.idles else 0, sensors, (1, channels))
        drawn = self.rng.permutation(sensors + channels * radio.idles)[None, :channels]
        return np.where(drawn < sensors, drawn, IDLE)

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts()} | {
            "rng": self.rng.bit_generator.state
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        for name, part in self._parts():
            part.load_state_dict(state[name])

    def _parts(self) -> list[tuple[str, Simulator | Replay | Agent]]:
        return [("simulator", self.simulator), ("replay", self.replay), ("agent", self.agent)]
