"""All the settings of one run, as its config.yaml holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypedDict

from sensched.checks import InputError

Section = dict[str, Any]
"""The arguments of a part. Which there are depends on its `kind` or `_target_`, and the part checks them."""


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
        return str(self.agent["name"])
