"""Says in our words what is wrong with a command line, and suggests the right form."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import Any

from hydra.errors import HydraException

from sensched.checks import nearest, some
from sensched.commands.arguments import GROUPS, Arguments, NotASetting, chosen_settings, needs_extra
from sensched.commands.help import HELP
from sensched.settings.defaults import choices, preset
from sensched.storage.scenario_file import shipped_names
from sensched.targets import TARGET, is_named

UNKNOWN_SETTING = re.compile(r"Could not override '([^']+)'")
UNKNOWN_CHOICE = re.compile(r"Could not (?:find|load) '(\w+)/([^'/]+)'")
SEVERAL_VALUES = re.compile(r"(?:Ambiguous value for argument|Sweep parameters) '\+*([^=']+)=(.+)'")
# What other libraries call our settings.
OTHER_NAMES = {
    "lr": "learning_rate",
    "gamma": "discount",
    "epochs": "episodes",
    "epsilon": "epsilon_start",
    "buffer_size": "replay_capacity",
    "device": "accelerator",
}
NO_OPTUNA = "Could not find 'hydra/sweeper/optuna'"
# Of Optuna's samplers, only grid lacks the seed that conf/search gives it.
SEEDED_GRID = "Key 'seed' not in 'SamplerConfig'"


def how_to_write(slip: NotASetting, command: str) -> str:
    """The message for a word such as --seed, agent.lr or DQN, with the setting that was likely meant."""
    word = slip.word
    is_option = word.startswith("-")
    if is_option:
        fault = f"there is no option {word.partition('=')[0]}"
    else:
        fault = f"cannot read {word}" if command == "train" else f"there is no folder {word}"
    name, _, value = word.lstrip("-").partition("=")
    if not value and "=" not in slip.following and not re.match(r"-+[a-z]", slip.following):
        value = slip.following
    if meant := _meant_setting(name, value, command):
        return f"{fault}; a setting is written NAME=VALUE, as in {meant}"
    return f"{fault}; a setting is written NAME=VALUE, and --help lists them"


def _meant_setting(word: str, value: str, command: str) -> str | None:
    """`word` may be the name of a setting, and `value` its value. Or `word` is a choice, such as dqn."""
    known = _read_by(command, chosen_settings(Arguments([], [])))
    options = {name: _options(name) for name in known}
    if "scenario" in known and os.path.isfile(word):
        return f"scenario={word}"
    if name := _near_setting(word, known):
        return f"{name}={nearest(value, options.get(name, [])) or value or 'VALUE'}"
    settings = {option: f"{name}={option}" for name in reversed(known) for option in options[name]}
    near = nearest(word, settings)
    return settings[near] if near else None


def _options(name: str) -> list[str]:
    """The values of a setting that chooses from a list. Other settings have none."""
    if name == "scenario":
        return shipped_names()
    return choices(name) if name in GROUPS else []


def _read_by(command: str, settings: dict[str, Any]) -> list[str]:
    """The dotted names of the groups and `settings` that the command's help lists."""
    _, groups, names = HELP[command]
    return [*groups, *_dotted_names({name: settings[name] for name in names if name in settings})]


def explained(error: Exception, command: str, arguments: Arguments) -> str:
    """Hydra's message without its search path and object dumps, or a better one."""
    override = getattr(error, "override", None)
    if override:
        return f"cannot read {override}; quote a value with odd characters as in name=\"'value'\""
    message = str(error) or str(error.__cause__)
    if NO_OPTUNA in message:
        return f"a search with Optuna {needs_extra('optuna')}"
    if SEEDED_GRID in message:
        return (
            "a search needs a sampler with a seed, and grid has none; "
            "to try every combination, leave out the search and its sampler, and sweep as in -m seed=1,2,3"
        )
    unknown = UNKNOWN_SETTING.search(message)
    if unknown and not unknown[1].startswith("hydra"):
        return f"there is no setting {unknown[1]}{_advice(unknown[1], command, arguments)}"
    if (choice := UNKNOWN_CHOICE.search(message)) and (options := _options(choice[1])):
        near = nearest(choice[2], options)
        advice = f"did you mean {choice[1]}={near}?" if near else f"there are {', '.join(options)}"
        return f"there is no {choice[1]} {choice[2]}; {advice}"
    if several := SEVERAL_VALUES.search(message):
        return _for_several_values(several[1], several[2], arguments)
    for appendix in ("\nConfig search path", "\n    full_key"):
        message = message.partition(appendix)[0]
    return message.strip()


def _for_several_values(name: str, values: str, arguments: Arguments) -> str:
    advice = f"for a run with each value, add -m, as in -m {shlex.quote(f'{name}={values}')}"
    if _may_be_list(name, arguments) and "(" not in values:
        advice += f"; for one run with all, write '{name}=[{values}]'"
    return f"{name} has several values: {advice}"


def _may_be_list(name: str, arguments: Arguments) -> bool:
    """Going by its default. Outside the groups, no setting takes a list."""
    if "." not in name:
        return name == "baseline"
    value: Any = _settings_if_valid(arguments)
    for key in name.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value is None or isinstance(value, list)


def _settings_if_valid(arguments: Arguments) -> dict[str, Any]:
    try:
        return chosen_settings(arguments)
    except HydraException:
        return {}


def _advice(name: str, command: str, arguments: Arguments) -> str:
    settings = _settings_if_valid(arguments)
    if not settings:
        return ""
    group, _, key = name.partition(".")
    if group == "agent" and any(one.startswith(("run=", "resume=")) for one in arguments.overrides):
        return " to change: a saved run keeps the settings of its agent"
    if owners := _choices_with(group, key):
        return f" here; it comes with {some([f'{group}={owner}' for owner in owners], 4)}"
    if name.endswith(TARGET) and group == "baseline":
        return f"; to add a policy of your own, write +{name}=..."
    if near := _near_setting(name, _read_by(command, settings)):
        return f"; did you mean {near}?"
    if _takes_any_setting(name, settings, arguments):
        return f"; to pass it to your own class, write +{name}=..."
    return "; --help lists them"


def _near_setting(name: str, known: list[str]) -> str | None:
    """A shared group in front would make any two names look alike, so the last words are compared."""
    parent, _, last = name.rpartition(".")
    last = OTHER_NAMES.get(last.lower(), last.replace("-", "_"))
    siblings = {one.rpartition(".")[2]: one for one in known if one.rpartition(".")[0] == parent}
    if near := nearest(last, siblings):
        return siblings[near]
    elsewhere = [one for one in known if one.rpartition(".")[2] == last]
    if elsewhere:
        return nearest(name, elsewhere) or " or ".join(elsewhere[:3])
    return None if siblings and parent else nearest(name, known)


def _choices_with(group: str, key: str) -> list[str]:
    """The entries of the config group that have this setting."""
    if group not in ("system", "channel", "agent", "baseline"):
        return []
    return [name for name in choices(group) if key in _dotted_names(preset(group, name))]


def _takes_any_setting(name: str, settings: dict[str, Any], arguments: Arguments) -> bool:
    parent = name.rpartition(".")[0]
    is_typed = any(one.lstrip("+").startswith(f"{parent}.{TARGET}=") for one in arguments.overrides)
    section = settings.get(parent)
    return is_typed or (isinstance(section, dict) and is_named(section))


def _dotted_names(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _dotted_names(value, f"{prefix}{name}.")
