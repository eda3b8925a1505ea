"""Processes from users' plant files."""

import logging
import re
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice, number, real_array
from sensched.files.documents import check_format, read_document
from sensched.files.text import reading
from sensched.model.process import Process

log = logging.getLogger(__name__)

SCENARIO_FORMAT = 1
SAMPLE_TIME_NAMES = ("sample_time", "ts", "dt")
# What a file may state once, beside its list of processes.
SHARED_NAMES = ("time", *SAMPLE_TIME_NAMES, "w", "v")
LISTED_NAMES = {"a", "b", "c", "d", "q", "r", "name", "weight", "source", "file", *SHARED_NAMES}


class Variables:
    """The named values of one plant, looked up whatever their case."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self.values = {str(key).strip(): value for key, value in values.items()}

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) is not None

    def spelling(self, name: str) -> str | None:
        """The key that stands for `name`. Of `A` and `a`, the exact one counts."""
        matches = [key for key in self.values if key.lower() == name.lower()]
        return name if name in matches else next(iter(matches), None)

    def get(self, *names: str) -> Any:
        return next((self.values[key] for name in names if (key := self.spelling(name))), None)

    def matrix(self, name: str) -> np.ndarray:
        return _matrix(name, self.get(name))


def read_processes(path: str | Path, **settings: Any) -> list[Process]:
    """Every process in a YAML, JSON, .npz or .mat file.

    `settings` may give `time`, `sample_time`, `W` and `V`, which take the place of the file's.
    A covariance may also be the name of a variable in the file.
    """
    return _read(path, {key: value for key, value in settings.items() if value is not None}, follow=True)


def _read(path: str | Path, settings: dict[str, Any], follow: bool) -> list[Process]:
    with reading(path) as file:
        entries, listed = _entries(read_document(file))
        processes = []
        for position, entry in enumerate(entries):
            name = str(entry.get("name") or ("" if listed else file.name.split(".")[0])).strip()
            with blame(f"process {position}" + f" ({name})" * bool(name)) if listed else nullcontext():
                if follow and listed and "file" in entry:
                    processes += _read(file.parent / str(entry.get("file")), _given(entry) | settings, False)
                else:
                    processes.append(_process(entry, {"name": name} | settings, listed))
        return processes


def _entries(document: Any) -> tuple[list[Variables], bool]:
    """The plants in a document, and whether they stood in a list or under names of their own."""
    top = Variables(document if isinstance(document, dict) else {})
    if "A" in top:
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
    given = {name: entry.get(name) for name in ("time", "W", "V", "name", "weight")}
    given["sample_time"] = entry.get(*SAMPLE_TIME_NAMES)
    return {name: value for name, value in given.items() if value is not None}


def _process(plant: Variables, settings: dict[str, Any], listed: bool) -> Process:
    for name in ("A", "C"):
        if name not in plant:
            raise InputError(f"the matrix {name} is missing")
    if listed and (unknown := [key for key in plant.values if key.lower() not in LISTED_NAMES]):
        log.warning("%s: ignoring %s", settings["name"] or "a process", ", ".join(unknown))
    A, C = plant.matrix("A"), plant.matrix("C")
    missing: list[str] = []
    W, V = _noise(plant, settings, missing)
    sample_time = _sample_time(plant, settings, listed, missing)
    if missing:
        raise InputError("; and ".join(missing))
    weight = settings.get("weight", plant.get("weight"))
    labels: dict[str, Any] = {
        "name": str(settings["name"]),
        "weight": 1 if weight is None else _scalar("weight", weight),
    }
    if sample_time is None:
        return Process(A, C, _matrix("W", W), _matrix("V", V), **labels)
    return Process.from_continuous(A, C, _matrix("W", W), _matrix("V", V), sample_time, **labels)


def _noise(plant: Variables, settings: dict[str, Any], missing: list[str]) -> list[Any]:
    """W and V. A workspace is full of other things called w, v, Q and R, so only a pair counts."""
    names = {name: plant.spelling(name) for name in "WVQR"}
    pair = next((pair for pair in ("WV", "QR") if all(names[name] for name in pair)), "")
    doubt = ""
    if pair and str(names[pair[0]]).isupper() != str(names[pair[1]]).isupper():
        pair, doubt = "", f" ({names[pair[0]]} and {names[pair[1]]} differ in case, so may be no pair)"
    if pair == "QR" and "B" in plant:
        inputs = np.atleast_2d(plant.matrix("B")).shape[-1]
        if plant.matrix("R").size in (1, inputs**2):
            pair, doubt = (
                "",
                " (beside B, Q and R may be LQR weights; if they are noise, system.W=Q system.V=R)",
            )
    found = []
    for name, other, own in zip("WV", "VW", pair or [None, None]):
        value = settings.get(
            name, plant.get(own) if own else plant.values.get(name) if other in settings else None
        )
        if isinstance(value, str) and value[:1].isalpha():
            if value not in plant:
                raise InputError(f"{name} names the variable {value}, which the file does not hold")
            value = plant.get(value)
        found.append(value)
    if absent := [name for name, value in zip("WV", found) if value is None]:
        advice = " ".join(f"system.{name}=NUMBER" for name in absent)
        missing.append(
            f"it gives no noise covariance {' or '.join(absent)}{doubt}: add {advice}, or a matrix"
        )
    return found


def _sample_time(
    plant: Variables, settings: dict[str, Any], listed: bool, missing: list[str]
) -> float | None:
    """The step at which to discretise, or None if the plant is in discrete time."""
    stated = settings.get("time", plant.get("time"))
    stored = plant.get(*SAMPLE_TIME_NAMES)
    stored = None if stored is None else _scalar("the sample time", stored)
    # In a workspace, `time` is as likely to be the time axis of a plot.
    time = re.split(r"\W", stated.strip().lower())[0] if isinstance(stated, str) else None
    if time is None and "time" in settings:
        time = stated
    if time is None and (stored == 0 or ("sample_time" in settings and stored is None)):
        time = "continuous"
    if time is None and stored is None and "B" not in plant and ("W" in plant or "Q" in plant):
        if not listed:
            log.warning("%s states no time base, so it is read in the format's: discrete", settings["name"])
        time = "discrete"
    if time is None:
        step = "system.time=continuous" if stored else "system.sample_time=SECONDS"
        missing.append(f"it does not say if time is continuous: add {step} if so, or system.time=discrete")
    elif choice("time", time, ("continuous", "discrete")) == "continuous":
        if (step_size := settings.get("sample_time", stored or None)) is not None:
            return number("sample_time", _scalar("sample_time", step_size), strict=True)
        missing.append("it is in continuous time: add system.sample_time=SECONDS")
    return None


def _matrix(name: str, value: Any) -> np.ndarray:
    return real_array(name, _numbers(name, value))


def _scalar(name: str, value: Any) -> float:
    if (array := _matrix(name, value)).size != 1:
        raise InputError(f"{name} must be one number")
    return array.item()


def _numbers(name: str, value: Any) -> Any:
    """Numbers that were saved as text, perhaps with a decimal comma."""
    if isinstance(value, list):
        return [_numbers(name, item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value.strip()):
        raise InputError(f"{name} holds {value}, whose comma may mark decimals or thousands: use a point")
    return value.replace(",", ".") if isinstance(value, str) else value
