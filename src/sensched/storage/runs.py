"""Run folders: what they hold, and how a process gets one to itself."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from sensched import atomic
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.text import reading
from sensched.settings.run_config import TRIGGERS, RunConfig
from sensched.settings.scenario_names import named_by
from sensched.storage.monitor_file import MONITOR_FILE
from sensched.storage.scenario_file import SCENARIO_FILE, SLOT_SECONDS, digest, load_scenario, save_scenario
from sensched.storage.scheduler_file import SCHEDULER_FILE
from sensched.storage.versions import FORMATS, Kind, upgraded, write_json

CONFIG = "config.yaml"
SCENARIO = SCENARIO_FILE
RESULTS = "results.json"
HISTORY = "history.json"
ANALYSIS = "analysis.json"
SEARCH = "search.json"
FAILURE = "failure.json"
CURVE = "learning_curve.png"
CHECKPOINT = "checkpoints/last.ckpt"
# These stand in for a scheduler file that cannot be written, or cannot be run without the user's code.
SNAPSHOT = "agent.pt"
BEHAVIOUR = "behaviour.npz"
LOCK = ".lock"
# What a run had finished waits in this folder while it is resumed.
EARLIER = "before_resume"
# Takes the place of FAILURE if the job's folder already holds a run, which has not failed.
REFUSAL = "refused.json"
RUN_FILES = (CONFIG, RESULTS, SCENARIO, HISTORY, CURVE, CHECKPOINT, SCHEDULER_FILE, SNAPSHOT, BEHAVIOUR)

# These documents have versions of their own, as a scenario has. All others have `RUN_FORMAT`.
UPGRADED: dict[str, Kind] = {CONFIG: "config", HISTORY: "history"}
RUN_FORMAT = 2
# A document without its key is not ours.
NEEDED_KEYS = {CONFIG: "overrides", RESULTS: "policies", HISTORY: "episodes"}


class InUse(InputError):
    """Another process has the folder."""


class _Dumper(yaml.SafeDumper):
    """Quotes text that starts like a number: our reader takes more forms for numbers than PyYAML's."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        numeric = text[:1] in "0123456789+-."
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"' if numeric else None)


_Dumper.add_representer(str, _Dumper.represent_text)


@dataclass(frozen=True)
class Run:
    folder: Path

    @property
    def checkpoint(self) -> Path:
        return self.folder / CHECKPOINT

    @property
    def scheduler(self) -> Path:
        return self.folder / SCHEDULER_FILE

    @property
    def config(self) -> RunConfig:
        """Read anew each time, since resuming replaces it."""
        return RunConfig.from_dict(self.read(CONFIG))

    @cached_property
    def scenario(self) -> Scenario:
        scenario = load_scenario(self.folder / SCENARIO)
        return named_by(self.read(CONFIG), scenario) if self.has(CONFIG) else scenario

    def scenario_with(self, extension: Any) -> Scenario:
        """The scenario, with the class or dotted name that a caller gives for its `extension`, if any."""
        if extension is None:
            return self.scenario
        return load_scenario(self.folder / SCENARIO, extension=extension).named(self.scenario.name)

    @property
    def agent_file(self) -> Path | None:
        """The file that holds the trained agent, if there is one."""
        return next(
            (self.folder / name for name in (SCHEDULER_FILE, SNAPSHOT, MONITOR_FILE) if self.has(name)), None
        )

    @cached_property
    def scenario_digest(self) -> str:
        """The scenario's digest, found without solving any filter."""
        return digest(
            {name: part for name, part in self.read(SCENARIO).items() if name not in ("format", SLOT_SECONDS)}
        )

    @property
    def is_of_triggers(self) -> bool:
        """Whether `sensched triggers` has made it, or a later scoring of such a run."""
        return self.has(CONFIG) and self.config.agent.get("kind") == TRIGGERS

    def refuse_triggers(self) -> None:
        """For whatever needs a scheduling problem, which such a run does not hold."""
        if self.is_of_triggers:
            raise InputError(
                f"{self.folder} holds triggers, and no scheduler: it is for sensched.load_monitor, "
                "sensched evaluate and sensched report"
            )

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def read(self, name: str) -> dict[str, Any]:
        """One of the run's documents, in the present format."""
        with reading(self.folder / name) as path:
            document = read_document(path)
            check_format(document, _format_of(name))
            if not isinstance(document, dict) or NEEDED_KEYS.get(name, "format") not in document:
                raise InputError("the file is damaged, or sensched did not write it")
            return upgraded(UPGRADED[name], document) if name in UPGRADED else document

    def is_newer(self, name: str) -> bool:
        """Whether a later sensched wrote the document. One that may not be read raises an OSError."""
        with suppress(InputError, UnicodeError, TypeError, KeyError):
            return bool(read_document(self.folder / name)["format"] > _format_of(name))
        return False

    def write(self, name: str, document: Mapping[str, Any]) -> None:
        content = {key: value for key, value in document.items() if key != "format"}
        if name == CONFIG:
            content = {"format": _format_of(name)} | content
            text = yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
            atomic.write_text(self.folder / name, text)
        else:
            write_json(self.folder / name, _format_of(name), content)

    def begin(self, config: Mapping[str, Any], scenario: Scenario) -> None:
        """The config comes first: it marks the folder as a run's, and the scenario follows from it."""
        self.write(CONFIG, config)
        save_scenario(scenario, self.folder / SCENARIO)

    @contextmanager
    def beginning(self, config: Mapping[str, Any], scenario: Scenario) -> Iterator[None]:
        """Wraps the checks before training. If they fail, the folder stays as it was.

        A new run is written before them, so that it can be resumed however early it is killed.
        """
        fresh = not self.has(CONFIG)
        if fresh:
            self.begin(config, scenario)
        try:
            yield
        except Exception:
            if fresh:
                (self.folder / SCENARIO).unlink()
                (self.folder / CONFIG).unlink()
            raise
        if not fresh:
            self._set_aside()
            self.begin(config, scenario)

    def finish(self, results: dict[str, Any]) -> None:
        """The results come last, because they mark the run as finished."""
        self.write(RESULTS, results)
        shutil.rmtree(self.folder / EARLIER, ignore_errors=True)

    def _set_aside(self) -> None:
        """No scheduler or result may stand beside a config that it was not trained under."""
        earlier = self.folder / EARLIER
        if (self.has(RESULTS) or self.agent_file) and not (earlier / CONFIG).exists():
            earlier.mkdir(exist_ok=True)
            for name in filter(self.has, (SCENARIO, CONFIG)):
                shutil.copyfile(self.folder / name, earlier / name)
        for name in filter(self.has, (RESULTS, SCHEDULER_FILE, SNAPSHOT, BEHAVIOUR, HISTORY, CURVE)):
            if earlier.exists() and not (earlier / name).exists():
                (self.folder / name).replace(earlier / name)
            (self.folder / name).unlink(missing_ok=True)

    def refuse_to_overwrite(self, *names: str, advice: str = "") -> None:
        for name in names:
            if self.has(name):
                raise InputError(f"{self.folder} already holds {name}: choose another hydra.run.dir{advice}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock if the process is killed, so it never goes stale."""
        from filelock import FileLock, Timeout

        try:
            lock = FileLock(self.folder / LOCK).acquire(blocking=False)
        except Timeout:
            raise InUse(f"{self.folder} is in use by another run") from None
        with lock:
            try:
                yield
            finally:
                if not self.has(CONFIG):
                    with suppress(OSError):
                        (self.folder / LOCK).unlink()


def find_runs(folder: Path) -> list[Run]:
    """The run in `folder`, or else all those below it, finished or not.

    A run that is linked twice counts once.
    """
    if (folder / CONFIG).is_file():
        return [Run(folder)]
    found = [Run(parent) for parent, files in walk(folder) if CONFIG in files or FAILURE in files]
    if not found:
        raise InputError(f"{folder} holds no run" if folder.is_dir() else f"there is no folder {folder}")
    return sorted(found, key=lambda run: run.folder)


def walk(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder below `folder` with its files, once. A real folder goes before a link to it."""
    visited = {folder.resolve()}
    for parent, children, files in os.walk(folder, followlinks=True):
        names = sorted(children, key=lambda name: (Path(parent, name).is_symlink(), name))
        children.clear()
        for name in names:
            real = Path(parent, name).resolve()
            # Hydra's own .hydra/config.yaml is no run.
            if name not in (EARLIER, ".hydra") and real not in visited:
                visited.add(real)
                children.append(name)
        yield Path(parent), files


def _format_of(name: str) -> int:
    if name in UPGRADED:
        return FORMATS[UPGRADED[name]]
    return SCENARIO_FORMAT if name == SCENARIO else RUN_FORMAT
