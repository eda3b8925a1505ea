"""Reads the defaults in conf/ without Hydra, and applies to them what a caller gives from Python."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from sensched import limits
from sensched.agents.learner import is_learner
from sensched.checks import InputError, choice, listed
from sensched.readers.documents.loading import read_document
from sensched.targets import TARGET

Section = dict[str, Any]
"""The arguments of a part. Which there are depends on its `kind` or `_target_`, and the part checks them."""
Baselines = str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None
EXTENSION_AGENT = "dqn_small"
"""The default agent under an extension, as in conf/extension/own.yaml."""


def config_folder() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


@cache
def _read(name: str) -> dict[str, Any]:
    return read_document(config_folder() / f"{name}.yaml", unicode_only=True)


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
        # Hydra's overrides of other groups are for the command line. `agent_settings` has their effect.
        if parent != "_self_" and isinstance(parent, str):
            inherited |= preset(group, parent)
    return inherited | own


def is_shipped_extension(target: Any) -> bool:
    """Whether a dotted name is that of one of our extensions, which a file may name without harm."""
    return target in [preset("extension", name).get(TARGET) for name in choices("extension") if name != "own"]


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


def agent_settings(agent: Any, settings: Section, extended: bool = False) -> Section:
    """The config group `agent` for a name, a class or a mapping, with further `settings`.

    A problem that is `extended` has defaults of its own, which conf/extension/ states.
    """
    if isinstance(agent, Mapping):
        return agent_settings(agent.get(TARGET) or agent.get("kind"), dict(agent) | settings, extended)
    if not callable(agent):
        return _agent_preset(agent, extended) | settings
    # A class starts from the settings of the agent that it inherits from, or else from the default's.
    base = _agent_preset("own" if is_learner(agent) else getattr(agent, "conf_preset", None), extended)
    return base | {TARGET: agent, "name": getattr(agent, "__name__", "own")} | settings


def _agent_preset(name: Any, extended: bool) -> Section:
    if not extended:
        return preset("agent", name)
    name = name or EXTENSION_AGENT
    changes = preset("extension/agent", name) if name in choices("extension/agent") else {}
    return preset("agent", name) | changes


def callback_settings(callbacks: Sequence[Any] | Mapping[str, Any]) -> Section:
    if isinstance(callbacks, Mapping):
        return dict(callbacks)
    return {str(place): callback for place, callback in enumerate(callbacks)}


def logger_settings(logger: Any) -> Any:
    """The config group `logger` for a name. A logger itself stays as it is."""
    if isinstance(logger, str | bool | None):
        return preset("logger", "none" if logger is False else logger)
    return logger


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Limit linear algebra to so many threads. The number changes the rounding, so None takes the default."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits.size("threads", default("threads") if threads is None else threads)):
        yield
