"""All the settings of one run: the one form that commands, `sensched.train` and saved runs share."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensched.checks import InputError, whole
from sensched.settings.defaults import Section as Section
from sensched.settings.defaults import choices
from sensched.targets import TARGET, is_named, last_word, name_of

# The settings by what they concern. Commands, their help and the rules for resuming all go by these.
PROBLEM_GROUPS = ("system", "channel", "radio", "extension")
PROBLEM = ("scenario", "scenario_seed", *PROBLEM_GROUPS)
TRAINING = ("agent", "episodes", "seed", "trainer", "callbacks", "logger", "validation", "accelerator")
SCORING = ("baseline", "evaluation", "optimum")
TRIGGERS = "triggers"
# Each holds the settings of the command of that name alone.
OF_ONE_COMMAND = (TRIGGERS, "report")
LOGGED = ("agent", *PROBLEM_GROUPS, TRIGGERS, "trainer", "seed", "scenario_seed", "episodes")


@dataclass(frozen=True)
class RunConfig(Mapping[str, Any]):
    """conf/config.yaml explains most attributes. Read as a mapping, it is the content of a run's config.yaml.

    Values are kept as they were given, and checked by the part that reads them. From Python, a part may be
    an object in place of its `_target_`. A new group is one more field; with a default, older runs need none.

    Attributes:
        overrides: the settings that were given on the command line, as they were typed.
        other: any further keys, such as those that an experiment adds or an evaluation records.
    """

    seed: int
    scenario_seed: int
    episodes: int
    resume: str | None
    run: str | None
    accelerator: str
    threads: int
    system: Section
    channel: Section
    radio: Section
    agent: Section
    baseline: Section
    trainer: Section
    callbacks: Section
    logger: Any
    validation: Section
    evaluation: Section
    optimum: Section
    overrides: dict[str, str]
    scenario: str | None = None
    extension: Section = field(default_factory=dict)
    triggers: Section = field(default_factory=dict)
    report: Section = field(default_factory=dict)
    other: Section = field(default_factory=dict)

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> Self:
        for one in fields(cls):
            if one.type is Section and not isinstance(config.get(one.name, {}), Mapping):
                raise InputError(f"{one.name} must map names to settings, not be {config[one.name]!r}")
            if one.name not in config and one.default is one.default_factory is MISSING:
                raise InputError(f"the setting {one.name} is missing")
        other = {name: value for name, value in config.items() if name not in TOP_LEVEL}
        return cls(**{name: config[name] for name in TOP_LEVEL if name in config}, other=other)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name) if name in TOP_LEVEL else self.other[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*TOP_LEVEL, *self.other])

    def __len__(self) -> int:
        return len(TOP_LEVEL) + len(self.other)

    @property
    def agent_name(self) -> str:
        """A user's class goes by its own name, and not by that of the agent whose settings it takes."""
        name = self.agent.get("name")
        is_inherited = name in choices("agent") and "agent.name" not in self.overrides
        if is_named(self.agent) and (name is None or is_inherited):
            target = self.agent[TARGET]
            return last_word(target if isinstance(target, str) else name_of(target))
        return str(name)

    @property
    def total_episodes(self) -> int:
        """How many to train for. `trainer.max_epochs` is another name for `episodes`, and goes first."""
        epochs = self.trainer.get("max_epochs")
        return whole("episodes", self.episodes) if epochs is None else whole("trainer.max_epochs", epochs)

    def typed(self, *groups: str) -> list[str]:
        """The dotted names of the settings within `groups` that were given on the command line."""
        return [name for name in self.overrides if name.split(".")[0] in groups]

    def updated(self, source: Mapping[str, Any], names: Iterable[str]) -> Self:
        """A copy with the values that `source` has for these dotted names. One that it lacks is removed."""
        merged = copy.deepcopy(dict(self))
        for name in names:
            *parents, last = name.split(".")
            values, target = source, merged
            for parent in parents:
                values, target = values.get(parent, {}), target.setdefault(parent, {})
            if last in values:
                target[last] = values[last]
            else:
                target.pop(last, None)
        return self.from_dict(merged)


TOP_LEVEL = tuple(one.name for one in fields(RunConfig) if one.name != "other")


def as_plain(value: Any, key: str = "") -> Any:
    """Settings as data. An object leaves the name of its class, and a class or function its own."""
    if isinstance(value, Mapping):
        return {str(name): as_plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, timedelta):
        return {"seconds": value.total_seconds()}
    if isinstance(value, str | int | float | None):
        return value
    return name_of(value) if key == TARGET else {TARGET: name_of(value)}


def hyperparameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a logger shows, by dotted name, without those that are null."""
    return {name: value for group in LOGGED for name, value in _flattened(group, config.get(group))}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    # The keys of `channel.where` are columns of the user's file, and no settings.
    if isinstance(value, dict) and name != "channel.where":
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}", inner)
    elif value is not None:
        yield name, value
