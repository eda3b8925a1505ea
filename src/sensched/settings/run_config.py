"""All the settings of one run, as its config.yaml holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, Self, TypedDict

from sensched.checks import InputError
from sensched.settings.defaults import choices
from sensched.targets import TARGET, is_named, last_word, name_of

Section = dict[str, Any]
"""The arguments of a part. Which there are depends on its `kind` or `_target_`, and the part checks them."""


class Role(Enum):
    """Whether a run stands alone, is a job of a sweep, or is a trial of a search, which is a sweep too."""

    ALONE = auto()
    JOB = auto()
    TRIAL = auto()


class ValidationSection(TypedDict):
    every: int | None
    slots: int | None


class EvaluationSection(TypedDict):
    slots: int | None
    warmup: int | None
    seed: int


@dataclass(frozen=True)
class RunConfig:
    """conf/config.yaml explains most attributes.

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
    validation: ValidationSection
    evaluation: EvaluationSection
    optimum: Section
    overrides: dict[str, str]
    other: Section = field(default_factory=dict)

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> Self:
        names = [one.name for one in fields(cls) if one.name != "other"]
        if missing := [name for name in names if name not in config]:
            raise InputError(f"the setting {missing[0]} is missing")
        other = {name: value for name, value in config.items() if name not in names}
        return cls(**{name: config[name] for name in names}, other=other)

    def to_dict(self) -> dict[str, Any]:
        named = {name: value for name, value in vars(self).items() if name != "other"}
        return named | self.other

    @property
    def agent_name(self) -> str:
        """A user's class goes by its own name, and not by that of the agent whose settings it takes."""
        name = self.agent.get("name")
        is_inherited = name in choices("agent") and "agent.name" not in self.overrides
        if is_named(self.agent) and (name is None or is_inherited):
            target = self.agent[TARGET]
            return last_word(target if isinstance(target, str) else name_of(target))
        return str(name)
