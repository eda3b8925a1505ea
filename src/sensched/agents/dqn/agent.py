"""The paper's agent: a network with one Q-value for each listed action."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.dqn.algorithm import td_targets
from sensched.agents.dqn.encoding import COST_CEILING, Encoding, state_size
from sensched.agents.dqn.policy import DqnPolicy
from sensched.agents.dqn.scales import Scales
from sensched.agents.networks import build_network, forward, frozen_copy, infer
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch
from sensched.agents.settings import Settings
from sensched.checks import InputError, flag, number
from sensched.problem.action import as_rows
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation

log = logging.getLogger(__name__)

# The running mean of the rewards reaches back about so many slots.
CENTRING_SLOTS = 1000


class DqnAgent(Agent):
    """What Algorithm 1 asks of the network. Inherit from it to change the paper's agent.

    Args:
        knowledge: the problem.
        settings: those that all agents have.
        seed: of the network's first weights.
        augmented_state, normalise, trusted_cost, huber: as in conf/agent/dqn.yaml.
        centred: whether costs count from their running mean.

    Attributes:
        actions: (actions, M). Output a of the network is the Q-value of row a. It is an `Action` if an
            extension adds choices.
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
        centred: bool = False,
    ) -> None:
        self.settings = settings
        self.actions = _listed_actions(knowledge)
        augmented = flag("agent.augmented_state", augmented_state)
        normalise = flag("agent.normalise", normalise)
        self.encoding = Encoding(knowledge, augmented, normalise, settings.episode_slots)
        self.huber = flag("agent.huber", huber)
        self.centred = flag("agent.centred", centred)
        self._mean_reward = 0.0
        self._slots = 0
        self.trusted_cost = COST_CEILING
        if trusted_cost is not None:
            self.trusted_cost = number("agent.trusted_cost", trusted_cost, 0, COST_CEILING)
        self._inputs = state_size(knowledge, augmented)
        self.network = build_network(settings, self._inputs, len(self.actions), seed)
        self._choices = knowledge.choices
        listed = as_rows(self.actions, self._choices).tolist()
        self._action_numbers = {tuple(action): row for row, action in enumerate(listed)}
        self._last_observation: Observation | None = None
        self._warned = False

    def greedy(self, observation: Observation) -> np.ndarray:
        return self.actions[self.values(observation).argmax(1)]

    def values(self, observation: Observation) -> np.ndarray:
        """(1, actions): Q of each row of `actions`, by the online network."""
        return infer(self.network, self._state(observation), self.settings.precision)

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        reward = self.encoding.reward(cost)
        if reward == -COST_CEILING:
            self._warn_of_ceiling()
        if self.centred:
            self._slots += 1
            self._mean_reward += (reward - self._mean_reward) / min(self._slots, CENTRING_SLOTS)
        return {
            "state": self._state(before),
            "action": np.array([self._action_numbers[tuple(as_rows(action, self._choices)[0].tolist())]]),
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
        # A shift of all rewards changes no decision. It spares Q an offset of mean / (1 - discount).
        rewards = torch.from_numpy(batch["reward"] - self._mean_reward).to(next_values.device)
        return td_targets(rewards, next_values, self.settings.discount)

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        if self.huber:
            return nn.functional.huber_loss(predictions, targets)
        return nn.functional.mse_loss(predictions, targets)

    def policy(self) -> DqnPolicy:
        return DqnPolicy(self.encoding, frozen_copy(self.network, self._inputs), self.trusted_cost)

    def state_dict(self) -> dict[str, Any]:
        state: dict[str, Any] = (
            {"mean_reward": self._mean_reward, "slots": self._slots} if self.centred else {}
        )
        # Measured again with another SciPy, the scales might differ.
        return state if self.encoding.scales is None else state | {"scales": self.encoding.scales._asdict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if self.centred:
            self._mean_reward, self._slots = state["mean_reward"], state["slots"]
        if self.encoding.scales is not None:
            self.encoding = replace(self.encoding, scales=Scales(**state["scales"]))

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


def _listed_actions(knowledge: Knowledge) -> Any:
    try:
        return knowledge.list_actions()
    except InputError as error:
        other = "use agent=matching" if knowledge.extension is None else "write a sensched.Learner"
        raise InputError(f"{error}; dqn needs an output for each, so {other}") from None


def _pick(values: Tensor, actions: np.ndarray) -> Tensor:
    """(rows, 1): each row's value of its own action."""
    return values.gather(1, torch.from_numpy(actions[:, None]).to(values.device))
