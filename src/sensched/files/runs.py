"""Run folders: what they hold, and how a process gets one to itself."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from sensched import atomic
from sensched.checks import InputError
from sensched.files.documents import check_format, read_document, write_json
from sensched.files.scenarios import load_scenario, save_scenario
from sensched.files.schedulers import SCHEDULER_FILE
from sensched.files.text import reading
from sensched.model.scenario import Scenario

RUN_FORMAT = 1
CONFIG, SCENARIO, RESULTS, HISTORY = "config.yaml", "scenario.json", "results.json", "history.json"
ANALYSIS, FAILURE, CURVE = "analysis.json", "failure.json", "learning_curve.png"
CHECKPOINT, LOCK = "checkpoints/last.ckpt", ".lock"
RUN_FILES = (CONFIG, RESULTS, SCENARIO, HISTORY, CURVE, CHECKPOINT, SCHEDULER_FILE)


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

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def read(self, name: str) -> dict[str, Any]:
        with reading(self.folder / name) as path:
            document = read_document(path)
            needed = {CONFIG: "overrides", RESULTS: "policies", HISTORY: "episodes"}.get(name, "format")
            check_format(document, RUN_FORMAT)
            if not isinstance(document, dict) or needed not in document:
                raise InputError("the file is damaged, or sensched did not write it")
            return document

    def write(self, name: str, document: dict[str, Any]) -> None:
        if name == CONFIG:
            text = yaml.dump(
                {"format": RUN_FORMAT, **document}, Dumper=_Dumper, sort_keys=False, allow_unicode=True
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
            (self.folder / RESULTS).unlink(missing_ok=True)
            self.begin(config, scenario)

    def refuse_to_overwrite(self, *names: str, advice: str = "") -> None:
        for name in names:
            if self.has(name):
                raise InputError(f"{self.folder} already holds {name}: choose another hydra.run.dir{advice}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock if the process is killed, so it never goes stale."""
        try:
            lock = FileLock(self.folder / LOCK).acquire(blocking=False)
        except Timeout:
            raise InputError(f"{self.folder} is in use by another run") from None
        with lock:
            try:
                yield
            finally:
                if not self.has(CONFIG):
                    with suppress(OSError):
                        (self.folder / LOCK).unlink()


def find_runs(folder: Path) -> list[Run]:
    """The run in `folder`, or else all those below it, finished or not."""
    if (folder / CONFIG).is_file():
        return [Run(folder)]
    folders = sorted({path.parent for name in (CONFIG, FAILURE) for path in folder.rglob(name)})
    if not folders:
        raise InputError(f"{folder} holds no run" if folder.is_dir() else f"there is no folder {folder}")
    return [Run(path) for path in folders]
