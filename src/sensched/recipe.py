"""The settings of a training. Their defaults stand once, in conf/, for Python and the command line alike."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

from sensched.checks import InputError, choice, whole
from sensched.files.documents import read_document


def config_folder() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parent
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


@cache
def _read(name: str) -> dict[str, Any]:
    return read_document(config_folder() / f"{name}.yaml")


def default(name: str) -> Any:
    """A top-level setting of conf/config.yaml."""
    return copy.deepcopy(_read("config")[name])


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def default_choice(group: str) -> str:
    return next(
        entry[group] for entry in _read("config")["defaults"] if isinstance(entry, dict) and group in entry
    )


def preset(group: str, name: Any = None) -> dict[str, Any]:
    """An entry of a config group, with what it inherits; by default the one that a run starts with."""
    name = default_choice(group) if name is None else choice(group, name, choices(group))
    own, merged = copy.deepcopy(_read(f"{group}/{name}")), dict[str, Any]()
    for parent in own.pop("defaults", ()):
        merged |= {} if parent == "_self_" else preset(group, parent)
    return merged | own


def kind_defaults(group: str, kind: Any) -> dict[str, Any]:
    """The settings that a kind of system or channel reads; none if it is not one of ours."""
    return preset(group, kind) if kind in choices(group) else {}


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
