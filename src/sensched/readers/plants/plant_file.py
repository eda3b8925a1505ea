"""Reads a file of plants: a list in sensched's own format, or a workspace of matrices."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from sensched.checks import InputError, blame
from sensched.problem.scenario import check_size
from sensched.problem.sources.protocol import Source
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.documents.variables import Variables
from sensched.readers.plants.conversion import AGE_NAMES, build_source
from sensched.readers.plants.other_spellings import in_usual_form
from sensched.readers.plants.settings import PlantSettings
from sensched.readers.plants.time_base import SAMPLE_TIME_NAMES
from sensched.readers.plants.workspaces import MATRICES, numbers_of, plants_of
from sensched.readers.text import reading

# The fields of `PlantSettings` that a config gives for all plants alike.
SETTINGS = ("time", "sample_time", "W", "V", "B", "Q", "R", "cost", "sends", "split", "ignore")
# What a file may state once, beside its list of processes.
SHARED_NAMES = ("time", *SAMPLE_TIME_NAMES, "w", "v", "q", "r", "cost", "sends", "split")
# All that a process in such a list may state.
DETAILS = ("name", "weight", "source", "file", "costs", "limit", "sensors", "recording")
LISTED_NAMES = {*MATRICES, "d", *DETAILS, *AGE_NAMES, *SHARED_NAMES}
# What a process that points to another file may say about the plants in it, beside the sample time.
PASSED_ON = ("time", "W", "V", "B", "Q", "R", "name", "weight", "cost", "sends", "split")


def read_processes(path: str | Path, **settings: Any) -> list[Any]:
    """Read the plants in a YAML, JSON, .npz, MATLAB or Octave file.

    Args:
        path: the file.
        settings: take the place of what it says. They are those of conf/system/file.yaml: `time`,
            `sample_time`, `W`, `V`, `cost`, `B`, `Q`, `R`, `sends`, `split` and `ignore`. A matrix may
            also be the name of a variable in the file.

    Returns:
        A `Process`, `Loop`, `SharedProcess` or `Age` for each plant.
    """
    for name in settings:
        if name not in (*SETTINGS, "name", "weight"):
            raise InputError(f"there is no setting {name}; the settings are {', '.join(SETTINGS)}")
    return _read(path, PlantSettings(**settings), follow_files=True)


def _read(path: str | Path, settings: PlantSettings, follow_files: bool) -> list[Source]:
    """With `follow_files`, a process in a list may stand for the plants of another file."""
    with reading(path) as file:
        plants, in_list, in_own_format = _plants_in_file(file, settings)
        check_size(len(plants), 1)
        one_of_several = in_list or len(plants) > 1
        sources = []
        for position, plant in enumerate(plants):
            name = str(plant.get("name") or "").strip()
            label = f"process {position} ({name})" if name else f"process {position}"
            for ignored in settings.ignored:
                plant.remove(ignored)
            with blame(label) if one_of_several else nullcontext():
                if follow_files and in_list and "file" in plant:
                    sources += _read_other_file(plant, file.parent, settings)
                    continue
                if in_list:
                    plant.warn_of_unknown(LISTED_NAMES, name or "a process")
                sources.append(build_source(plant, settings.with_defaults(name=name), in_own_format))
        return sources


def _read_other_file(entry: Variables, folder: Path, settings: PlantSettings) -> list[Source]:
    """The user's settings outrank what `entry` says, and that outranks the file to which it points."""
    stated = {name: entry.get(name) for name in PASSED_ON}
    settings = settings.with_defaults(sample_time=entry.get(*SAMPLE_TIME_NAMES), **stated)
    return _read(folder / str(entry.get("file")), settings, follow_files=False)


def _plants_in_file(file: Path, settings: PlantSettings) -> tuple[list[Variables], bool, bool]:
    """The plants, whether they are in a list and not a workspace, and whether the format is sensched's."""
    document = in_usual_form(read_document(file), LISTED_NAMES | {"names"}, settings)
    top = Variables(document if isinstance(document, dict) else {})
    is_matlab = ".mat" in file.name.lower()
    if "A" in top or (numbers_of(top) and "processes" not in top):
        return plants_of(top, file.name.split(".")[0], pages_last=is_matlab), False, False
    is_list = "processes" in top or isinstance(document, list)
    if "processes" in top:
        check_format(document, SCENARIO_FORMAT)
        document = top.get("processes")
    plants = _plants_in(document)
    if not plants:
        found = ", ".join(list(top.values)[:12]) or "nothing"
        from_object = ". From an ss object, save those of [A, B, C, D] = ssdata(sys)" if is_matlab else ""
        raise InputError(
            f"found no matrix A or list `processes` among: {found}. Rename the matrices to A, C, W and V, as "
            f"in x(k+1) = A x + w and y = C x + v, where W and V are the covariances of w and v{from_object}"
        )
    shared = {key: value for key, value in top.values.items() if key.lower() in SHARED_NAMES}
    for plant in plants:
        plant.values |= {key: value for key, value in shared.items() if key not in plant}
    return plants, True, is_list or (len(plants) > 1 and not is_matlab)


def _plants_in(value: Any, name: str = "") -> list[Variables]:
    """The plants in a list, in a mapping whose keys name them, or in `value` itself under `name`."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return [Variables(item) for item in value]
    if not isinstance(value, dict):
        return []
    plant = Variables(value)
    if "A" in plant or "file" in plant:
        if "name" not in plant:
            plant.values["name"] = name
        return [plant]
    return [plant for key, item in value.items() if key != "channels" for plant in _plants_in(item, key)]
