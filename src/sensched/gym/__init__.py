"""Scheduling for Gymnasium: `gymnasium.make("sensched.gym:Scheduling-v0", scenario="set_04")`."""

from pathlib import Path
from typing import Any

import gymnasium

from sensched.gym.adapter import as_policy
from sensched.gym.environment import FollowTimeLimit, SchedulingEnv
from sensched.problem.scenario import Scenario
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
    if scenario is None:
        scenario = preset("system", "frozen")["name"]
    return SchedulingEnv(as_scenario(scenario), **options)


make_env.metadata = SchedulingEnv.metadata  # type: ignore[attr-defined]
gymnasium.register(
    "Scheduling-v0", "sensched.gym:make_env", additional_wrappers=(FollowTimeLimit.wrapper_spec(),)
)
