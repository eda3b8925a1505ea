"""The policy that decides as the trained agent does, and its cost on outcomes kept for validation."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from sensched.agents.protocol import Agent
from sensched.problem.channels.protocol import Layout
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.blind import Random
from sensched.scheduling.protocol import Checked, Policy
from sensched.scheduling.rollouts import play

VALIDATION_STREAM, CHECK_STREAM = 3, 4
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
