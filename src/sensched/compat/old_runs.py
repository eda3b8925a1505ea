"""Old functions that took a run's config as a plain dictionary."""

from collections.abc import Mapping
from typing import Any

from sensched.analysis.progress import Progress
from sensched.problem.scenario import Scenario
from sensched.settings.plain_data import as_plain
from sensched.settings.run_config import RunConfig
from sensched.storage.runs import Run
from sensched.tasks.trained_run import TrainedRun
from sensched.tasks.training import origin_of
from sensched.tasks.training_runs import train_in_folder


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
