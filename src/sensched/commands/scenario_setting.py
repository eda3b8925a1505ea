"""`scenario=`, which takes a shipped or saved scenario whole, and the warning if only half is taken."""

import logging
from dataclasses import replace
from pathlib import Path

from sensched.checks import InputError, blame, nearest
from sensched.readers.documents.loading import read_document
from sensched.settings.defaults import Section, preset
from sensched.settings.run_config import RunConfig
from sensched.storage.scenario_file import frozen_path, scenario_path, shipped_names

log = logging.getLogger(__name__)

# These settings of `system` apply to a whole scenario as they do to any plants.
KEPT = ("cost", "B", "Q", "R", "sends", "split")


def with_scenario(config: RunConfig) -> RunConfig:
    """`config` with the groups `system` and `channel` that its `scenario` stands for."""
    if config.scenario is None:
        if config.run is None and config.resume is None:
            _warn_of_half(config)
        return config
    groups = _groups_for(str(config.scenario))
    groups["system"] |= {name: config.system[name] for name in KEPT if name in config.system}
    for name in config.overrides:
        _check_agrees(name, config, groups)
    for group, section in groups.items():
        if config[group].get("kind") != section["kind"] and not _is_default(config, group):
            log.warning("scenario= takes the place of the %s that the experiment chose", group)
    return replace(config, system=groups["system"], channel=groups["channel"])


def _groups_for(source: str) -> dict[str, Section]:
    if source in shipped_names():
        return {group: preset(group, "frozen") | {"name": source} for group in ("system", "channel")}
    if not Path(source).expanduser().exists() and (near := nearest(source, shipped_names())):
        raise InputError(f"there is no scenario or file {source}; did you mean scenario={near}?")
    with blame("scenario"):
        path = scenario_path(source)
    return {group: preset(group, "file") | {"path": str(path)} for group in ("system", "channel")}


def _check_agrees(name: str, config: RunConfig, groups: dict[str, Section]) -> None:
    """A setting that `scenario` would override in silence is refused."""
    group, _, key = name.partition(".")
    key = key.partition(".")[0] or "kind"
    if group not in groups or config[group].get(key) == groups[group].get(key):
        return
    other = "channel" if group == "system" else "system"
    half = groups[other]
    source = f"{other}.name={half['name']}" if half["kind"] == "frozen" else f"{other}.path={half['path']}"
    raise InputError(
        f"scenario= gives both the processes and the channels, so it does not go with {name}; "
        f"to take only one half, use {other}={half['kind']} {source}"
    )


def _warn_of_half(config: RunConfig) -> None:
    """Whoever has said something about the other half has meant to mix them."""
    for taken, left, what in (("system", "channel", "channels"), ("channel", "system", "processes")):
        is_given = any(_concerns(name, left) for name in config.overrides)
        if is_given or not _is_default(config, left):
            continue
        if source := _whole_scenario(config[taken]):
            log.warning(
                "this is only half of %s: its %s are left out, and others are drawn. "
                "For the whole, use scenario=%s",
                *(source, what, source),
            )


def _concerns(name: str, group: str) -> bool:
    first, _, key = name.partition(".")
    return first == group and key not in KEPT


def _is_default(config: RunConfig, group: str) -> bool:
    defaults = preset(group)
    return all(value == defaults.get(name) for name, value in config[group].items() if name not in KEPT)


def _whole_scenario(section: Section) -> str | None:
    """The name or the file that the `section` draws on, if that holds both halves."""
    if section.get("kind") == "frozen" and section.get("name") in shipped_names():
        source = section["name"]
        path = frozen_path(source)
    elif section.get("kind") == "file" and isinstance(section.get("path"), str):
        source = section["path"]
        path = Path(source).expanduser()
    else:
        return None
    try:
        document = read_document(path)
    except (InputError, OSError):
        # Building the scenario will say what is wrong.
        return None
    return source if isinstance(document, dict) and {"processes", "channels"} <= document.keys() else None
