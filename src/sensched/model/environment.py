"""The simulator as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from sensched.checks import InputError, whole
from sensched.model.mdp import best_assignment, list_actions, state_size, state_vector
from sensched.model.scenario import Scenario
from sensched.model.simulator import Simulator

LARGEST = float(np.finfo(np.float32).max)


class SchedulingEnv(gymnasium.Env[np.ndarray, Any]):
    """Observations are the paper's state vector, and the reward is minus the slot's cost.

    An action is a row number of `actions`. With `listed_actions=False`, which suits any size, it is
    an (N, M) matrix of scores, and the assignment with the highest total is sent.

    Episodes are truncated and never terminate. Observations and rewards saturate at the largest
    float32; `info["cost"]` is always the true cost. A trace plays its training part.
    """

    def __init__(
        self,
        scenario: Scenario,
        episode_slots: int = 500,
        augmented: bool = True,
        listed_actions: bool = True,
    ) -> None:
        self.knowledge, self.augmented = scenario.knowledge, augmented
        self.episode_slots = whole("episode_slots", episode_slots)
        shape = (self.knowledge.sensors, self.knowledge.channels)
        self.actions = list_actions(*shape) if listed_actions else None
        if self.actions is None:
            self.action_space = gymnasium.spaces.Box(-1, 1, shape)
        else:
            self.action_space = gymnasium.spaces.Discrete(len(self.actions))
        self.observation_space = gymnasium.spaces.Box(0, LARGEST, (state_size(self.knowledge, augmented),))
        self._simulator = Simulator(self.knowledge, scenario.training_channels, self.np_random)
        self._slot = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None:
            self._simulator.reset()
        else:
            self._simulator = Simulator(self.knowledge, self._simulator.channels, self.np_random)
        self._slot = 0
        return self._state(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        with np.errstate(over="ignore"):
            cost = float(self._simulator.step(self._assignment(action)).sum())
        self._slot += 1
        return self._state(), -min(cost, LARGEST), False, self._slot >= self.episode_slots, {"cost": cost}

    def _assignment(self, action: Any) -> np.ndarray:
        if self.actions is None and np.shape(action) == self.action_space.shape:
            return best_assignment(np.asarray(action)[None])
        if self.actions is not None and self.action_space.contains(action):
            return self.actions[None, int(action)]
        raise InputError(f"the action {action!r} is not in {self.action_space}")

    def _state(self) -> np.ndarray:
        observation = self._simulator.observation
        next_costs = self.knowledge.costs(observation.holding_times + 1) if self.augmented else None
        return np.minimum(state_vector(observation, next_costs)[0], LARGEST).astype(np.float32)
