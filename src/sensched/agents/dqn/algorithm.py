"""Algorithm 1 of the paper. The numbers in the comments are its steps.

`Experience` plays the slots, and `QLearning` learns from them. Lightning runs the loop of step 5: it
takes a mini-batch from the first, and hands it to the second. The `agent` supplies the network Q, and
says how a state is shown to it; the paper's is in agent.py.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.utils.data import IterableDataset

from sensched.agents.exploration import Exploration
from sensched.agents.networks import detached_copy, evaluating, synchronised
from sensched.agents.optimizers import build_optimizer, build_schedule
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch, Replay
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator


class Experience(IterableDataset[Batch]):
    """Steps the simulator and fills the replay memory. One pass is one episode."""

    def __init__(self, scenario: Scenario, agent: Agent, seed: int) -> None:
        self.agent = agent
        self.settings = agent.settings
        self.scenario = scenario
        self.seed = seed
        channel_rng, self.rng = np.random.default_rng(seed).spawn(2)
        self.simulator = Simulator(scenario.knowledge, scenario.training_channels, channel_rng)
        # 1. Without replay, the memory and the mini-batch hold the newest transition alone.
        self.replay = Replay(agent.memory_size() if self.settings.replay else 1)
        self.batch_size = agent.sample_size() if self.settings.replay else 1
        self.exploration: Exploration = EpsilonGreedy(scenario.knowledge, agent)
        self.slots = 0
        self.costs: list[float] = []

    def __len__(self) -> int:
        # Without a length Lightning fetches a batch ahead, and the agent would act on stale weights.
        return self.settings.episode_slots // self.settings.slots_per_update

    def __iter__(self) -> Iterator[Batch]:
        self.simulator.reset()  # 4. The first state.
        self.costs = []
        for _ in range(len(self)):
            for _ in range(self.settings.slots_per_update):
                self.play_slot()
            batch = self.replay.sample(self.batch_size, self.rng)  # 9. A random mini-batch.
            yield self.agent.extend(batch, self.rng)

    def play_slot(self) -> None:
        before = self.simulator.observation
        action = self.exploration.act(before, self.slots, self.rng)  # 6. See EpsilonGreedy, below.
        # 7. Send, and see the cost and the next state. In a long outage the cost may be infinite.
        with np.errstate(over="ignore"):
            cost = float(self.simulator.step(action).sum())
        after = self.simulator.observation
        self.replay.add(self.agent.transition(before, action, cost, after))  # 8. Store the transition.
        self.costs.append(cost)
        self.slots += 1


class EpsilonGreedy(Exploration):
    """6. With the chance epsilon a random action, and otherwise the one with the highest Q."""

    def act(self, observation: Observation, slot: int, rng: np.random.Generator) -> np.ndarray:
        if rng.random() < self.agent.settings.epsilon(slot):
            return self.knowledge.random_action(rng)
        return self.agent.training_action(observation)

    def metrics(self, slot: int) -> dict[str, float]:
        return {"epsilon": self.agent.settings.epsilon(slot)}


class QLearning(LightningModule):
    """Takes one gradient step for each mini-batch of `experience`."""

    def __init__(self, experience: Experience) -> None:
        super().__init__()
        self.experience = experience
        self.agent = experience.agent
        self.settings = experience.settings
        self.online = self.agent.network  # 2. Q, with random weights.
        self.target = detached_copy(self.online) if self.settings.target_network else None  # 3. Its copy.
        self.updates = 0

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        network = self.online if self.target is None else self.target
        with evaluating(network):
            targets = self.agent.targets(batch, network)  # 10. The paper's agent calls td_targets, below.
        predictions = self.agent.predictions(batch)
        return self.batch_loss(batch, predictions, targets)  # 11. Lightning takes the gradient step on this.

    def batch_loss(self, batch: Batch, predictions: Tensor, targets: Tensor) -> Tensor:
        return self.agent.loss(predictions, targets)  # The paper's agent takes the mean squared error.

    def on_train_batch_end(self, *_: Any) -> None:
        self.updates += 1
        if self.target is not None and self.updates % self.settings.sync_every == 0:
            self.target = synchronised(self.target, self.online)  # 12. Copy the weights.

    def configure_optimizers(self) -> Any:
        """Adam with a decaying learning rate, unless the settings name others."""
        optimizer = build_optimizer(self, self.settings)
        schedule = build_schedule(self, optimizer, self.settings, self.updates)
        return {"optimizer": optimizer, "lr_scheduler": schedule}


def td_targets(rewards: Tensor, next_values: Tensor, discount: float) -> Tensor:
    """10. z = r + discount * max Q(next state, a) over the actions a. No state is terminal."""
    return rewards + discount * next_values.amax(1)
