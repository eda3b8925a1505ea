"""Builds one source from the variables of one plant."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice
from sensched.problem.sources.kinds import COSTS, restore_source
from sensched.problem.sources.matrices import check_size, input_matrix, semidefinite, shape_of
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import Source
from sensched.problem.sources.recording import restore_recording
from sensched.problem.sources.shared import Sensor, split_by_rows, stacked, with_sensors
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.documents.variables import Variables, as_matrix, as_scalar
from sensched.readers.plants.noise import find_noise
from sensched.readers.plants.settings import PlantSettings, advice_to_add, first_given
from sensched.readers.plants.time_base import find_sample_time

AGE_NAMES = ("scale", "power", "base")
# The condition number from which a descriptor matrix counts as singular.
SINGULAR = 1e13
TINY = 1e-300
SENSOR_KEYS = ("c", "v", "name", "offset", "scale")


def source_from(plant: Variables, settings: Mapping[str, Any], listed: bool) -> Source:
    """As `build_source`, for settings that stand in a mapping, such as the `system` of a config."""
    picked = {field.name: settings.get(field.name) for field in fields(PlantSettings)}
    return build_source(plant, PlantSettings(**picked), listed)


def build_source(plant: Variables, settings: PlantSettings, listed: bool) -> Source:
    """Build a process, a control loop or a cost of age.

    Args:
        plant: its variables.
        settings: take the place of what those say.
        listed: whether it comes from a list in sensched's own format, and not from a workspace.
    """
    weight = first_given(settings.weight, plant.get("weight"))
    labels = {
        "name": str(first_given(settings.name, "")),
        "weight": 1 if weight is None else as_scalar("weight", weight),
    }
    settings = settings.with_defaults(
        cost=_word(plant, "cost") or ("age" if _describes_age(plant) else "error")
    )
    if choice("cost", settings.cost, list(COSTS)) == "age":
        return _age(plant, settings, labels)
    sends = first_given(settings.sends, plant.get("sends"))
    split = first_given(settings.split, _word(plant, "split"))
    if split is None and not _lists_sensors(plant):
        return _process(plant, settings, labels | {"sends": sends or "estimates"}, listed)
    if sends not in (None, "measurements"):
        raise InputError(f"sensors that share a process send measurements, so sends cannot be {sends}")
    return _shared_process(plant, settings, labels, listed, split)


def _word(plant: Variables, name: str) -> str | None:
    """In a workspace, a variable of this name that is no text is something else."""
    value = plant.get(name)
    return value if isinstance(value, str) else None


def _shared_process(
    plant: Variables, settings: PlantSettings, labels: dict[str, Any], listed: bool, split: str | None
) -> Source:
    """It is built as a plant with one sensor, which has the rows of all, and then given its own sensors."""
    if split is not None:
        choice("split", split, ["rows"])
    if not _lists_sensors(plant):
        return split_by_rows(_process(plant, settings, labels, listed))
    sensors = _read_sensors(plant, settings.V)
    C, V = stacked(sensors)
    as_one = Variables(plant.values | {"C": C, "V": V})
    whole = _process(as_one, replace(settings, V=V), labels, listed)
    shared = split_by_rows(whole) if split else with_sensors(whole, sensors)
    return restore_recording(shared, plant.get("recording")) if "recording" in plant else shared


def _describes_age(plant: Variables) -> bool:
    return "A" not in plant and any(name in plant for name in (*AGE_NAMES, "costs"))


def _age(plant: Variables, settings: PlantSettings, labels: dict[str, Any]) -> Source:
    if not _describes_age(plant) or settings.sends == "measurements":
        raise InputError("a cost of age needs scale, power or base, and has no measurements to send")
    entry = {"cost": "age", **labels}
    for name in (*AGE_NAMES, "limit"):
        if name in plant:
            entry[name] = as_scalar(name, plant.get(name))
    if "costs" in plant:
        entry["costs"] = plant.matrix("costs")
    return restore_source(entry)


def _process(plant: Variables, settings: PlantSettings, labels: dict[str, Any], listed: bool) -> Process:
    check_size(plant.get("A"))
    A = np.atleast_2d(plant.matrix("A"))
    C = plant.matrix("C")
    # All that is missing is said at once, so that the user need not try again for each.
    missing: list[str] = []
    W, V = find_noise(plant, settings, missing)
    sample_time = find_sample_time(plant, settings, listed, missing)
    loop = _loop_matrices(plant, settings, missing) if settings.cost == "lqg" else {}
    if missing:
        raise InputError("; and ".join(missing))
    W = as_matrix("W", W)
    V = as_matrix("V", V)
    A, W, loop = _standard_form(plant, A, W, loop)
    kind = COSTS[str(settings.cost)]
    if sample_time is None:
        return kind(A, C, W, V, **labels, **loop)
    return kind.from_continuous(A, C, W, V, sample_time, **labels, **loop)


def _loop_matrices(plant: Variables, settings: PlantSettings, missing: list[str]) -> dict[str, np.ndarray]:
    """B, Q and R. If any is not given, a sentence that says so is added to `missing`."""
    given = {
        name: plant.resolve(name, first_given(getattr(settings, name), plant.get(name))) for name in "BQR"
    }
    absent = [name for name, value in given.items() if value is None]
    if absent:
        missing.append(f"a control loop needs {' and '.join(absent)}: {advice_to_add(absent)}")
    return {name: as_matrix(name, value) for name, value in given.items() if value is not None}


def _standard_form(
    plant: Variables, A: np.ndarray, W: np.ndarray, loop: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """A, W and a loop's matrices, once E dx = A x + B u + G w is brought to dx = A x + B u + w."""
    inverse = np.eye(len(A))
    E = _optional_matrix(plant, "E")
    if E is not None:
        inverse = _descriptor_inverse(np.atleast_2d(E), A)
        A = inverse @ A
        if loop:
            loop["B"] = inverse @ input_matrix("B", loop["B"], len(A))
    # Without a noise gain G, W is the noise of the state itself.
    G = _optional_matrix(plant, "G")
    if G is not None:
        W = _through_gain(W, G, inverse)
    return A, W, loop


def _optional_matrix(plant: Variables, name: str) -> np.ndarray | None:
    """The matrix E or G. Beside a capital A, a small e or g is some other variable of a workspace."""
    value = plant.get(name)
    if value is None or 0 in np.shape(value):
        return None
    spelling = str(plant.spelling(name))
    same_case_as_A = spelling.isupper() == str(plant.spelling("A")).isupper()
    if not same_case_as_A or isinstance(value, dict):
        assume(f"{spelling} is not taken for the matrix {name}, since it is no matrix in the same case as A")
        return None
    return as_matrix(name, value)


def _descriptor_inverse(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    if E.shape != A.shape:
        raise InputError(
            f"E must be {shape_of(A)} to fit A, but is {shape_of(E)}; if it is no part of the "
            "plant, add system.ignore=[E]"
        )
    # Rows and columns in very different units do not make it singular.
    scaled = E / np.maximum(np.abs(E).max(axis=1, keepdims=True), TINY)
    scaled = scaled / np.maximum(np.abs(scaled).max(axis=0), TINY)
    if not np.linalg.cond(scaled) < SINGULAR:
        raise InputError("the descriptor matrix E is singular: eliminate the algebraic states first")
    return np.linalg.inv(E)


def _through_gain(W: np.ndarray, G: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The covariance of E^-1 G w, where `inverse` is E^-1."""
    try:
        gain = inverse @ input_matrix("G", G, len(inverse))
        return gain @ semidefinite("W", W, gain.shape[1], may_be_rounded=True) @ gain.T
    except InputError as error:
        raise InputError(
            f"with the noise gain G, {error}; if G is something else, add system.ignore=[G]"
        ) from None


def _lists_sensors(plant: Variables) -> bool:
    """Such a list stands in place of C and V. Without a C in it, it is some other variable of a workspace."""
    return any(isinstance(entry, dict) and "C" in Variables(entry) for entry in _sensor_entries(plant))


def _read_sensors(plant: Variables, V: Any) -> list[Sensor]:
    """A `V` that the user gives replaces each sensor's. The plant's own serves those without one."""
    if "C" in plant:
        raise InputError("it has both C and a list of sensors: give one of them")
    states = len(np.atleast_2d(plant.matrix("A")))
    sensors = []
    for position, entry in enumerate(_sensor_entries(plant)):
        stated = Variables(entry if isinstance(entry, dict) else {})
        name = str(first_given(stated.get("name"), "")).strip()
        with blame(f"sensor {name or position}"):
            noise = plant.resolve("V", first_given(V, stated.get("V"), plant.get("V")))
            sensors.append(_sensor(stated, name, noise).fitted_to(states))
    return sensors


def _sensor_entries(plant: Variables) -> list[Any]:
    """The sensors may also stand in a mapping, whose keys name them."""
    listed = plant.get("sensors")
    if isinstance(listed, dict):
        return [
            {"name": name} | entry if isinstance(entry, dict) else entry for name, entry in listed.items()
        ]
    return listed if isinstance(listed, list) else []


def _sensor(stated: Variables, name: str, V: Any) -> Sensor:
    C = stated.matrix("C")
    if V is None:
        raise InputError("it gives no noise covariance V: add system.V=NUMBER, or a matrix")
    stated.warn_of_unknown(SENSOR_KEYS, f"sensor {name}")
    units = {key: as_scalar(key, stated.get(key)) for key in ("offset", "scale") if key in stated}
    return Sensor(C, as_matrix("V", V), name, **units)
