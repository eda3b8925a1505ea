"""The simulator as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from sensched.agents.dqn.encoding import Encoding, state_size, state_vector
from sensched.checks import InputError, choice, flag, whole
from sensched.problem.actions import list_actions
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator
from sensched.scheduling.assignment import best_assignment

LARGEST = float(np.finfo(np.float32).max)
BAR_SLOTS, BAR_PIXELS = 32, 8


class SchedulingEnv(gymnasium.Env[np.ndarray, Any]):
    """Observations are the paper's state vector, and the reward is minus the slot's cost.

    Episodes are truncated and never terminate. `info["cost"]` is always the true cost, while
    observations and rewards saturate. A log or survey plays its training part, from a random place.

    Args:
        scenario: the problem.
        episode_slots: the length of an episode.
        augmented: whether the state holds tr h(P) for each sensor.
        listed_actions: if true, an action is a row number of `actions`. If false, which suits any
            size, it is an (N, M) matrix of scores, and the action with the highest total is sent.
        scaled: gives logarithms of holding times and costs, and minus the excess as the reward, in
            units of the excess when every sensor misses one packet. Most learners need that.
        render_mode: None, or "rgb_array" for a bar for each sensor's holding time.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario,
        episode_slots: int = 500,
        augmented: bool = True,
        listed_actions: bool = True,
        scaled: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.knowledge = knowledge = scenario.knowledge
        self.augmented, self.episode_slots = (
            flag("augmented", augmented),
            whole("episode_slots", episode_slots),
        )
        self.render_mode = render_mode and choice("render_mode", render_mode, ["rgb_array"])
        self._scaling = (
            Encoding(knowledge, augmented, True, episode_slots) if flag("scaled", scaled) else None
        )
        shape = (knowledge.sensors, knowledge.channels)
        self.actions = list_actions(*shape, knowledge.radio) if listed_actions else None
        if self.actions is None:
            self.action_space = gymnasium.spaces.Box(-1, 1, shape)
        else:
            self.action_space = gymnasium.spaces.Discrete(len(self.actions))
        size = state_size(knowledge, augmented)
        self.observation_space = gymnasium.spaces.Box(-LARGEST if knowledge.raw else 0, LARGEST, (size,))
        self._channels = scenario.training_channels.scattered()
        self._simulator, self._slot = Simulator(knowledge, self._channels, self.np_random), 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        # A new seed and an assigned `np_random` both show as another generator.
        if self._simulator.rng is self.np_random:
            self._simulator.reset()
        else:
            self._simulator = Simulator(self.knowledge, self._channels, self.np_random)
        self._slot = 0
        return self.encode(self._simulator.observation)[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._simulator.rng = self.np_random
        with np.errstate(over="ignore"):
            cost = float(self._simulator.step(self.decode([action])).sum())
        self._slot += 1
        reward = self._scaling.reward(cost) if self._scaling else -min(cost, LARGEST)
        state = self.encode(self._simulator.observation)[0]
        return state, reward, False, self._slot >= self.episode_slots, {"cost": cost}

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        bars = np.arange(BAR_SLOTS) <= self._simulator.observation.holding_times.T
        return np.kron(255 * ~bars[..., None], np.ones((BAR_PIXELS, BAR_PIXELS, 3))).astype(np.uint8)

    def encode(self, observation: Observation) -> np.ndarray:
        """The environment's observation for each rollout of the simulator's."""
        if self._scaling:
            return self._scaling.states(observation)
        next_costs = self.knowledge.tracker.costs_if_lost(observation) if self.augmented else None
        return state_vector(observation, next_costs).clip(-LARGEST, LARGEST).astype(np.float32)

    def decode(self, actions: Any) -> np.ndarray:
        """The simulator's actions (R, M) for a sequence of the environment's."""
        given, radio = np.asarray(actions), self.knowledge.radio
        if self.actions is not None:
            if (
                given.ndim == 1
                and given.dtype.kind in "iu"
                and 0 <= given.min() <= given.max() < len(self.actions)
            ):
                return self.actions[given]
        elif given.shape[1:] == self.action_space.shape and np.isfinite(given).all():
            if not radio.repeat:
                return best_assignment(given, radio.idles)
            return np.where((given.max(1) > 0) | (not radio.idles), given.argmax(1), IDLE)
        raise InputError(f"the action {np.squeeze(given).tolist()!r:.200} is not in {self.action_space}")
