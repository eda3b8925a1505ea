"""Old functions that took a run's config as a plain dictionary."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sensched.analysis.progress import Progress
from sensched.checks import InputError, whole
from sensched.problem.scenario import Scenario
from sensched.settings.run_config import RunConfig, as_plain
from sensched.storage.runs import Run
from sensched.tasks.trained_run import TrainedRun
from sensched.tasks.training import origin_of, train_in_folder


@dataclass(frozen=True)
class Recipe:
    """The settings that a `Session` reads."""

    agent: dict[str, Any]
    episodes: int
    seed: int
    accelerator: str
    threads: int
    trainer: dict[str, Any]
    callbacks: dict[str, Any]
    logger: Any
    validation: dict[str, Any]

    @property
    def total_episodes(self) -> int:
        return vars(RunConfig)["total_episodes"].fget(self)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Recipe":
        given = cls(**{field.name: config[field.name] for field in fields(cls)})
        for name in ("trainer", "callbacks", "validation"):
            if not isinstance(config[name], Mapping):
                raise InputError(f"{name} must map names to settings, not be {config[name]!r}")
        seed, threads = whole("seed", given.seed, 0), whole("threads", given.threads)
        return replace(given, episodes=given.total_episodes, seed=seed, threads=threads)


def written_config(config: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    return as_plain(config | origin_of(scenario))


def train_in(
    run: Run,
    scenario: Scenario,
    config: Mapping[str, Any],
    saved: dict[str, Any],
    progress: Progress,
    fork: bool = False,
) -> TrainedRun:
    origin = origin_of(scenario)
    used = RunConfig.from_dict(origin | dict(config))
    return train_in_folder(run, scenario, used, RunConfig.from_dict(origin | saved), progress, fork)
