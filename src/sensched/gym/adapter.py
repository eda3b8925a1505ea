"""Turns a model that was trained on the environment into a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.gym.environment import SchedulingEnv
from sensched.problem.observation import Observation
from sensched.scheduling.protocol import Policy

# Wrappers that change observations or actions have no common base class, but they have these in their names.
CHANGING_WRAPPERS = ("Observation", "Action", "Stack")
VECTOR_OPTIONS = ("num_envs", "vectorization_mode", "vector_kwargs", "wrappers")


def as_policy(env: Any, predict: Callable[[np.ndarray], Any]) -> Policy:
    """Turn a model that was trained on the environment into a policy for `sensched.compare`.

    Args:
        env: the environment, or a vector of them from Gymnasium or Stable-Baselines3. It says how
            observations and actions are written, so its wrappers must not change either.
        predict: maps a batch of the environment's observations to a sequence of its actions.

    Returns:
        The policy.
    """
    while not isinstance(env, SchedulingEnv):
        _check_changes_nothing(env)
        env = _inside(env)
    return _Predicting(env, predict)


class _Predicting(Policy):
    def __init__(self, env: SchedulingEnv, predict: Callable[[np.ndarray], Any]) -> None:
        self.knowledge = env.knowledge
        self._env = env
        self._predict = predict

    def act(self, observation: Observation) -> np.ndarray:
        actions = self._predict(self._env.encode(observation))
        # Stable-Baselines3 returns the actions together with a recurrent state.
        if isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None:
            actions = actions[0]
        return self._env.decode(actions)


def _check_changes_nothing(wrapper: Any) -> None:
    names = " ".join(kind.__name__ for kind in type(wrapper).__mro__)
    normalises = vars(wrapper).get("norm_obs")
    if normalises or any(word in names for word in CHANGING_WRAPPERS):
        raise InputError(
            f"the wrapper {type(wrapper).__name__} changes observations or actions: do that inside "
            "predict, and pass the environment without it"
        )


def _inside(env: Any) -> Any:
    """What a wrapper wraps, or one environment of a vector."""
    # Some wrappers hand unknown attributes on, so only their own are asked for.
    own = vars(env)
    if "env" in own:
        return env.env
    if "venv" in own:
        return env.venv
    if "envs" in own:
        return env.envs[0]
    if "env_fns" in own:
        return _build_one_more(env)
    raise InputError(
        f"as_policy cannot see into a {type(env).__name__}: pass one environment made with the same options"
    )


def _build_one_more(vector: Any) -> Any:
    """An environment like those that an asynchronous vector keeps in other processes."""
    # Gymnasium 1.0 writes the vector's own options among those that each environment is made with.
    spec = getattr(vector, "spec", None)
    options = {} if spec is None else spec.kwargs
    set_aside = {name: options.pop(name) for name in VECTOR_OPTIONS if name in options}
    try:
        return vector.env_fns[0]()
    finally:
        options.update(set_aside)
