"""The results of a run or a sweep as pandas DataFrames, for tables and figures of the user's own."""

import logging
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from sensched.analysis.scoring.results import AGENT, OF_SENSORS
from sensched.checks import InputError, some
from sensched.report.identity import REDRAWN, Finished, were_redrawn
from sensched.report.labels import as_number, varied_settings
from sensched.report.study import read_jobs

log = logging.getLogger(__name__)

Row = dict[str, Any]

SENSOR_COLUMNS = dict(zip(OF_SENSORS, ("error", "coverage", "mean_age", "peak_age")))
NO_COLUMNS = ("table", "slotframe", *OF_SENSORS)


def load_results(folder: str | Path, by: Literal["policy", "episode", "sensor"] = "policy") -> Any:
    """The results in a folder, as a pandas DataFrame. A job that has none is left out with a warning.

    Each row begins with its `job`, a column for each setting that varied, and its `policy`. Numbers stay
    numbers, and a list such as [0.3] becomes one.

    Args:
        folder: a run, a sweep, or any folder of runs.
        by: what a row stands for, in each job.
            With "policy", it has the scores of results.json, the `floor` and the `lower_bound`. Its `cost`
            is the one to use: exact where that is known, infinite if it diverges, and else `average_cost`.
            With "episode", it has the metrics of history.json, and any `validation_cost`.
            With "sensor", it has a policy's `mean_age` and `peak_age` for one `sensor`, in slots. The peak
            age is the mean of the ages just before the arrivals. On a recording there are also the
            sensor's `error` and `coverage`.

    Returns:
        The DataFrame.
    """
    import pandas

    rows_of = {"policy": _policy_rows, "episode": _episode_rows, "sensor": _sensor_rows}.get(by)
    if rows_of is None:
        raise InputError(f'by must be "policy", "episode" or "sensor", not {by!r}')
    jobs, problems = read_jobs(Path(folder).expanduser().absolute())
    if problems:
        causes = some([f"{job} ({cause})" for job, cause in problems.items()], 3)
        log.warning("these jobs have no results, and are left out: %s", causes)
    if were_redrawn(jobs.values()):
        log.warning(REDRAWN)
    names = varied_settings(list(jobs.values()))
    settings = {name: _typed([run.value(name) for run in jobs.values()]) for name in names}
    rows = [
        {"job": job} | {name: settings[name][place] for name in names} | row
        for place, (job, run) in enumerate(jobs.items())
        for row in rows_of(run)
    ]
    if not rows:
        raise InputError(f"{folder}: no job there has results by {by}")
    return pandas.DataFrame(rows)


def _typed(values: list[str]) -> list[Any]:
    """One setting's values: all numbers, all truth values, or else text. A job may lack the setting."""
    given = [value for value in values if value != "default"]
    if set(given) <= {"true", "false"}:
        return [{"true": True, "false": False}.get(value) for value in values]
    if all(as_number(value) is not None for value in given):
        return [int(value) if value.isdecimal() else as_number(value) for value in values]
    return values


def _policy_rows(run: Finished) -> Iterator[Row]:
    results = run.scores
    for name, score in results.policies.items():
        cost = math.inf if score.diverges else score.best_known().average_cost
        scores = {key: value for key, value in asdict(score).items() if key not in NO_COLUMNS}
        if score.diverges:
            scores |= {key: math.inf for key in ("excess", "gap") if scores[key] is not None}
        of_run = {key: getattr(results, key) for key in ("paired_with", "floor", "lower_bound")}
        seconds = run.training.seconds if name == AGENT else None
        row = {"policy": name, "cost": cost} | scores | of_run | {"training_seconds": seconds}
        yield {key: math.nan if value is None else value for key, value in row.items()}


def _episode_rows(run: Finished) -> Iterator[Row]:
    """Episode 0 stands for the validation before training."""
    metrics = dict(enumerate(run.history, 1))
    validation = run.training.validation
    for episode in sorted({*metrics, *validation}):
        row = {"policy": AGENT, **metrics.get(episode, {}), "episode": episode}
        yield row | {"validation_cost": validation.get(episode, math.nan)}


def _sensor_rows(run: Finished) -> Iterator[Row]:
    names = run.run.scenario.knowledge.names
    for policy, score in run.scores.policies.items():
        known = {column: values for key, column in SENSOR_COLUMNS.items() if (values := getattr(score, key))}
        for place, sensor in enumerate(names if known else ()):
            yield {"policy": policy, "sensor": sensor} | {column: own[place] for column, own in known.items()}
