"""The paper's agent: a network with one Q-value for each listed action."""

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
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation

log = logging.getLogger(__name__)


class DqnAgent(Agent):
    """What Algorithm 1 asks of the network. conf/agent/dqn.yaml explains the arguments.

    Attributes:
        actions: (actions, M). Output a of the network is the Q-value of row a.
        encoding: turns observations into the network's inputs, and costs into rewards.
    """

    conf_preset = "dqn"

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
        self.settings = settings
        self.actions = _listed_actions(knowledge)
        augmented = flag("agent.augmented_state", augmented_state)
        normalise = flag("agent.normalise", normalise)
        self.encoding = Encoding(knowledge, augmented, normalise, settings.episode_slots)
        self.huber = flag("agent.huber", huber)
        self.trusted_cost = COST_CEILING
        if trusted_cost is not None:
            self.trusted_cost = number("agent.trusted_cost", trusted_cost, 0, COST_CEILING)
        self._inputs = state_size(knowledge, augmented)
        self.network = build_network(settings, self._inputs, len(self.actions), seed)
        self._action_numbers = {tuple(action): row for row, action in enumerate(self.actions.tolist())}
        self._last_observation: Observation | None = None
        self._warned = False

    def greedy(self, observation: Observation) -> np.ndarray:
        return self.actions[None, int(self.values(observation).argmax())]

    def values(self, observation: Observation) -> np.ndarray:
        """(1, actions): Q of each row of `actions`, by the online network."""
        return infer(self.network, self._state(observation), self.settings.precision)

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        reward = self.encoding.reward(cost)
        if reward == -COST_CEILING:
            self._warn_of_ceiling()
        return {
            "state": self._state(before),
            "action": np.array([self._action_numbers[tuple(action[0].tolist())]]),
            "reward": np.array([reward], np.float32),
            "next_state": self._state(after),
        }

    def predictions(self, batch: Batch) -> Tensor:
        """Q(state, action) for each row."""
        values = forward(self.network, batch["state"], self.settings.precision)
        return _pick(values, batch["action"])[:, 0]

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        next_values = forward(network, batch["next_state"], self.settings.precision)
        if self.settings.double:
            # The online network picks the next action, and the target network says what it is worth.
            online_values = infer(self.network, batch["next_state"], self.settings.precision)
            next_values = _pick(next_values, online_values.argmax(1))
        rewards = torch.from_numpy(batch["reward"]).to(next_values.device)
        return td_targets(rewards, next_values, self.settings.discount)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        if self.huber:
            return nn.functional.huber_loss(predictions, targets)
        return nn.functional.mse_loss(predictions, targets)

    def policy(self) -> DqnPolicy:
        return DqnPolicy(self.encoding, frozen_copy(self.network, self._inputs), self.trusted_cost)

    def _state(self, observation: Observation) -> np.ndarray:
        """The last answer is kept, because each observation is asked for three times in a row."""
        if observation is not self._last_observation:
            self._last_observation = observation
            self._last_state = self.encoding.states(observation)
        return self._last_state

    def _warn_of_ceiling(self) -> None:
        if not self._warned:
            log.warning(
                "the network sees costs above %g as that value; reported costs are exact", COST_CEILING
            )
        self._warned = True


def _listed_actions(knowledge: Knowledge) -> np.ndarray:
    try:
        return knowledge.radio.list_actions(knowledge.sensors, knowledge.channels)
    except InputError as error:
        raise InputError(f"{error}; dqn needs an output for each, so use agent=matching") from None


def _pick(values: Tensor, actions: np.ndarray) -> Tensor:
    """(rows, 1): each row's value of its own action."""
    return values.gather(1, torch.from_numpy(actions[:, None]).to(values.device))
