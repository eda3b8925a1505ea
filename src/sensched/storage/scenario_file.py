"""Scenario files: the frozen ones that ship with the package, users' own, and the one in each run."""

import hashlib
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from sensched.checks import InputError, blame, call, choice
from sensched.problem.radio import Radio
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import Source
from sensched.problem.sources.recording import Recording
from sensched.readers.documents.loading import SCENARIO_FORMAT, read_document
from sensched.readers.plants.plant_file import read_processes
from sensched.readers.text import reading
from sensched.storage.channel_entries import read_channels
from sensched.storage.extension_entries import checked_entry, extension_entry, named_again, restored_extension
from sensched.storage.round_trip import check_storable
from sensched.storage.versions import to_json, write_json

SCENARIO_FILE = "scenario.json"
# It is no part of a digest, so that a run which lacks it still counts as one on the same recording.
SLOT_SECONDS = "slot_seconds"
SHIPPED = Path(__file__).parents[1] / "scenarios"


def load_scenario(source: str | Path, *, extension: Any = None, **settings: Any) -> Scenario:
    """Read a whole scenario.

    Args:
        source: a scenario file, a run folder, or the name of a scenario that ships with the package,
            such as "set_04".
        extension: the class of your own extension, of which the file holds only the name and the settings.
        settings: as for `read_processes`, such as `cost="lqg"` or `sends="measurements"`.

    Returns:
        The `Scenario`, with the file's radio and extension if it has them.
    """
    path = scenario_path(source)
    parts = (_timed(read_processes(path, **settings), path), read_channels(path), read_radio(path))
    entry = read_extension_entry(path)
    with blame(path) if entry else nullcontext():
        factory = restored_extension(entry) if extension is None else named_again(entry, extension)
        scenario = Scenario(*parts, factory)
    changes = [f"{name}={value}" for name, value in settings.items() if value is not None]
    return scenario.named(", ".join([str(source), *changes]))


def _timed(processes: list[Source], path: Path) -> list[Source]:
    """A recording, with the length of its slots."""
    first = processes[0]
    if not isinstance(first, Recording):
        return processes
    with reading(path) as file:
        seconds = read_document(file).get(SLOT_SECONDS)
        return [Recording(first.model, first.values, first.split, seconds), *processes[1:]]


def scenario_path(source: str | Path) -> Path:
    """The file that a shipped name, a run folder or a path stands for."""
    path = Path(source).expanduser()
    is_name = isinstance(source, str) and source.isidentifier()
    if is_name and (source in shipped_names() or not path.exists()):
        return frozen_path(str(source))
    return path / SCENARIO_FILE if path.is_dir() else path


def read_radio(path: str | Path) -> Radio:
    """The radio in a scenario file, or the paper's if it states none."""
    with reading(path) as file:
        document = read_document(file)
        if not isinstance(document, dict):
            return Radio()
        entry = document.get("radio") or {}
        if not isinstance(entry, dict):
            raise InputError("`radio` must map settings such as price and delay to their values")
        return call("radio", Radio, **entry)


def read_extension_entry(path: str | Path) -> Any:
    """What a scenario file says of its extension, or None."""
    with reading(path) as file:
        document = read_document(file)
        return checked_entry(document.get("extension")) if isinstance(document, dict) else None


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario as JSON, for `load_scenario`, or for `system=file channel=file`.

    Args:
        scenario: what to write. Of a channel model of your own, only the name and sizes are kept, and
            of an extension the name and settings.
        path: the file, which is replaced atomically.

    Raises:
        InputError: if a process or the radio is of a class of your own that a file cannot express.
    """
    check_storable(scenario.processes, scenario.radio)
    document = scenario_document(scenario)
    if scenario.recording is not None and scenario.recording.slot_seconds is not None:
        document[SLOT_SECONDS] = scenario.recording.slot_seconds
    write_json(Path(path), SCENARIO_FORMAT, document, indent=None)


def scenario_document(scenario: Scenario) -> dict[str, Any]:
    """The contents of a scenario file. The paper's radio is left out."""
    document = {"processes": process_entries(scenario.processes), "channels": scenario.channels.entry()}
    if not scenario.radio.is_papers:
        document["radio"] = scenario.radio.entry()
    if scenario.extension is not None:
        document["extension"] = extension_entry(scenario)
    return document


def scenario_digest(scenario: Scenario) -> str:
    """The same for two scenarios only if all their numbers are."""
    return digest(scenario_document(scenario))


def digest(document: Any) -> str:
    """A short fingerprint of anything that can be written as JSON."""
    return hashlib.sha256(to_json(document, None).encode()).hexdigest()[:16]


def process_entries(processes: Sequence[Source]) -> list[dict[str, Any]]:
    return [process.entry() for process in processes]


def as_scenario(scenario: Any) -> Scenario:
    """A `Scenario` as it is, or the one that a path or a shipped name stands for."""
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str) and not hasattr(scenario, "__fspath__"):
        raise InputError(
            f"scenario must be a Scenario, a file or a name such as set_04, not {scenario!r:.80}"
        )
    return load_scenario(scenario)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.json"))


def frozen_path(name: str) -> Path:
    """The file of a shipped scenario, such as "set_04"."""
    return SHIPPED / f"{choice('the name of a frozen scenario', name, shipped_names())}.json"
