"""Names each group of runs by the settings that tell it from the other groups."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from sensched.report.identity import Finished, flatten

Settings = tuple[tuple[str, str], ...]
"""A label: pairs of a setting's dotted name and its value."""

# These change no policy's expected cost.
INCIDENTAL = (
    "seed",
    "evaluation.seed",
    "agent.compiled",
    "launcher",
    "resume",
    "run",
    "threads",
    "accelerator",
    "logger",
    "validation",
    "optimum",
)
# A run records these, but they would tell a reader nothing.
UNREADABLE = ("overrides", "trained_on.scenario")
# A number keeps so many digits in a label, or more where it takes them to tell two apart.
DIGITS = 3
# Their values speak for themselves, as set_04 does.
SELF_EXPLAINING = (
    "agent",
    "agent._target_",
    "scenario",
    "system",
    "channel",
    "system.name",
    "size",
    "experiment",
)


def labelled(
    runs: Iterable[Finished], identity: Callable[[Finished], str], groups: Sequence[str], fallback: str
) -> list[tuple[Settings, list[Finished]]]:
    """Group runs, and label each group with the fewest settings that tell it from the others.

    Args:
        runs: those to group.
        identity: gives the digest that the runs of one group share.
        groups: the parts of the config, such as "agent", whose settings a label may name.
        fallback: where no setting differs, the label gives this word and the start of the digest.

    Returns:
        Each label with its runs, in the order of the labels.
    """
    members = defaultdict(list)
    for run in runs:
        members[identity(run)].append(run)
    names = _telling_names(list(members.values()), groups)
    exact = [_label(own[0], names) for own in members.values()]
    labels = dict(zip(members, _rounded(exact)))
    uses = Counter(labels.values())
    found = []
    for key, label in labels.items():
        if uses[label] > 1:
            label = (*label, (fallback, key[:6]))
        found.append((label, members[key]))
    return sorted(found, key=lambda group: _natural_order(group[0]))


def varied_settings(runs: list[Finished]) -> list[str]:
    """The typed settings that differ between `runs`, and then any others that tell more of them apart."""
    typed = dict.fromkeys(name for run in runs for name in run.settings.overrides)
    varied = [name for name in typed if _count_labels(runs, [name]) > 1]
    groups = ("scenario", "system", "channel", "agent")
    others = dict.fromkeys([*groups, *(name for run in runs for name in flatten(run.config))])
    return _with_telling(varied, [name for name in others if not name.startswith(UNREADABLE)], runs)


def describe(settings: Settings) -> str:
    """A label as text, such as "set_04, replay=false"."""
    words = []
    for name, value in settings:
        if name in SELF_EXPLAINING:
            words.append(value)
        else:
            words.append(f"{name.removeprefix('agent.')}={value}")
    return ", ".join(words)


def _telling_names(members: list[list[Finished]], groups: Sequence[str]) -> list[str]:
    """The typed settings that vary between the groups, then any others that tell more of them apart."""
    firsts = [own[0] for own in members]
    typed = [name for run in firsts for name in run.settings.overrides]
    names = []
    for name in _within(groups, typed):
        is_shared_within_groups = all(_count_labels(own, [name]) == 1 for own in members)
        if is_shared_within_groups and _count_labels(firsts, [name]) > 1:
            names.append(name)
    resolved = [name for run in firsts for name in flatten(run.config)]
    others = [name for name in _within(groups, [*groups, *resolved]) if name not in UNREADABLE]
    return _with_telling(names, others, firsts)


def _with_telling(names: list[str], others: list[str], runs: list[Finished]) -> list[str]:
    """`names`, and each of the `others` that tells more of the `runs` apart."""
    for name in others:
        if _count_labels(runs, [*names, name]) > _count_labels(runs, names):
            names = [*names, name]
    return names


def _within(groups: Sequence[str], names: list[str]) -> list[str]:
    """Each of `names` that is one of `groups` or a setting in one, once, unless it is incidental."""
    prefixes = tuple(f"{group}." for group in groups)
    inside = [name for name in dict.fromkeys(names) if name in groups or name.startswith(prefixes)]
    return [name for name in inside if name not in INCIDENTAL]


def _label(run: Finished, names: list[str]) -> Settings:
    return tuple((name, run.value(name)) for name in names)


def _rounded(labels: list[Settings]) -> list[Settings]:
    """The `labels`, which all have the same settings, with as few digits as keep them apart."""
    for digits in range(DIGITS, 17):
        short = [tuple((name, _with_digits(value, digits)) for name, value in label) for label in labels]
        if len(set(short)) == len(set(labels)):
            return short
    return labels


def _with_digits(value: str, digits: int) -> str:
    """Whole numbers, and those that someone may have typed, stay as they are."""
    if not re.fullmatch(r"-?\d+\.\d{6,}(e[-+]?\d+)?", value):
        return value
    return f"{float(f'{float(value):.{digits}g}'):.{max(digits, 6)}g}"


def _count_labels(runs: list[Finished], names: list[str]) -> int:
    return len({_label(run, names) for run in runs})


def _natural_order(label: Settings) -> list[list[tuple[str, float]]]:
    return [words_and_numbers(value) for _, value in label]


def as_number(value: str) -> float | None:
    """The number that a setting's value stands for. A list such as [0.3] or [0.3, 0.3] stands for one too."""
    try:
        [number] = {float(item) for item in value.strip("[]").split(",")}
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def words_and_numbers(text: str) -> list[tuple[str, float]]:
    """Sorts 6x3 before 20x10, and 1e-05 before 0.001."""
    pieces = re.findall(r"(\D*)(\d+\.?\d*(?:e[-+]?\d{1,2}\b)?)?", text)
    return [(word, float(number or 0)) for word, number in pieces]
