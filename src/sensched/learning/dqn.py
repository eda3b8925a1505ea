"""The paper's agent: one Q-value for each listed action."""

import logging

import numpy as np
import torch
from torch import Tensor, nn

from sensched.checks import InputError, flag
from sensched.learning.agent import Agent
from sensched.learning.networks import forward, perceptron
from sensched.learning.replay import Batch
from sensched.learning.settings import Settings
from sensched.model.mdp import list_actions, state_size
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.dqn import COST_CEILING, DqnPolicy, Encoding

log = logging.getLogger(__name__)


def td_targets(rewards: Tensor, next_values: Tensor, discount: float) -> Tensor:
    """Step 10 of Algorithm 1. No state is terminal, so every row bootstraps."""
    return rewards + discount * next_values.amax(1)


class DqnAgent(Agent):
    def __init__(
        self, knowledge: Knowledge, settings: Settings, seed: int, augmented_state: bool, normalise: bool
    ) -> None:
        try:
            self.actions = list_actions(knowledge.sensors, knowledge.channels)
        except InputError as error:
            raise InputError(f"{error}; dqn needs an output for each, so use agent=matching") from None
        augmented = flag("agent.augmented_state", augmented_state)
        self.settings = settings
        self.encoding = Encoding(
            knowledge, augmented, flag("agent.normalise", normalise), settings.episode_slots
        )
        self.network = perceptron(
            [state_size(knowledge, augmented), *settings.hidden, len(self.actions)], seed
        )
        self._numbers = {tuple(action): number for number, action in enumerate(self.actions.tolist())}
        self._warned = False

    def greedy(self, observation: Observation) -> np.ndarray:
        with torch.no_grad():
            values = forward(self.network, self.encoding.states(observation), self.settings.precision)
        return self.actions[None, int(values.argmax())]

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        reward = self.encoding.reward(cost)
        if reward == -COST_CEILING and not self._warned:
            log.warning(
                "the network sees costs above %g as that value; reported costs are exact", COST_CEILING
            )
            self._warned = True
        return {
            "state": self.encoding.states(before),
            "action": np.array([self._numbers[tuple(action[0].tolist())]]),
            "reward": np.array([reward], np.float32),
            "next_state": self.encoding.states(after),
        }

    def predictions(self, batch: Batch) -> Tensor:
        values = forward(self.network, batch["state"], self.settings.precision)
        return values.gather(1, torch.from_numpy(batch["action"][:, None]).to(values.device))[:, 0]

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        values = forward(network, batch["next_state"], self.settings.precision)
        return td_targets(torch.from_numpy(batch["reward"]).to(values.device), values, self.settings.discount)

    def policy(self) -> DqnPolicy:
        arrays = [parameter.numpy(force=True).copy() for parameter in self.network.parameters()]
        return DqnPolicy(self.encoding, list(zip(arrays[::2], arrays[1::2])))
