"""Scores the greedy policy during training."""

import math

import numpy as np
import torch

from sensched.agents.protocol import Agent
from sensched.problem.channels.protocol import Layout
from sensched.problem.scenario import Scenario
from sensched.scheduling.rollouts import play
from sensched.training.export import VALIDATION_STREAM, trained_policy

# Validation takes one step of all its rollouts for so many slots of training, which keeps it cheap.
TRAINING_SLOTS_PER_STEP = 12
VALIDATED_SENSORS, MOST_ROLLOUTS = 400, 64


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
