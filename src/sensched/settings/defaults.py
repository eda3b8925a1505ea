"""The defaults of all settings. They stand once, in conf/, for Python and the command line alike."""

import copy
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from sensched.checks import InputError, choice, listed
from sensched.readers.documents.loading import read_document
from sensched.targets import TARGET

Baselines = str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None


def config_folder() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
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
    own = copy.deepcopy(_read(f"{group}/{name}"))
    inherited: dict[str, Any] = {}
    for parent in own.pop("defaults", ()):
        if parent != "_self_":
            inherited |= preset(group, parent)
    return inherited | own


def kind_defaults(group: str, kind: Any) -> dict[str, Any]:
    """The settings that a kind of system or channel reads; none if it is not one of ours."""
    return preset(group, kind) if kind in choices(group) else {}


def overridden(name: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """A section of conf/config.yaml, with the values of `given` that are not None."""
    settings = default(name)
    if unknown := [key for key in given or {} if key not in settings]:
        raise InputError(f"{name} has no setting {unknown[0]}; it has {', '.join(settings)}")
    return settings | {key: value for key, value in (given or {}).items() if value is not None}


def baseline_settings(baselines: Baselines) -> dict[str, Any]:
    """The config group `baseline` for what a caller names."""
    if not isinstance(baselines, Mapping):
        names = [] if baselines is False else listed(baselines)
        baselines = {name: {} for name in names}
    settings: dict[str, Any] = {}
    for name, options in baselines.items():
        if options and TARGET in options:
            settings[name] = dict(options)
            continue
        found = preset("baseline", name)
        settings |= found
        if options:
            settings[name] = found.get(name, {}) | dict(options)
    return settings
