"""Says in our words what Hydra has refused."""

import re
from collections.abc import Iterator
from typing import Any

from hydra.errors import HydraException

from sensched.checks import nearest, some
from sensched.commands.arguments import GROUPS, Arguments, chosen_settings, needs_extra
from sensched.settings.defaults import choices, preset
from sensched.targets import TARGET, is_named

UNKNOWN_SETTING = re.compile(r"Could not override '([^']+)'")
NO_OPTUNA = "Could not find 'hydra/sweeper/optuna'"
# Of Optuna's samplers, only grid lacks the seed that conf/search gives it.
SEEDED_GRID = "Key 'seed' not in 'SamplerConfig'"


def explained(error: Exception, arguments: Arguments) -> str:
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
        return f"there is no setting {unknown[1]}{_advice(unknown[1], arguments)}"
    for appendix in ("\nConfig search path", "\n    full_key"):
        message = message.partition(appendix)[0]
    return message.strip()


def _advice(name: str, arguments: Arguments) -> str:
    try:
        settings = chosen_settings(arguments)
    except HydraException:
        return ""
    group, _, key = name.partition(".")
    if group == "agent" and any(one.startswith(("run=", "resume=")) for one in arguments.overrides):
        return " to change: a saved run keeps the settings of its agent"
    if owners := _choices_with(group, key):
        return f" here; it comes with {some([f'{group}={owner}' for owner in owners], 4)}"
    if name.endswith(TARGET) and group == "baseline":
        return f"; to add a policy of your own, write +{name}=..."
    if near := _near_setting(name, [*GROUPS, *_dotted_names(settings)]):
        return f"; did you mean {near}?"
    if _takes_any_setting(name, settings, arguments):
        return f"; to pass it to your own class, write +{name}=..."
    return "; --help lists them"


def _near_setting(name: str, known: list[str]) -> str | None:
    """A shared group in front would make any two names look alike, so the last words are compared."""
    parent, _, last = name.rpartition(".")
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
