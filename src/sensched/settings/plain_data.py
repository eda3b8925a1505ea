"""A run's settings as plain data, for config.yaml and for the logger."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensched.problem.scenario import Scenario
from sensched.settings.defaults import default
from sensched.targets import TARGET, name_of


def written_config(config: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """What config.yaml holds of a run from Python. Its scenario stands in scenario.json alone."""
    origin = {"system": {"kind": "python"}, "channel": {"kind": "python"}, "radio": scenario.radio.entry()}
    return as_plain(
        config
        | origin
        | {"scenario_seed": default("scenario_seed"), "resume": None, "run": None, "overrides": {}}
    )


def as_plain(value: Any, key: str = "") -> Any:
    """Settings as data. An object leaves the name of its class, and a class or function its own."""
    if isinstance(value, Mapping):
        return {str(name): as_plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | Path):
        return str(value) if isinstance(value, Path) else value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    return name_of(value) if key == TARGET else {TARGET: name_of(value)}


def hyperparameters(config: Mapping[str, Any]) -> dict[str, Any]:
    def flat(prefix: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict) or prefix == "channel.where":
            return {} if value is None else {prefix: value}
        return {
            name: item
            for key, inner in value.items()
            for name, item in flat(f"{prefix}.{key}", inner).items()
        }

    groups = ("agent", "system", "channel", "radio", "trainer", "seed", "scenario_seed", "episodes")
    return {name: value for group in groups for name, value in flat(group, config.get(group)).items()}
