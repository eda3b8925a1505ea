"""Splits a workspace that holds several plants: in cell arrays, pages of 3-D arrays, or numbered names."""

import logging
import re
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.documents.variables import Variables

log = logging.getLogger(__name__)

MATRICES = set("abcegqrwv")
# A flat list of these has an entry for each plant.
SCALARS = {"name", "names", "weight", "weights", "time", "ts", "dt", "sample_time", *"wvqr"}
NUMBERED = re.compile(r"([^\W\d]+?)_?(\d+)")


def numbers_of(workspace: Variables) -> list[int]:
    """Those of A1, A2 and so on."""
    matches = (NUMBERED.fullmatch(key) for key in workspace.values)
    return sorted({int(match[2]) for match in matches if match and match[1].lower() == "a"})


def plants_of(workspace: Variables, stem: str, pages_last: bool) -> list[Variables]:
    """Each plant's variables, with a name. What is given once is shared by all."""
    numbers = numbers_of(workspace)
    if "A" not in workspace:
        return [_named(_numbered(workspace, number), f"{stem} {number}") for number in numbers]
    if numbers:
        log.warning("the plant is taken from A; to use A%d and its like, save them without A", numbers[0])
    if len(shape := _shape(A := workspace.get("A"))) == 3 and len(set(shape)) > 1:
        pages_last = shape[0] == shape[1]
    elif len(shape) == 3 and not pages_last and len(outputs := _shape(workspace.get("C"))) == 3:
        pages_last = outputs[0] != shape[0]
    if (pages := _pages(A, pages_last)) is None:
        return [_named(workspace.values, stem)]
    split = {key: _split(key, value, len(pages), pages_last) for key, value in workspace.values.items()}
    plants = [{_singular(key): values[page] for key, values in split.items()} for page in range(len(pages))]
    return [_named(plant, f"{stem} {number}") for number, plant in enumerate(plants, 1)]


def _named(values: dict[str, Any], name: str) -> Variables:
    plant = Variables(values)
    return plant if isinstance(plant.get("name"), str | int) else Variables(values | {"name": name})


def _singular(key: str) -> str:
    return key[:-1] if key.lower() in ("names", "weights") else key


def _numbered(workspace: Variables, number: int) -> dict[str, Any]:
    matches = {key: NUMBERED.fullmatch(key) for key in workspace.values}
    own = {
        match[1]: workspace.values[key] for key, match in matches.items() if match and int(match[2]) == number
    }
    return {key: workspace.values[key] for key, match in matches.items() if not match} | own


def _shape(value: Any) -> tuple[int, ...]:
    """That of an array or of nested lists, but not of a cell array, whose items are arrays."""
    try:
        return () if _is_cell(value) else np.shape(value)
    except ValueError:
        return ()


def _is_cell(value: Any) -> bool:
    def is_matrix(item: Any) -> bool:
        return hasattr(item, "shape") or (
            isinstance(item, list) and any(isinstance(row, list) for row in item)
        )

    return isinstance(value, list) and any(map(is_matrix, value))


def _pages(value: Any, pages_last: bool) -> list[Any] | None:
    if _is_cell(value):
        return value
    return list(np.moveaxis(value, -1, 0) if pages_last else value) if len(_shape(value)) == 3 else None


def _split(key: str, value: Any, count: int, pages_last: bool) -> list[Any]:
    pages, shape = _pages(value, pages_last), _shape(value)
    if pages is None and key.lower() in SCALARS and count in shape and np.size(value) == count:
        pages = np.ravel(value).tolist()
    if pages is not None and len(pages) != count and key.lower() in MATRICES:
        raise InputError(f"A holds {count} plants, but {key} holds {len(pages)}")
    return pages if pages is not None and len(pages) == count else count * [value]
