"""Scheduling for Gymnasium: `gymnasium.make("sensched.gym:Scheduling-v0", scenario="set_04")`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from sensched.checks import InputError
from sensched.gym.environment import SchedulingEnv
from sensched.problem.observation import Observation
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.defaults import preset
from sensched.storage.scenario_file import as_scenario

__all__ = ["SchedulingEnv", "as_policy", "make_env"]


def make_env(scenario: Scenario | str | Path | None = None, **options: Any) -> SchedulingEnv:
    """What `gymnasium.make` calls.

    Args:
        scenario: a `Scenario`, its file, or a name. The default is that of `system=frozen`.
        options: those of `SchedulingEnv`, such as `scaled=True`.

    Returns:
        The environment.
    """
    return SchedulingEnv(
        as_scenario(preset("system", "frozen")["name"] if scenario is None else scenario), **options
    )


make_env.metadata = SchedulingEnv.metadata  # type: ignore[attr-defined]
gymnasium.register("Scheduling-v0", "sensched.gym:make_env")


def as_policy(env: Any, predict: Callable[[np.ndarray], Any]) -> Policy:
    """Turn a model that was trained on the environment into a policy for `sensched.compare`.

    Args:
        env: the environment, or a vector of them from Gymnasium or Stable-Baselines3. It says how
            observations and actions are written, so its wrappers must not change either.
        predict: maps a batch of the environment's observations to a sequence of its actions.

    Returns:
        The policy.
    """
    return _Predicting(_innermost(env), predict)


class _Predicting(Policy):
    def __init__(self, env: SchedulingEnv, predict: Callable[[np.ndarray], Any]) -> None:
        self.knowledge, self._env, self._predict = env.knowledge, env, predict

    def act(self, observation: Observation) -> np.ndarray:
        actions = self._predict(self._env.encode(observation))
        # Stable-Baselines3 returns the actions together with a recurrent state.
        if isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None:
            actions = actions[0]
        return self._env.decode(actions)


def _innermost(env: Any) -> SchedulingEnv:
    changers = ("Observation", "Action", "Stack")
    while not isinstance(env, SchedulingEnv):
        names = [one.__name__ for one in type(env).__mro__]
        if any(word in name for name in names for word in changers) or vars(env).get("norm_obs"):
            raise InputError(
                f"the wrapper {names[0]} changes observations or actions: do that inside "
                "predict, and pass the environment without it"
            )
        own = vars(env)
        if "env_fns" in own and "envs" not in own:
            return _innermost(own["env_fns"][0]())
        if (env := own.get("env") or own.get("venv") or next(iter(own.get("envs", ())), None)) is None:
            raise InputError(
                f"as_policy cannot see into a {names[0]}: pass one environment made with the same options"
            )
    return env
