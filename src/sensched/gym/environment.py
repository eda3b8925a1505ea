"""The simulator as a Gymnasium environment."""

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from sensched.agents.dqn.encoding import Encoding, plain_states, state_size
from sensched.checks import InputError, choice, flag, whole
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.problem.simulator import Simulator
from sensched.scheduling.assignment import best_assignment

LARGEST = float(np.finfo(np.float32).max)
BAR_SLOTS = 32
BAR_PIXELS = 8


class SchedulingEnv(gymnasium.Env[np.ndarray, Any]):
    """Observations are the paper's state vector, and the reward is minus the slot's cost.

    Episodes are truncated and never terminate. `info["cost"]` is always the true cost, while
    observations and rewards saturate. A log or survey plays its training part, from a random place.
    Under `radio.delay`, a step plays the oldest pending action, and the observation holds the others.
    Under an extension, the observation goes on with its visible state, and `actions` hold its choices.
    On a real network, it ends with the pending actions and the place in the hopping sequence, both one-hot,
    and with each sensor's share of `radio.max_silence`.

    Args:
        scenario: the problem.
        episode_slots: the length of an episode. With `gymnasium.make`, `max_episode_steps` sets it too.
            If both are given, the shorter holds.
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
        knowledge = scenario.knowledge
        self.knowledge = knowledge
        self.augmented = flag("augmented", augmented)
        self.episode_slots = whole("episode_slots", episode_slots)
        self.render_mode = render_mode and choice("render_mode", render_mode, ["rgb_array"])
        self._scaling = None
        if flag("scaled", scaled):
            self._scaling = Encoding(knowledge, augmented, normalise=True, episode_slots=episode_slots)
        self.actions = None
        if listed_actions:
            self.actions = knowledge.list_actions()
            self.action_space = gymnasium.spaces.Discrete(len(self.actions))
        elif knowledge.choices:
            raise InputError("scores cannot make an extension's choices: leave listed_actions=True")
        else:
            self.action_space = gymnasium.spaces.Box(-1, 1, (knowledge.sensors, knowledge.channels))
        lowest = -LARGEST if knowledge.pipeline.signed else 0
        self.observation_space = gymnasium.spaces.Box(lowest, LARGEST, (state_size(knowledge, augmented),))
        self._channels = scenario.training_channels.scattered()
        self._simulator = Simulator(knowledge, self._channels, self.np_random)
        self._slot = 0

    def lengthen_episodes(self, slots: int) -> None:
        """Let episodes last at least so many slots, as if `episode_slots` had said so."""
        self.episode_slots = max(self.episode_slots, slots)
        if self._scaling:
            self._scaling = replace(self._scaling, episode_slots=self.episode_slots)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode, and return its first observation and an empty `info`."""
        super().reset(seed=seed)
        # A new seed and an assigned `np_random` both show as another generator.
        if self._simulator.rng is self.np_random:
            self._simulator.reset()
        else:
            self._simulator = Simulator(self.knowledge, self._channels, self.np_random)
        self._slot = 0
        return self.encode(self._simulator.observation)[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot. Returns the observation, the reward, False, whether time is up, and `info`."""
        self._simulator.rng = self.np_random
        with np.errstate(over="ignore"):
            cost = float(self._simulator.step(self.decode([action])).sum())
        self._slot += 1
        reward = self._scaling.reward(cost) if self._scaling else -float(np.clip(cost, -LARGEST, LARGEST))
        state = self.encode(self._simulator.observation)[0]
        truncated = self._slot >= self.episode_slots
        return state, reward, False, truncated, {"cost": cost}

    def render(self) -> Any:
        """An image with a black bar for each sensor's holding time, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        bars = np.arange(BAR_SLOTS) <= self._simulator.observation.holding_times.T
        shades = np.where(bars, 0, 255)
        return np.kron(shades[..., None], np.ones((BAR_PIXELS, BAR_PIXELS, 3))).astype(np.uint8)

    def encode(self, observation: Observation) -> np.ndarray:
        """The environment's observation for each rollout of the simulator's."""
        if self._scaling:
            return self._scaling.states(observation)
        states = plain_states(self.knowledge, observation, self.augmented)
        return states.clip(-LARGEST, LARGEST).astype(np.float32)

    def decode(self, actions: Any) -> Any:
        """The simulator's actions (R, M) for a sequence of the environment's."""
        given = np.asarray(actions)
        if self.actions is not None and _are_rows(given, len(self.actions)):
            return self.actions[given]
        if self.actions is None and _are_scores(given, self.action_space.shape):
            return self._best_action(given)
        raise InputError(f"the action {np.squeeze(given).tolist()!r:.200} is not in {self.action_space}")

    def _best_action(self, scores: np.ndarray) -> np.ndarray:
        """The allowed actions (R, M) with the highest total of `scores` (R, N, M)."""
        radio = self.knowledge.radio
        if radio.repeat:
            return radio.idle_unless(scores.max(1) > 0, scores.argmax(1))
        return best_assignment(scores, radio.idles)


class FollowTimeLimit(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Keeps the default length of an episode from cutting `max_episode_steps` short.

    `gymnasium.make` does not pass that option to the environment. Only a wrapper can see it.
    """

    def __init__(self, env: Any) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        spec = env.spec
        if spec is not None and spec.max_episode_steps and "episode_slots" not in spec.kwargs:
            env.unwrapped.lengthen_episodes(spec.max_episode_steps)


def _are_rows(given: np.ndarray, rows: int) -> bool:
    if given.ndim != 1 or given.dtype.kind not in "iu":
        return False
    return bool(given.min() >= 0 and given.max() < rows)


def _are_scores(given: np.ndarray, shape: tuple[int, ...] | None) -> bool:
    return given.shape[1:] == shape and bool(np.isfinite(given).all())
