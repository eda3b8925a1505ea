"""Rewrites the arguments that a user types, so that Hydra reads them as they are meant.

An override is Hydra's word for an argument that changes a setting, such as `seed=1` or `~logger`.
"""

import importlib.util
import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

from sensched.commands.sweeps import folder_overrides
from sensched.commands.unused_settings import AGENT_PARTS

# Any key may be set in these, with or without a leading +.
OPEN_SETTINGS = ("trainer.", "callbacks.", "logger.", *(f"agent.{part}." for part in AGENT_PARTS))
OPTIONAL_TARGETS = ("agent._target_", "channel._target_")
PATH_SETTINGS = (".path", ".dir", ".table")
# Each names a column of the user's, which may hold any character.
COLUMN_SETTINGS = (
    "channel.counter",
    "channel.link",
    "channel.status",
    "system.sensor",
    "system.value",
    "system.clock",
)
PLAIN_VALUES = re.compile(r"[\w./,-]*", re.ASCII)
LISTS_AND_SWEEPS = ("[", "glob(", "range(", "choice(")
PLAIN_TEXT = re.compile(r"[\w./-]*", re.ASCII)
NUMBER_OR_FLAG = re.compile(r"[-\d_.e]*\d[-\d_.e]*|inf|nan|true|false", re.IGNORECASE)


def hydra_arguments(command: str, arguments: list[str]) -> list[str]:
    """What Hydra gets for the `arguments` after `command`. It wants flags last; users put -m anywhere."""
    typed = [argument for argument in arguments if _is_override(argument)]
    flags = [argument for argument in arguments if not _is_override(argument)]
    _check_launcher(typed)
    overrides = [_added_if_open(as_typed(override)) for override in typed]
    return [f"hydra.job.name={command}", *overrides, *folder_overrides(command, overrides), *flags]


def as_typed(override: str) -> str:
    """The override, with quotes round a path, a pattern or an id.

    Hydra would read 2031_01_02 as a number, and refuse a bracket.
    """
    key, _, value = override.partition("=")
    texts = _texts(key.lstrip("+"), value)
    if texts is None:
        return override
    return f"{key}=" + ",".join(_quoted(text) for text in texts)


def _texts(name: str, value: str) -> list[str] | None:
    """The text that a value stands for, or the texts of a sweep. None leaves the reading to Hydra."""
    if value in ("", "null") or value.startswith(("'", '"')) or "${" in value:
        return None
    if name == "channel.pattern":
        return [value]
    if (
        name in COLUMN_SETTINGS
        and not value.startswith(LISTS_AND_SWEEPS)
        and not PLAIN_VALUES.fullmatch(value)
    ):
        return [value]
    is_path = name in ("run", "resume") or name.endswith(PATH_SETTINGS)
    if not is_path and not name.startswith("channel.where."):
        return None
    if value.startswith(LISTS_AND_SWEEPS) and not os.path.exists(value):
        return None
    # A comma starts a sweep, unless it belongs to the name of a file or a folder.
    is_one = name.endswith(".dir") or os.path.exists(os.path.expanduser(value))
    texts = [value] if is_one else value.split(",")
    return [os.path.expanduser(text) for text in texts] if is_path else texts


def _quoted(text: str) -> str:
    """Only where it is needed, since a sweep's folder is named after its arguments."""
    if PLAIN_TEXT.fullmatch(text) and not NUMBER_OR_FLAG.fullmatch(text):
        return text
    return QuotedString(text, Quote.single).with_quotes()


def _is_override(argument: str) -> bool:
    if argument.startswith("-"):
        return False
    return "=" in argument or argument.startswith("~")


def _added_if_open(override: str) -> str:
    """With ++ in front, Hydra sets a key whether or not the config has it."""
    bare = override.lstrip("+")
    key, equals, _ = bare.partition("=")
    if equals and (key.startswith(OPEN_SETTINGS) or key in OPTIONAL_TARGETS):
        return f"++{bare}"
    return override


def _check_launcher(overrides: list[str]) -> None:
    for launcher in ("joblib", "ray"):
        if f"launcher={launcher}" in overrides and not _has_plugin(f"hydra_{launcher}_launcher"):
            raise SystemExit(
                f"error: launcher={launcher} needs its extra; in a clone, pip install '.[{launcher}]'"
            )


def _has_plugin(name: str) -> bool:
    if importlib.util.find_spec("hydra_plugins") is None:
        return False
    return importlib.util.find_spec(f"hydra_plugins.{name}") is not None
