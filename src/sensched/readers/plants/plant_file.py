"""Processes from users' plant files."""

import logging
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from sensched.checks import InputError, blame, listed
from sensched.problem.scenario import check_size
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.documents.variables import Variables
from sensched.readers.plants.conversion import AGE_NAMES, SAMPLE_TIME_NAMES, source_from
from sensched.readers.plants.workspaces import numbers_of, plants_of
from sensched.readers.text import reading

log = logging.getLogger(__name__)

SETTINGS = ("time", "sample_time", *"WVBQR", "cost", "sends", "ignore")
# What a file may state once, beside its list of processes.
SHARED_NAMES = ("time", *SAMPLE_TIME_NAMES, *"wvqr", "cost", "sends")
LISTED_NAMES = {*"abcdeg", "name", "weight", "source", "file", "costs", *AGE_NAMES, *SHARED_NAMES}


def read_processes(path: str | Path, **settings: Any) -> list[Any]:
    """Read the plants in a YAML, JSON, .npz, MATLAB or Octave file.

    Args:
        path: the file.
        settings: take the place of what it says. They are those of conf/system/file.yaml: `time`,
            `sample_time`, `W`, `V`, `cost`, `B`, `Q`, `R`, `sends` and `ignore`. A matrix may
            also be the name of a variable in the file.

    Returns:
        A `Process`, `Loop` or `Age` for each plant.
    """
    if unknown := [name for name in settings if name not in (*SETTINGS, "name", "weight")]:
        raise InputError(f"there is no setting {unknown[0]}; the settings are {', '.join(SETTINGS)}")
    return _read(path, {key: value for key, value in settings.items() if value is not None}, follow=True)


def _read(path: str | Path, settings: dict[str, Any], follow: bool) -> list[Any]:
    with reading(path) as file:
        entries, in_list = _entries(read_document(file))
        if not in_list:
            entries = plants_of(entries[0], file.name.split(".")[0], ".mat" in file.name.lower())
        check_size(len(entries), 1)
        processes = []
        for position, entry in enumerate(entries):
            name = str(entry.get("name") or "").strip()
            for ignored in listed(settings.get("ignore", [])):
                entry.values.pop(entry.spelling(str(ignored)) or "", None)
            with (
                blame(f"process {position}" + f" ({name})" * bool(name))
                if in_list or entries[1:]
                else nullcontext()
            ):
                if follow and in_list and "file" in entry:
                    processes += _read(file.parent / str(entry.get("file")), _given(entry) | settings, False)
                    continue
                if in_list and (unknown := [key for key in entry.values if key.lower() not in LISTED_NAMES]):
                    log.warning("%s: ignoring %s", name or "a process", ", ".join(unknown))
                processes.append(source_from(entry, {"name": name} | settings, in_list))
        return processes


def _entries(document: Any) -> tuple[list[Variables], bool]:
    """The plants in a document, and whether they stood in a list or under names of their own."""
    top = Variables(document if isinstance(document, dict) else {})
    if "A" in top or (numbers_of(top) and "processes" not in top):
        return [top], False
    if "processes" in top:
        check_format(document, SCENARIO_FORMAT)
        document = top.get("processes")
    if not (plants := _plants_in(document)):
        raise InputError(
            f"found no matrix A or list `processes` among: {', '.join(list(top.values)[:12]) or 'nothing'}. "
            "From a MATLAB ss object, save the matrices of [A, B, C, D] = ssdata(sys)"
        )
    shared = {key: value for key, value in top.values.items() if key.lower() in SHARED_NAMES}
    for plant in plants:
        plant.values |= {key: value for key, value in shared.items() if key not in plant}
    return plants, True


def _plants_in(value: Any, name: str = "") -> list[Variables]:
    """One plant, a list of plants, or a mapping whose keys name them."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return [Variables(item) for item in value]
    if not isinstance(value, dict):
        return []
    if "A" in (plant := Variables(value)) or "file" in plant:
        return [plant if "name" in plant else Variables({"name": name} | value)]
    return [plant for key, item in value.items() if key != "channels" for plant in _plants_in(item, key)]


def _given(entry: Variables) -> dict[str, Any]:
    given = {name: entry.get(name) for name in ("time", *"WVBQR", "name", "weight", "cost", "sends")}
    given["sample_time"] = entry.get(*SAMPLE_TIME_NAMES)
    return {name: value for name, value in given.items() if value is not None}
