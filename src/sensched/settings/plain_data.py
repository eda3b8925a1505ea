"""A run's settings as plain data, for config.yaml and for the logger."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sensched.targets import TARGET, name_of

LOGGED = ("agent", "system", "channel", "radio", "trainer", "seed", "scenario_seed", "episodes")


def as_plain(value: Any, key: str = "") -> Any:
    """Settings as data. An object leaves the name of its class, and a class or function its own."""
    if isinstance(value, Mapping):
        return {str(name): as_plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, str | int | float | None):
        return value
    return name_of(value) if key == TARGET else {TARGET: name_of(value)}


def hyperparameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a logger shows, by dotted name, without those that are null."""
    return {name: value for group in LOGGED for name, value in _flattened(group, config.get(group))}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    # The keys of `channel.where` are columns of the user's file, and no settings.
    if isinstance(value, dict) and name != "channel.where":
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}", inner)
    elif value is not None:
        yield name, value
