"""Brings what people save under other names, or as other types, into the form that the plant reader knows."""

import logging
import re
from collections.abc import Collection
from typing import Any

from sensched.checks import InputError, listed
from sensched.readers.documents.matlab import UnreadString
from sensched.readers.plants.settings import PlantSettings

log = logging.getLogger(__name__)

# Books on Kalman filters write x' = F x + w and y = H x + v.
OTHER_NAMES = {"F": "A", "H": "C"}
NUMBER = r"(_?\d+)?"
# Plants lie no deeper in a document than this.
DEEPEST = 8


def with_usual_names(document: Any, depth: int = DEEPEST) -> Any:
    """`document`, in which F is called A and H is called C, wherever those are missing. So are F1 and H1."""
    if isinstance(document, list) and depth and all(isinstance(item, dict) for item in document):
        return [with_usual_names(item, depth - 1) for item in document]
    if not isinstance(document, dict) or not depth:
        return document
    matrices = [str(key) for key, value in document.items() if _may_be_matrix(value)]
    _warn_of_small_letters(matrices)
    names = _new_names(matrices, has_sensors="sensors" in document)
    return {names.get(key, key): with_usual_names(value, depth - 1) for key, value in document.items()}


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
            log.warning(
                "%s is taken for the matrix %s; to use %s, save it as %s", usual.lower(), usual, other, usual
            )


def _may_be_matrix(value: Any) -> bool:
    return value is not None and not isinstance(value, dict)


def without_unread_strings(
    document: Any, used: Collection[str], settings: PlantSettings, depth: int = DEEPEST
) -> Any:
    """`document` without MATLAB's strings. The `settings` must replace one whose name is `used`."""
    if isinstance(document, list) and depth and all(isinstance(item, dict) for item in document):
        return [without_unread_strings(item, used, settings, depth - 1) for item in document]
    if not isinstance(document, dict) or not depth:
        return document
    kept = {}
    for key, value in document.items():
        if not any(isinstance(item, UnreadString) for item in listed(value)[:1]):
            kept[key] = without_unread_strings(value, used, settings, depth - 1)
        elif key.lower() in used:
            _check_can_do_without(key, settings)
    return kept


def _check_can_do_without(name: str, settings: PlantSettings) -> None:
    ignored = [str(one).lower() for one in listed(settings.ignore)]
    if name.lower() in ignored or getattr(settings, name.lower(), None) is not None:
        return
    problem = f"{name} is a MATLAB string, which cannot be read: save it in single quotes, or as char({name})"
    if name.lower() in ("name", "names", "source"):
        log.warning("%s", problem)
        return
    way_out = f", or give system.{name.lower()}" if hasattr(settings, name.lower()) else ""
    raise InputError(problem + way_out)
