"""Brings what people save under other names, or as other types, into the form that the plant reader knows."""

import re
from collections.abc import Collection
from typing import Any

from sensched.checks import InputError, listed
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.documents.matlab import UnreadString
from sensched.readers.plants.settings import PlantSettings
from sensched.readers.plants.workspaces import array_shape

# Books on Kalman filters write x' = F x + w and y = H x + v.
OTHER_NAMES = {"F": "A", "H": "C"}
NUMBER = r"(_?\d+)?"
# The matrices of a plant in discrete time: as after MATLAB's c2d, in pykalman and in OpenCV.
DISCRETE_NAMES = {
    "A": "[AF]_?[dk]|transition_matrices|transitionMatrix",
    "C": "[CH]_?[dk]|observation_matrices|measurementMatrix",
    "W": "W_?[dk]|transition_covariance|processNoiseCov",
    "V": "V_?[dk]|observation_covariance|measurementNoiseCov",
    **{letter: f"{letter}_?[dk]" for letter in "BGQR"},
}
# Plants lie no deeper in a document than this.
DEEPEST = 8


def in_usual_form(document: Any, used: Collection[str], settings: PlantSettings, depth: int = DEEPEST) -> Any:
    """`document` with the usual names for its matrices, and without MATLAB's strings.

    The `settings` must replace a string whose name is `used`.
    """
    if isinstance(document, list) and depth and all(isinstance(item, dict) for item in document):
        return [in_usual_form(item, used, settings, depth - 1) for item in document]
    if not isinstance(document, dict) or not depth:
        return document
    kept = {}
    for key, value in document.items():
        if not any(isinstance(item, UnreadString) for item in listed(value)[:1]):
            kept[key] = in_usual_form(value, used, settings, depth - 1)
        elif key.lower() in used:
            _check_can_do_without(key, settings)
    kept = _from_discrete_names(kept, settings)
    matrices = _matrices_in(kept)
    _warn_of_small_letters(matrices)
    names = _new_names(matrices, has_sensors="sensors" in kept)
    return {names.get(key, key): value for key, value in kept.items()}


def _matrices_in(values: dict[Any, Any]) -> list[str]:
    return [str(key) for key, value in values.items() if value is not None and not isinstance(value, dict)]


def _from_discrete_names(values: dict[Any, Any], settings: PlantSettings) -> dict[Any, Any]:
    """Without an A, the plant is the one in Ad and its like. Then Bd and Qd count, and B and Q do not."""
    matrices = _matrices_in(values)
    names = {
        key: usual + (match[1] or "")
        for usual, pattern in DISCRETE_NAMES.items()
        for key in matrices
        if (match := re.fullmatch(f"(?:{pattern}){NUMBER}", key))
    }
    has_usual_plant = any(re.fullmatch("A" + NUMBER, key) for key in matrices) or {"F", "H"} <= set(matrices)
    if has_usual_plant or not any(usual[0] == "A" for usual in names.values()):
        return values
    # In pykalman, a third axis runs over time, and not over plants.
    if any(len(array_shape(values[key])) > 2 for key in names if key.endswith(("_matrices", "_covariance"))):
        raise InputError("the plant changes with time: save the matrices of one step")
    # A variable that a setting names, as in system.W=Qd, keeps its name and its value.
    named = {value for value in vars(settings).values() if isinstance(value, str) and value in values}
    names = {key: usual for key, usual in names.items() if not named & {key, usual}}
    renamed = {key: value for key, value in values.items() if key not in names}
    renamed |= {usual: values[key] for key, usual in names.items()}
    # A `time` that is no text is the axis of a plot.
    return renamed if isinstance(values.get("time"), str) else renamed | {"time": "discrete"}


def _new_names(matrices: list[str], has_sensors: bool) -> dict[str, str]:
    """Alone, a small f is as likely a frequency and a small h a step. And they must complete a plant."""

    def spelled(letter: str, flags: int = re.IGNORECASE) -> list[str]:
        return [key for key in matrices if re.fullmatch(letter + NUMBER, key, flags)]

    small_pair = bool(spelled("f", 0) and spelled("h", 0)) and not spelled("[AC]") and not spelled("[FH]", 0)
    dynamics = [] if spelled("A") else spelled("f" if small_pair else "F", 0)
    outputs = [] if spelled("C") or has_sensors else spelled("h" if small_pair else "H", 0)
    if not (dynamics or spelled("A")) or not (outputs or spelled("C") or has_sensors):
        return {}
    return {key: key[0].translate(str.maketrans("FHfh", "ACac")) + key[1:] for key in dynamics + outputs}


def _warn_of_small_letters(matrices: list[str]) -> None:
    """Beside F and H, a small a or c is as likely some other variable of a workspace."""
    for other, usual in OTHER_NAMES.items():
        if {*OTHER_NAMES, usual.lower()} <= set(matrices) and usual not in matrices:
            assume(f"{usual.lower()} is taken for the matrix {usual}; to use {other}, save it as {usual}")


def _check_can_do_without(name: str, settings: PlantSettings) -> None:
    ignored = [one.lower() for one in settings.ignored]
    if name.lower() in ignored or getattr(settings, name.lower(), None) is not None:
        return
    problem = f"{name} is a MATLAB string, which cannot be read: save it in single quotes, or as char({name})"
    if name.lower() in ("name", "names", "source"):
        assume(problem)
        return
    way_out = f", or give system.{name.lower()}" if hasattr(settings, name.lower()) else ""
    raise InputError(problem + way_out)
