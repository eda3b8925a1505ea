"""Turns a trained agent into a policy that decides as it does."""

import dataclasses
from typing import Any

import numpy as np

from sensched.agents.protocol import Agent
from sensched.problem.action import joined
from sensched.problem.channels.protocol import Layout
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.blind import Random
from sensched.scheduling.protocol import Checked, Deployable, Policy
from sensched.scheduling.rollouts import play

CHECK_STREAM = 4
CHECKED_SLOTS = 100
# Below 1, because at long holding times an exported lookup table only interpolates the network.
LEAST_AGREEMENT = 0.97


class Greedy(Policy):
    """Makes a policy of an agent that has no usable export. An agent decides for one rollout at a time."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    def act(self, observation: Observation) -> Any:
        rollouts = range(len(observation.acks))
        return joined([self.agent.greedy(observation.rows([rollout])) for rollout in rollouts])


def trained_policy(scenario: Scenario, agent: Agent, slots: int = CHECKED_SLOTS) -> Policy:
    """The agent's export if that decides as the agent does in so many `slots`, or else the agent itself."""
    policy: Any = agent.policy()
    if hasattr(policy, "endorses"):
        if not slots or _agrees(scenario, agent, policy, slots):
            return policy
        policy = None
    return Checked("agent", Greedy(agent) if policy is None else policy, scenario.knowledge)


def _agrees(scenario: Scenario, agent: Agent, policy: Deployable, slots: int) -> bool:
    """On the states that the policy reaches, and on those that random actions reach."""
    layout = Layout(scenario.training_channels.scattered(), 1, 0, slots)
    seen = []
    for player in (policy, Random(scenario.knowledge)):
        seen += [observation for observation, *_ in play(scenario, player, layout, 0, CHECK_STREAM)]
    policy.reset(1, np.random.default_rng(0))
    settings = agent.settings
    # Schedulers run in float32, whatever precision training used.
    agent.settings = dataclasses.replace(settings, precision="float32")
    try:
        agreed = [policy.endorses(observation, agent.greedy(observation)) for observation in seen]
    finally:
        agent.settings = settings
        policy.reset(1, np.random.default_rng(0))
    return bool(np.mean(agreed) >= LEAST_AGREEMENT)
