"""The settings of a run, checked and typed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from sensched.checks import InputError, whole


@dataclass(frozen=True)
class Recipe:
    """conf/config.yaml explains each. From Python, a part may be an object in place of its `_target_`."""

    agent: dict[str, Any]
    episodes: int
    seed: int
    accelerator: str
    threads: int
    trainer: dict[str, Any]
    callbacks: dict[str, Any]
    logger: Any
    validation: dict[str, Any]

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Recipe":
        given = {field.name: config[field.name] for field in fields(cls)}
        for name in ("trainer", "callbacks", "validation"):
            if not isinstance(given[name], Mapping):
                raise InputError(f"{name} must map names to settings, not be {given[name]!r}")
        epochs = given["trainer"].get("max_epochs")
        given["episodes"] = (
            whole("episodes", given["episodes"]) if epochs is None else whole("trainer.max_epochs", epochs)
        )
        given.update(seed=whole("seed", given["seed"], 0), threads=whole("threads", given["threads"]))
        return cls(**given)
