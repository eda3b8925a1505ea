"""Turns the settings that Hydra has composed into a `RunConfig`, and warns of those that nothing reads."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from sensched.agents.settings import AGENT_PARTS
from sensched.checks import InputError
from sensched.commands.scenario_setting import with_scenario
from sensched.settings.defaults import default, kind_defaults
from sensched.settings.run_config import OF_ONE_COMMAND, TOP_LEVEL, RunConfig
from sensched.targets import TARGET, is_named

log = logging.getLogger(__name__)

NEEDED_GROUPS = (
    "system",
    "channel",
    "radio",
    "agent",
    "evaluation",
    "optimum",
    "validation",
    "trainer",
    "logger",
    *OF_ONE_COMMAND,
)
OPTIONAL_GROUPS = ("baseline", "callbacks", "extension")


def run_config(composed: DictConfig, overrides: dict[str, str]) -> RunConfig:
    """`overrides` are the settings that were typed, by their dotted names."""
    # A copy of an earlier conf/ lacks the groups of later commands.
    settings = _resolved(composed)
    settings |= {group: default(group) for group in OF_ONE_COMMAND if group not in settings}
    for group in NEEDED_GROUPS:
        if not isinstance(settings.get(group), dict):
            raise InputError(f"the group {group} must not be removed or replaced by a single value")
    settings |= {group: settings.get(group) or {} for group in OPTIONAL_GROUPS}
    config = RunConfig.from_dict(settings | {"overrides": overrides})
    for name in unused_settings(config, OmegaConf.to_yaml(composed)):
        log.warning("nothing reads the setting %s", name)
    return with_scenario(config)


def _resolved(composed: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} is missing: add {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def unused_settings(config: Mapping[str, Any], unresolved: str) -> list[str]:
    """The dotted names of the settings in `config` that have no effect. `+name=value` can add any key.

    `unresolved` is the config's text, in which an interpolation may read a setting. Parts that take their
    settings as arguments are left out, since they refuse unknown ones themselves.
    """
    unknown = [name for name in config if name not in TOP_LEVEL]
    for group, known in _known_keys(config).items():
        unknown += [f"{group}.{name}" for name in config[group] if name not in known]
    unknown += _arguments_without_target(config["agent"])
    unknown += _loop_matrices_without_cost(config["system"])
    return [name for name in unknown if not _is_interpolated(name, unresolved)]


def _known_keys(config: Mapping[str, Any]) -> dict[str, Collection[str]]:
    """For each group whose keys are ours to say."""
    known = {group: default(group) for group in ("radio", "validation", *OF_ONE_COMMAND)}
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
