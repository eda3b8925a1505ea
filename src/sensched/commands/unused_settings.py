"""Finds the settings that nothing reads. Hydra lets `+name=value` add any key."""

from collections.abc import Collection
from typing import Any

from sensched.agents.settings import AGENT_PARTS
from sensched.settings.defaults import default, kind_defaults
from sensched.targets import TARGET, is_named

TOP_LEVEL = (
    "scenario",
    "system",
    "channel",
    "radio",
    "agent",
    "baseline",
    "trainer",
    "callbacks",
    "logger",
    "validation",
    "seed",
    "scenario_seed",
    "episodes",
    "resume",
    "run",
    "accelerator",
    "threads",
    "evaluation",
    "optimum",
    "overrides",
)


def unused_settings(config: dict[str, Any], unresolved: str) -> list[str]:
    """The dotted names of the settings in `config` that have no effect.

    `unresolved` is the config's text, in which an interpolation may read a setting. Parts that take their
    settings as arguments are left out, since they refuse unknown ones themselves.
    """
    unknown = [name for name in config if name not in TOP_LEVEL]
    for group, known in _known_keys(config).items():
        unknown += [f"{group}.{name}" for name in config[group] if name not in known]
    unknown += _arguments_without_target(config["agent"])
    unknown += _loop_matrices_without_cost(config["system"])
    return [name for name in unknown if not _is_interpolated(name, unresolved)]


def _known_keys(config: dict[str, Any]) -> dict[str, Collection[str]]:
    """For each group whose keys are ours to say."""
    known = {group: default(group) for group in ("radio", "validation")}
    known["system"] = kind_defaults("system", config["system"].get("kind"))
    for group in ("channel", "logger"):
        if not is_named(config[group]):
            known[group] = kind_defaults(group, config[group].get("kind"))
    return {group: keys for group, keys in known.items() if keys}


def _arguments_without_target(agent: dict[str, Any]) -> list[str]:
    names = []
    # A learner's settings are all its own.
    for part in () if agent.get("kind") == "own" else AGENT_PARTS:
        settings = agent.get(part)
        if isinstance(settings, dict) and not is_named(settings):
            names += [f"agent.{part}.{name}" for name in settings if name != TARGET]
    return names


def _loop_matrices_without_cost(system: dict[str, Any]) -> list[str]:
    """B, Q and R serve a control cost. A file may ask for that cost itself."""
    if system.get("kind") in ("file", "frozen") or system.get("cost") is not None:
        return []
    return [f"system.{name}" for name in ("B", "Q", "R") if system.get(name) is not None]


def _is_interpolated(name: str, unresolved: str) -> bool:
    return "${" + name in unresolved or "select:" + name in unresolved
