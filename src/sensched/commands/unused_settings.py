"""Finds the settings that nothing reads. Hydra lets `+name=value` add any key."""

from collections.abc import Iterator
from typing import Any

from sensched.settings.defaults import default, kind_defaults
from sensched.targets import TARGET, is_named

TOP_LEVEL = (
    *("system", "channel", "radio", "agent", "baseline", "trainer", "callbacks", "logger", "validation"),
    *(
        "seed",
        "scenario_seed",
        "episodes",
        "resume",
        "run",
        "accelerator",
        "threads",
        "evaluation",
        "optimum",
    ),
    "overrides",
)
# A user may name a class of their own for each of these, with whatever arguments it takes.
AGENT_PARTS = ("network", "loss", "optimizer", "lr_scheduler")


def unread_settings(config: dict[str, Any], unresolved: str) -> list[str]:
    """`unresolved` is the config's text, in which an interpolation may read a setting.

    Parts that take their settings as arguments refuse unknown ones themselves.
    """
    return [
        name
        for name in _unknown(config)
        if not any(f"{mark}{name}" in unresolved for mark in ("${", "select:"))
    ]


def _unknown(config: dict[str, Any]) -> Iterator[str]:
    yield from (name for name in config if name not in TOP_LEVEL)
    known = {name: default(name) for name in ("radio", "validation")}
    known |= {
        group: kind_defaults(group, config[group].get("kind")) for group in ("system", "channel", "logger")
    }
    for group, keys in known.items():
        if keys and not (group in ("channel", "logger") and is_named(config[group])):
            yield from (f"{group}.{name}" for name in config[group] if name not in keys)
    for part in AGENT_PARTS:
        if isinstance(settings := config["agent"].get(part), dict) and not is_named(settings):
            yield from (f"agent.{part}.{name}" for name in settings if name != TARGET)
    if config["system"].get("kind") != "file" and config["system"].get("cost") is None:
        loop = [name for name in "BQR" if config["system"].get(name) is not None]
        yield from (f"system.{name}" for name in loop if config["system"].get("kind") != "frozen")
