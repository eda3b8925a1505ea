"""The policy that decides as the trained agent does, and its cost on outcomes kept for validation."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
import torch

from sensched.analysis.evaluation import play
from sensched.learning.agent import Agent
from sensched.model.channels import Layout
from sensched.model.observation import Observation
from sensched.model.scenario import Scenario
from sensched.policies.baselines import Random
from sensched.policies.protocol import Checked, Policy

VALIDATION_STREAM, CHECK_STREAM = 3, 4
# Validation takes one step of all its rollouts for so many slots of training, which keeps it cheap.
TRAINING_SLOTS_PER_STEP = 12
VALIDATED_SENSORS, MOST_ROLLOUTS = 400, 64
CHECKED_SLOTS = 100
# Far out, a table only interpolates the network.
LEAST_AGREEMENT = 0.97


class Greedy(Policy):
    """Asks the agent itself, for one rollout after another."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    def act(self, observation: Observation) -> np.ndarray:
        rollouts = range(len(observation.acks))
        return np.concatenate([self.agent.greedy(observation.rows([rollout])) for rollout in rollouts])


def trained_policy(scenario: Scenario, agent: Agent, slots: int = CHECKED_SLOTS) -> Policy:
    """The agent's export if that decides as the agent does on real states, and otherwise the agent itself."""
    policy = agent.policy()
    if policy is None or (
        hasattr(policy, "endorses") and slots and not _agrees(scenario, agent, policy, slots)
    ):
        return Checked("agent", Greedy(agent), scenario.knowledge)
    return policy if hasattr(policy, "endorses") else Checked("agent", policy, scenario.knowledge)


def _agrees(scenario: Scenario, agent: Agent, policy: Any, slots: int) -> bool:
    layout = Layout(scenario.training_channels.scattered(), 1, 0, slots)
    plays = (play(scenario, one, layout, 0, CHECK_STREAM) for one in (policy, Random(scenario.knowledge)))
    seen = [observation for observation, *_ in itertools.chain(*plays)]
    policy.reset(1, np.random.default_rng(0))
    # Schedulers run in float32, whatever precision training used.
    settings, agent.settings = agent.settings, dataclasses.replace(agent.settings, precision="float32")
    try:
        return bool(np.mean([policy.endorses(one, agent.greedy(one)) for one in seen]) >= LEAST_AGREEMENT)
    finally:
        agent.settings = settings


class Validation:
    """Scores the greedy policy every few episodes, always on the same outcomes of the training channels."""

    def __init__(self, scenario: Scenario, agent: Agent, every: int, slots: int | None = None) -> None:
        self.scenario, self.agent, self.every = scenario, agent, every
        sensors, channels = scenario.knowledge.sensors, scenario.knowledge.channels
        pairs = channels if scenario.channels.sensors or not scenario.radio.plain else 1
        rollouts = int(
            np.clip(
                VALIDATED_SENSORS / (sensors * pairs * (1 + 2 * scenario.knowledge.raw)), 1, MOST_ROLLOUTS
            )
        )
        steps = max(every * agent.settings.episode_slots // TRAINING_SLOTS_PER_STEP, 5)
        length = steps - steps // 5 if slots is None else math.ceil(slots / rollouts)
        self._layout = Layout(scenario.training_channels.scattered(), rollouts, length // 4, length)

    def __call__(self) -> float:
        # Only a `greedy` of the user's can differ from the export in a way that `frozen_copy` misses.
        checked = 0 if type(self.agent).greedy.__module__.startswith("sensched.") else 10
        with torch.random.fork_rng(devices=[]), np.errstate(over="ignore"):
            policy = trained_policy(self.scenario, self.agent, checked)
            slots = play(self.scenario, policy, self._layout, 0, VALIDATION_STREAM)
            return float(np.mean([costs.sum() for *_, costs in slots]) / self._layout.rollouts)
