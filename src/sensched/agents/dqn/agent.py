"""The paper's agent: one Q-value for each listed action."""

import logging

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.dqn.algorithm import td_targets
from sensched.agents.dqn.encoding import COST_CEILING, Encoding, state_size
from sensched.agents.dqn.policy import DqnPolicy
from sensched.agents.networks import build_network, forward, frozen_copy, infer
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch
from sensched.agents.settings import Settings
from sensched.checks import InputError, flag, number
from sensched.problem.actions import list_actions
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation

log = logging.getLogger(__name__)


class DqnAgent(Agent):
    def __init__(
        self,
        knowledge: Knowledge,
        settings: Settings,
        seed: int,
        augmented_state: bool,
        normalise: bool,
        trusted_cost: float | None = None,
        huber: bool = False,
    ) -> None:
        try:
            self.actions = list_actions(knowledge.sensors, knowledge.channels, knowledge.radio)
        except InputError as error:
            raise InputError(f"{error}; dqn needs an output for each, so use agent=matching") from None
        augmented = flag("agent.augmented_state", augmented_state)
        self.settings, self.huber = settings, flag("agent.huber", huber)
        self.encoding = Encoding(
            knowledge, augmented, flag("agent.normalise", normalise), settings.episode_slots
        )
        self.trusted_cost = (
            COST_CEILING
            if trusted_cost is None
            else number("agent.trusted_cost", trusted_cost, 0, COST_CEILING)
        )
        self._inputs = state_size(knowledge, augmented)
        self.network = build_network(settings, self._inputs, len(self.actions), seed)
        self._encoded: tuple[Observation | None, np.ndarray] = None, np.empty(0)
        self._numbers = {tuple(action): row for row, action in enumerate(self.actions.tolist())}
        self._warned = False

    def greedy(self, observation: Observation) -> np.ndarray:
        values = infer(self.network, self._state(observation), self.settings.precision)
        return self.actions[None, int(values.argmax())]

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        reward = self.encoding.reward(cost)
        if reward == -COST_CEILING and not self._warned:
            log.warning(
                "the network sees costs above %g as that value; reported costs are exact", COST_CEILING
            )
            self._warned = True
        return {
            "state": self._state(before),
            "action": np.array([self._numbers[tuple(action[0].tolist())]]),
            "reward": np.array([reward], np.float32),
            "next_state": self._state(after),
        }

    def predictions(self, batch: Batch) -> Tensor:
        values = forward(self.network, batch["state"], self.settings.precision)
        return values.gather(1, torch.from_numpy(batch["action"][:, None]).to(values.device))[:, 0]

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        values = forward(network, batch["next_state"], self.settings.precision)
        if self.settings.double:
            # The online network picks the next action, and the target network says what it is worth.
            best = infer(self.network, batch["next_state"], self.settings.precision).argmax(1)
            values = values.gather(1, torch.from_numpy(best[:, None]).to(values.device))
        return td_targets(torch.from_numpy(batch["reward"]).to(values.device), values, self.settings.discount)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        return (nn.functional.huber_loss if self.huber else nn.functional.mse_loss)(predictions, targets)

    def policy(self) -> DqnPolicy:
        return DqnPolicy(self.encoding, frozen_copy(self.network, self._inputs), self.trusted_cost)

    def _state(self, observation: Observation) -> np.ndarray:
        """Each observation is asked for three times in a row."""
        if self._encoded[0] is not observation:
            self._encoded = observation, self.encoding.states(observation)
        return self._encoded[1]
