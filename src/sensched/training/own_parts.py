"""Builds a user's replay memory and rule of exploration, and fits them into Algorithm 1."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensched.agents.exploration import Exploration
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch, Replay
from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.protocol import checked_action, copy_of
from sensched.targets import instantiate


class CheckedExploration(Exploration):
    """The rule that `part` names. It is kept from changing the simulator or sending impossible actions."""

    def __init__(self, knowledge: Knowledge, agent: Agent, part: Any) -> None:
        super().__init__(knowledge, agent)
        self.rule = instantiate("agent.exploration_rule", part, knowledge, agent)
        if Exploration not in type(self.rule).__mro__:
            raise InputError("agent.exploration_rule must inherit from sensched.Exploration")

    def act(self, observation: Observation, slot: int, rng: np.random.Generator) -> np.ndarray:
        action = self.rule.act(copy_of(observation), slot, rng)
        return checked_action("agent.exploration_rule", action, observation, self.knowledge)

    def metrics(self, slot: int) -> dict[str, float]:
        return {name: float(value) for name, value in self.rule.metrics(slot).items()}

    def state_dict(self) -> dict[str, Any]:
        return self.rule.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rule.load_state_dict(state)


def own_memory(part: Any, capacity: int) -> Replay:
    memory = instantiate("agent.replay_memory", part, capacity)
    if not isinstance(memory, Replay):
        raise InputError("agent.replay_memory must inherit from sensched.Replay")
    return memory


def with_memory(memory: Replay, agent: Agent, batch: Batch, predictions: Tensor, targets: Tensor) -> Tensor:
    """Tell `memory` the TD errors. Returns `predictions`, with their gradients weighted as it asks."""
    rows = memory.drawn
    if not len(rows):
        raise InputError("agent.replay_memory must choose its rows in draw, or set self.drawn in sample")
    if np.min(rows) < 0 or np.max(rows) >= len(memory):
        raise InputError("agent.replay_memory has drawn a row that is not filled: they end at len(self)")
    slots = agent.slots_of(batch, predictions)
    weights = np.asarray(memory.weights(rows))
    if weights.shape != (len(rows),):
        raise InputError("agent.replay_memory: weights must give one number for each row")
    errors = (agent.in_target_units(predictions) - targets).abs().reshape(len(slots), -1).mean(1)
    # An agent may make several predictions from one slot, or none.
    counts = np.bincount(slots, minlength=len(rows))
    totals = np.bincount(slots, errors.float().numpy(force=True), len(rows))
    used = counts > 0
    memory.observe(np.asarray(rows)[used], totals[used] / counts[used])
    return _with_gradients_times(torch.from_numpy(weights[slots]).to(predictions), predictions)


def _with_gradients_times(weights: Tensor, values: Tensor) -> Tensor:
    """The same values. Scaling their gradients weights any loss that is a mean over the rows."""
    constants = values.detach()
    by_row = weights.reshape(-1, *[1] * (values.dim() - 1))
    return constants + by_row * (values - constants)
