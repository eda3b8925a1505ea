"""Rewrites the arguments that a user types, so that Hydra reads them as they are meant.

An override is Hydra's word for an argument that changes a setting, such as `seed=1` or `~logger`.
"""

import importlib.util
import itertools
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString, ValueType
from omegaconf import OmegaConf

from sensched.agents.settings import AGENT_PARTS
from sensched.checks import tell
from sensched.commands.sweeps import folder_overrides
from sensched.settings.defaults import config_folder
from sensched.settings.run_config import TRIGGERS

SWEEP_FLAGS = ("-m", "--multirun")
# Hydra's flags that show settings in place of running, and those that take the next word as their value.
INFO_FLAGS = ("-i", "--info")
SHOWING_FLAGS = ("-c", "--cfg", *INFO_FLAGS)
CONFIG_DIR_FLAGS = ("-cd", "--config-dir")
VALUED_FLAGS = (
    *("-c", "--cfg", "-p", "--package", "-cp", "--config-path", "-cn", "--config-name"),
    *CONFIG_DIR_FLAGS,
    "--experimental-rerun",
)
FLAGS = (*SWEEP_FLAGS, *INFO_FLAGS, *VALUED_FLAGS, "-h", "--help", "--hydra-help", "-r", "--run", "--resolve")
# For each choice that needs one, Hydra's plugin and our extra that installs it.
PLUGINS = {
    "launcher=joblib": ("hydra_joblib_launcher", "joblib"),
    "launcher=ray": ("hydra_ray_launcher", "ray"),
    "search=optuna": ("hydra_optuna_sweeper", "optuna"),
}
# Any key may be set in these, with or without a leading +.
OPEN_SETTINGS = (
    "trainer.",
    "callbacks.",
    "logger.",
    "extension.",
    *(f"agent.{part}." for part in AGENT_PARTS),
)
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
NAME = re.compile(r"[\w.-]+")
PLAIN_TEXT = re.compile(r"[\w./-]*", re.ASCII)
NUMBER_OR_FLAG = re.compile(r"[-\d_.e]*\d[-\d_.e]*|inf|nan|true|false", re.IGNORECASE)
NOT_FOR_TRIGGERS = ("radio", "channel", "extension")
# The folders of conf/, from each of which one entry is chosen.
GROUPS = ("system", "channel", "extension", "agent", "baseline", "logger", "experiment", "search", "launcher")


class NotASetting(Exception):
    """A `word` such as --seed or seed, where NAME=VALUE was due. `following` is the next word, if any."""

    def __init__(self, word: str, following: str) -> None:
        super().__init__(word, following)
        self.word = word
        self.following = following


class Arguments(NamedTuple):
    """The words after the command: the overrides as Hydra is to read them, and its flags."""

    overrides: list[str]
    flags: list[str]

    def has(self, *names: str) -> bool:
        return any(flag.partition("=")[0] in names for flag in self.flags)

    def value_of(self, *names: str) -> str | None:
        words = [word for flag in self.flags for word in (flag.split("=", 1) if flag[0] == "-" else [flag])]
        return next((value for name, value in itertools.pairwise(words) if name in names), None)


def parse_arguments(command: str, words: list[str]) -> Arguments:
    """Hydra wants flags last; users put -m anywhere. A folder by itself stands for `run=`.

    Raises:
        NotASetting: for a flag that Hydra lacks, or a word by itself that can be no folder.
    """
    typed = []
    flags = []
    for before, word, following in zip(["", *words], words, [*words[1:], ""]):
        if _is_flag(word) or _is_value_of(before, word):
            flags.append(word)
        elif word.startswith("-") or _is_stray(command, word):
            raise NotASetting(word, following)
        else:
            typed.append(word if _is_override(word) else _as_run(command, word))
    if sum(override.startswith("run=") for override in typed) > 1:
        raise SystemExit(
            f"error: {command} takes one folder; for several runs, name the folder that holds them"
        )
    typed = _with_recording(command, typed)
    keys = [override.partition("=")[0].lstrip("+") for override in typed]
    if "extension._target_" in keys and "extension" not in keys:
        typed.insert(0, "extension=own")
    _check_plugins(typed)
    open_settings = (*OPEN_SETTINGS, "agent.") if "agent=own" in typed else OPEN_SETTINGS
    return Arguments([_added_if_open(as_typed(override), open_settings) for override in typed], flags)


def hydra_arguments(command: str, arguments: Arguments) -> list[str]:
    """What Hydra gets. It can show the settings of one job only, so for a sweep it gets the first."""
    overrides, flags = arguments
    if arguments.has(*SHOWING_FLAGS):
        flags = [flag for flag in flags if flag not in SWEEP_FLAGS]
        overrides = first_job(overrides)
        if overrides != arguments.overrides:
            tell("These are the settings of the sweep's first job.")
    return [f"hydra.job.name={command}", *overrides, *folder_overrides(command, arguments.overrides), *flags]


def first_job(overrides: list[str]) -> list[str]:
    """Each sweep gives way to its first value, and an interval to its start."""
    first = []
    for typed, parsed in zip(overrides, OverridesParser.create().parse_overrides(overrides)):
        if not parsed.is_sweep_override():
            first.append(typed)
        elif parsed.is_interval_sweep():
            first.append(f"{parsed.get_key_element()}={parsed.value().start}")  # type: ignore[union-attr]
        elif parsed.value_type is not ValueType.GLOB_CHOICE_SWEEP:
            values = itertools.islice(parsed.sweep_string_iterator(), 1)
            first += [f"{parsed.get_key_element()}={value}" for value in values]
    return first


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
    is_path = name in ("run", "resume", "scenario") or name.endswith(PATH_SETTINGS)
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


def _is_flag(word: str) -> bool:
    """Hydra also takes the beginning of a flag's name."""
    return word.startswith("-") and any(flag.startswith(word.partition("=")[0]) for flag in FLAGS)


def _is_stray(command: str, word: str) -> bool:
    """Whether the word is neither a setting nor a folder or file that the command could take."""
    if _is_override(word):
        return False
    if command == "train":
        return not os.path.isdir(os.path.expanduser(word))
    return command in ("evaluate", "analyze") and bool(NAME.fullmatch(word)) and not os.path.exists(word)


def _is_value_of(flag: str, word: str) -> bool:
    return flag in VALUED_FLAGS or (flag in INFO_FLAGS and "=" not in word)


def _is_override(word: str) -> bool:
    """The folder of a sweep's job has = in its name too, as in outputs/sweep/seed=1."""
    if os.sep in word.partition("=")[0] and os.path.isdir(os.path.expanduser(word)):
        return False
    return "=" in word or (word.startswith("~") and not word.startswith("~/"))


def _as_run(command: str, word: str) -> str:
    if command == TRIGGERS:
        return f"system.path={word}"
    if command != "train":
        return f"run={word}"
    raise SystemExit(f"error: to go on with a run, write resume={word}")


def _with_recording(command: str, overrides: list[str]) -> list[str]:
    """Where `system.path` can only be a file of readings, nobody has to say `system=recording`."""
    keys = [override.partition("=")[0] for override in overrides]
    if command == TRIGGERS and keys.count("system.path") > 1:
        raise SystemExit("error: triggers takes one file, and a setting is written NAME=VALUE")
    if command == TRIGGERS and (others := [key for key in keys if key.split(".")[0] in NOT_FOR_TRIGGERS]):
        raise SystemExit(
            f"error: {others[0]} does not apply to triggers, whose tries are lost independently: "
            "set triggers.success and triggers.retries"
        )
    reads_file = command == TRIGGERS or (command == "evaluate" and {"run", "system.path"} <= set(keys))
    return ["system=recording", *overrides] if reads_file and "system" not in keys else overrides


def _added_if_open(override: str, open_settings: tuple[str, ...]) -> str:
    """With ++ in front, Hydra sets a key whether or not the config has it."""
    bare = override.lstrip("+")
    key, equals, _ = bare.partition("=")
    was_added = key == "scenario" and bare != override
    if equals and (key.startswith(open_settings) or key in OPTIONAL_TARGETS or was_added):
        return f"++{bare}"
    return override


def _check_plugins(overrides: list[str]) -> None:
    for override, (plugin, extra) in PLUGINS.items():
        if override in overrides and not _has_plugin(plugin):
            raise SystemExit(f"error: {override} {needs_extra(extra)}")


def needs_extra(extra: str) -> str:
    return f"needs its extra; in a clone, pip install '.[{extra}]'"


def _has_plugin(name: str) -> bool:
    if importlib.util.find_spec("hydra_plugins") is None:
        return False
    return importlib.util.find_spec(f"hydra_plugins.{name}") is not None


def chosen_settings(arguments: Arguments) -> dict[str, Any]:
    """For help and messages: the unresolved settings, with only the first job's choices from the groups."""
    choices = [one for one in first_job(arguments.overrides) if one.partition("=")[0].lstrip("+") in GROUPS]
    if own_folder := arguments.value_of(*CONFIG_DIR_FLAGS):
        choices.append(f"hydra.searchpath=['file://{Path(own_folder).absolute()}']")
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        settings: Any = OmegaConf.to_container(compose("config", choices))
    return settings
