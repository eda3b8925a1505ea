"""The settings that training reads, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from sensched.checks import InputError, whole
from sensched.settings.run_config import Section, ValidationSection


@dataclass(frozen=True)
class Recipe:
    """conf/config.yaml explains each. From Python, a part may be an object in place of its `_target_`."""

    agent: Section
    episodes: int
    seed: int
    accelerator: str
    threads: int
    trainer: Section
    callbacks: Section
    logger: Any
    validation: ValidationSection

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        for name in ("trainer", "callbacks", "validation"):
            if not isinstance(config[name], Mapping):
                raise InputError(f"{name} must map names to settings, not be {config[name]!r}")
        values = {name: config[name] for name in cls.__dataclass_fields__}
        values["seed"] = whole("seed", config["seed"], 0)
        values["threads"] = whole("threads", config["threads"], 1)
        values["episodes"] = _episodes(config)
        return cls(**values)


def _episodes(config: Mapping[str, Any]) -> int:
    epochs = config["trainer"].get("max_epochs")
    if epochs is None:
        return whole("episodes", config["episodes"])
    return whole("trainer.max_epochs", epochs)
