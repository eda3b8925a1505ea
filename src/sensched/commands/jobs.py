"""What every command does around its own work: settings, messages, progress and failures."""

import contextlib
import logging
import math
import shlex
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig
from rich import progress as bars
from rich.console import Console
from threadpoolctl import threadpool_limits

from sensched import compat, limits
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.commands.hydra_config import run_config
from sensched.commands.searches import is_search
from sensched.report.identity import flatten
from sensched.report.terminal import say
from sensched.settings.run_config import OF_ONE_COMMAND, RunConfig
from sensched.storage.runs import ANALYSIS, CONFIG, FAILURE, REFUSAL, RESULTS, InUse, Run
from sensched.targets import TARGET
from sensched.tasks.damaged_results import set_damaged_results_aside

log = logging.getLogger(__name__)

# These are the user's to mend, so they are shown without a traceback.
EXPECTED_ERRORS = (InputError, OSError, MemoryError)
TRIAL_LOCK = ".trial.lock"


@dataclass(frozen=True)
class Job:
    """One run of a command. A sweep has a job for each combination of its values.

    Attributes:
        config: all settings. A dictionary of them will do too.
        folder: where its output goes.
        in_sweep: whether the command was given -m.
        in_search: whether a sweeper such as Optuna's chooses the sweep's values by the jobs' results.
    """

    config: RunConfig
    folder: Path
    in_sweep: bool
    in_search: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.config, RunConfig):
            vars(self)["config"] = RunConfig.from_dict(self.config)

    def result_of(self, results: Results) -> float:
        """What the job gives back to Hydra. A search is not told the cost that gets reported."""
        if self.in_search and results.objective is not None:
            return results.objective
        return results.reference.average_cost

    def given(self, *groups: str) -> list[str]:
        """The settings that were given within `groups`."""
        return self.config.typed(*groups)

    def extension_settings(self) -> list[str]:
        """Those that were given, apart from the names of its class. `extension=none` names no class."""
        naming = ("extension", f"extension.{TARGET}") if self.config.extension else ()
        return [name for name in self.given("extension") if name not in naming]

    def refuse(self, reason: str, *groups: str) -> None:
        """Raise an InputError if a setting within `groups` was given. `reason` follows its name."""
        if given := self.given(*groups):
            raise InputError(f"{given[0]} {reason}")

    def ignore(self, command: str, *groups: str) -> None:
        """Only warn of settings that do no harm, so that one list of them can serve several commands."""
        if given := self.given(*groups):
            log.warning("%s does not read %s", command, ", ".join(given))

    def applied_to(self, saved: Mapping[str, Any], names: Iterable[str]) -> RunConfig:
        """A saved config, with this job's values for the settings `names`."""
        return RunConfig.from_dict(saved).updated(self.config, names)

    @contextlib.contextmanager
    def progress(self) -> Iterator[Progress]:
        """One bar that goes away. Jobs of a sweep may share a terminal, so they draw none."""
        console = Console(stderr=True)
        if self.in_sweep or not console.is_terminal:
            yield silent
            return
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
        )
        with bars.Progress(*columns, bars.TimeElapsedColumn(), console=console, transient=True) as bar:
            # A little more than 1, because a full bar would stop its clock before the next stage.
            task = bar.add_task("starting", total=1.0001)
            yield lambda description, share: bar.update(task, description=description, completed=share)


def run_job(work: Callable[[Job], float | None], composed: DictConfig) -> float | None:
    """Do a command's `work` with the settings that Hydra has `composed`, and return its result.

    Alone, bad input ends the program. In a sweep any failure is recorded, and costs infinity.
    """
    from filelock import FileLock

    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN or not is_search(hydra.sweeper):
        return _run_job(work, composed, in_search=False)
    # Trials with the same values share a folder. The later one waits, and then reuses the result.
    with FileLock(Path(hydra.runtime.output_dir) / TRIAL_LOCK):
        return _run_job(work, composed, in_search=True)


def _run_job(work: Callable[[Job], float | None], composed: DictConfig, in_search: bool) -> float | None:
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    in_sweep = hydra.mode == RunMode.MULTIRUN
    overrides = _by_name(hydra.overrides.task)
    _show_warnings()
    for name in (FAILURE, REFUSAL):
        (folder / name).unlink(missing_ok=True)
    try:
        config = _for_command(hydra.job.name, run_config(composed, overrides))
        limits.check_all(flatten(dict(config)))
        if in_sweep:
            set_damaged_results_aside(folder)
        with threadpool_limits(limits.size("threads", config.threads)):
            return work(Job(config, folder, in_sweep, in_search))
    except KeyboardInterrupt as interruption:
        if hydra.job.name == "train" and not in_sweep:
            _note_how_to_resume(interruption, str(composed.get("resume") or short_path(folder)))
        raise
    except Exception as error:
        if in_sweep:
            _record_failure(error, folder, overrides)
            return math.inf
        if isinstance(error, EXPECTED_ERRORS):
            raise SystemExit(f"error: {error}") from None
        raise
    finally:
        # Hydra makes the folder before the job runs, whether or not anything goes into it.
        with contextlib.suppress(OSError):
            folder.rmdir()


def _for_command(command: str, config: RunConfig) -> RunConfig:
    """Without the settings of other commands, so that a run does not record them."""
    others = [name for name in OF_ONE_COMMAND if name != command]
    if typed := config.typed(*others):
        raise InputError(f"{typed[0]} is for the command sensched {typed[0].split('.')[0]}")
    return RunConfig.from_dict({**config, **{name: {} for name in others}})


def short_path(path: Path) -> str:
    """A path as the user would type it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def say_how_to_report(folder: Path) -> None:
    """The last line of a command that leaves a run or a sweep in `folder`."""
    say(f"For tables and figures: sensched report {shlex.quote(short_path(folder))}")


def _by_name(overrides: Iterable[str]) -> dict[str, str]:
    values = {}
    for override in overrides:
        key, _, value = override.partition("=")
        values[key.lstrip("+~")] = value
    return values


def _note_how_to_resume(interruption: KeyboardInterrupt, folder: str) -> None:
    if (Path(folder).expanduser() / CONFIG).exists():
        interruption.add_note(f"go on with: sensched train resume={shlex.quote(folder)}")


def _record_failure(error: Exception, folder: Path, overrides: dict[str, str]) -> None:
    if isinstance(error, EXPECTED_ERRORS):
        cause = str(error)
        details = ""
    else:
        cause = "".join(traceback.format_exception_only(error)).strip()
        details = "".join(traceback.format_exception(error))
    run = Run(folder)
    # A run that is finished or under way in this folder has not failed. Only the job was refused.
    taken = isinstance(error, InUse) or run.has(RESULTS) or run.has(ANALYSIS)
    record = {"error": cause, "traceback": details, "overrides": overrides, "time": time.time()}
    run.write(REFUSAL if taken else FAILURE, record)
    print(f"{folder.name}: failed: {cause}", file=sys.stderr, flush=True)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the progress bar puts its own stream in place.
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


def _show_warnings() -> None:
    logger = logging.getLogger("sensched")
    logger.handlers = [_Warnings(logging.WARNING)]
    logger.propagate = False


compat.keep_old_names(__name__)
