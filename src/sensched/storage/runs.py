"""Run folders: what they hold, and how a process gets one to itself."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from sensched import atomic
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.readers.documents.loading import check_format, read_document
from sensched.readers.text import reading
from sensched.settings.defaults import default, kind_defaults, preset
from sensched.storage.json_files import write_json
from sensched.storage.scenario_file import digest, load_scenario, save_scenario
from sensched.storage.scheduler_file import SCHEDULER_FILE

RUN_FORMAT = 2
CONFIG, SCENARIO, RESULTS, HISTORY = "config.yaml", "scenario.json", "results.json", "history.json"
ANALYSIS, FAILURE, CURVE = "analysis.json", "failure.json", "learning_curve.png"
CHECKPOINT, LOCK = "checkpoints/last.ckpt", ".lock"
# What a run had finished waits here while it is resumed. A refusal concerns a job, not the run in its folder.
EARLIER, REFUSAL = "before_resume", "refused.json"
RUN_FILES = (CONFIG, RESULTS, SCENARIO, HISTORY, CURVE, CHECKPOINT, SCHEDULER_FILE)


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

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / SCENARIO)

    @cached_property
    def scenario_digest(self) -> str:
        """That of `files.scenarios`, without solving any filter."""
        return digest({name: part for name, part in self.read(SCENARIO).items() if name != "format"})

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def read(self, name: str) -> dict[str, Any]:
        with reading(self.folder / name) as path:
            document = read_document(path)
            needed = {CONFIG: "overrides", RESULTS: "policies", HISTORY: "episodes"}.get(name, "format")
            check_format(document, RUN_FORMAT)
            if not isinstance(document, dict) or needed not in document:
                raise InputError("the file is damaged, or sensched did not write it")
            return _upgraded(document) if name == CONFIG else document

    def write(self, name: str, document: dict[str, Any]) -> None:
        if name == CONFIG:
            text = yaml.dump(
                {"format": RUN_FORMAT} | document | {"format": RUN_FORMAT},
                Dumper=_Dumper,
                sort_keys=False,
                allow_unicode=True,
            )
            atomic.write_text(self.folder / name, text)
        else:
            write_json(self.folder / name, RUN_FORMAT, document)

    def begin(self, config: dict[str, Any], scenario: Scenario) -> None:
        """The config comes first: it marks the folder as a run's, and the scenario follows from it."""
        self.write(CONFIG, config)
        save_scenario(scenario, self.folder / SCENARIO)

    @contextmanager
    def beginning(self, config: dict[str, Any], scenario: Scenario) -> Iterator[None]:
        """Begin around the checks before training, which leave the folder as it was if they fail.

        A new run is written before them, so that it can be resumed however early it is killed.
        """
        if fresh := not self.has(CONFIG):
            self.begin(config, scenario)
        try:
            yield
        except Exception:
            for name in (SCENARIO, CONFIG) if fresh else ():
                (self.folder / name).unlink()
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
        if (self.has(RESULTS) or self.has(SCHEDULER_FILE)) and not (earlier / CONFIG).exists():
            earlier.mkdir(exist_ok=True)
            for name in filter(self.has, (SCENARIO, CONFIG)):
                shutil.copyfile(self.folder / name, earlier / name)
        for name in filter(self.has, (RESULTS, SCHEDULER_FILE, HISTORY, CURVE)):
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
    found, visited = [], {folder.resolve()}
    for parent, children, files in os.walk(folder, followlinks=True):
        # Hydra's own .hydra/config.yaml is no run.
        names = sorted(children, key=lambda name: (Path(parent, name).is_symlink(), name))
        children.clear()
        for name in (name for name in names if name not in (EARLIER, ".hydra")):
            if (real := Path(parent, name).resolve()) not in visited:
                visited.add(real)
                children.append(name)
        found += [Run(Path(parent))] * (CONFIG in files or FAILURE in files)
    if not found:
        raise InputError(f"{folder} holds no run" if folder.is_dir() else f"there is no folder {folder}")
    return sorted(found, key=lambda run: run.folder)


def _upgraded(config: dict[str, Any]) -> dict[str, Any]:
    """A config of format 1, with the settings that came later at the values that change nothing."""
    if config.get("format", 1) > 1:
        return config
    config = {name: default(name) for name in ("radio", "validation", "trainer", "callbacks")} | config
    for group in ("system", "channel"):
        config[group] = kind_defaults(group, config[group].get("kind")) | config[group]
    config["agent"] = kind_defaults("agent", config["agent"].get("kind")) | config["agent"]
    return config | {"logger": preset("logger")}
