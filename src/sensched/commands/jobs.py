"""What every command does around its own work: settings, messages, progress and failures."""

import contextlib
import copy
import logging
import math
import shlex
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from rich import progress as bars
from rich.console import Console
from threadpoolctl import threadpool_limits

from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError, whole
from sensched.commands.unused_settings import unread_settings
from sensched.storage.runs import ANALYSIS, CONFIG, FAILURE, REFUSAL, RESULTS, InUse, Run

log = logging.getLogger(__name__)

TRAINING = ("agent", "episodes", "seed", "trainer", "callbacks", "logger", "validation", "accelerator")


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    """Resolved and plain. Under `overrides` it has the settings that were given, as typed."""
    folder: Path
    in_sweep: bool

    def given(self, *groups: str) -> list[str]:
        """The settings that were given within `groups`."""
        return [name for name in self.config["overrides"] if name.split(".")[0] in groups]

    def refuse(self, reason: str, *groups: str) -> None:
        if given := self.given(*groups):
            raise InputError(f"{given[0]} {reason}")

    def ignore(self, command: str, *groups: str) -> None:
        """For settings that do no harm, so that one list of them can serve several commands."""
        if given := self.given(*groups):
            log.warning("%s does not read %s", command, ", ".join(given))

    def applied_to(self, saved: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        """A saved config, with this job's values for the settings `names`."""
        merged, own = copy.deepcopy(saved), self.config
        for name in names:
            *parents, last = name.split(".")
            source, target = own, merged
            for parent in parents:
                source, target = source.get(parent, {}), target.setdefault(parent, {})
            if last in source:
                target[last] = source[last]
            else:
                target.pop(last, None)
        return merged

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
            task = bar.add_task("starting", total=1.0001)
            yield lambda description, share: bar.update(task, description=description, completed=share)


def run_job(work: Callable[[Job], float | None], composed: DictConfig) -> float | None:
    """Alone, bad input ends the program. In a sweep any failure is recorded, and costs infinity."""
    hydra = HydraConfig.get()
    folder, in_sweep = Path(hydra.runtime.output_dir), hydra.mode == RunMode.MULTIRUN
    overrides = {
        name.lstrip("+~"): value for name, _, value in (item.partition("=") for item in hydra.overrides.task)
    }
    _show_warnings()
    for name in (FAILURE, REFUSAL):
        (folder / name).unlink(missing_ok=True)
    try:
        config = _resolved(composed) | {"overrides": overrides}
        for name in unread_settings(config, OmegaConf.to_yaml(composed)):
            log.warning("nothing reads the setting %s", name)
        with threadpool_limits(whole("threads", config["threads"])):
            return work(Job(config, folder, in_sweep))
    except KeyboardInterrupt as interruption:
        resumed = (
            (composed.get("resume") or shown(folder)) if hydra.job.name == "train" and not in_sweep else None
        )
        if resumed and (Path(str(resumed)).expanduser() / CONFIG).exists():
            interruption.add_note(f"go on with: sensched train resume={shlex.quote(str(resumed))}")
        raise
    except Exception as error:
        expected = isinstance(error, InputError | OSError | MemoryError)
        if not in_sweep:
            if expected:
                raise SystemExit(f"error: {error}") from None
            raise
        cause = str(error) if expected else "".join(traceback.format_exception_only(error)).strip()
        details = "" if expected else traceback.format_exc()
        # What is refused here is the job: a run that is finished or under way in its folder has not failed.
        taken = isinstance(error, InUse) or any((folder / name).exists() for name in (RESULTS, ANALYSIS))
        record = {"error": cause, "traceback": details, "overrides": overrides, "time": time.time()}
        Run(folder).write(REFUSAL if taken else FAILURE, record)
        print(f"{folder.name}: failed: {cause}", file=sys.stderr, flush=True)
        return math.inf
    finally:
        # Hydra makes the folder before the job runs, whether or not anything goes into it.
        with contextlib.suppress(OSError):
            folder.rmdir()


def shown(path: Path) -> str:
    """A path as the user would type it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _resolved(composed: DictConfig) -> Any:
    try:
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} is missing: add {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    for group in (
        "system",
        "channel",
        "radio",
        "agent",
        "evaluation",
        "optimum",
        "validation",
        "trainer",
        "logger",
    ):
        if not isinstance(config.get(group), dict):
            raise InputError(f"the group {group} must not be removed or replaced by a single value")
    return config | {name: config.get(name) or {} for name in ("baseline", "callbacks")}


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the progress bar puts its own stream in place.
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


def _show_warnings() -> None:
    logger = logging.getLogger("sensched")
    logger.handlers, logger.propagate = [_Warnings(logging.WARNING)], False
