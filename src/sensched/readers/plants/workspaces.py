"""Splits a workspace that holds several plants: in cell arrays, pages of 3-D arrays, or numbered names."""

import re
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.documents.variables import Variables

MATRICES = {"a", "b", "c", "e", "g", "q", "r", "w", "v"}
# A flat list of these has an entry for each plant.
SCALARS = {"name", "names", "weight", "weights", "time", "ts", "dt", "sample_time", "w", "v", "q", "r"}
# A name and then a number, as in A1 or A_1.
NUMBERED = re.compile(r"([^\W\d]+?)_?(\d+)")


def numbers_of(workspace: Variables) -> list[int]:
    """The numbers of the variables A1, A2 and so on."""
    matches = (NUMBERED.fullmatch(key) for key in workspace.values)
    return sorted({int(match[2]) for match in matches if match and match[1].lower() == "a"})


def plants_of(workspace: Variables, stem: str, pages_last: bool) -> list[Variables]:
    """Each plant's variables. What is given once is shared by all.

    Args:
        workspace: all variables of a file.
        stem: names the plants that have no name of their own.
        pages_last: whether the plants run along the last axis, as in MATLAB, where the shapes do not tell.
    """
    numbers = numbers_of(workspace)
    if "A" not in workspace:
        return [_named(_with_number(workspace, number), f"{stem} {number}") for number in numbers]
    if numbers:
        assume(f"the plant is taken from A; to use A{numbers[0]} and its like, save them without A")
    pages_last = _are_pages_last(workspace, pages_last)
    pages = _pages(workspace.get("A"), pages_last)
    if pages is None:
        return [_named(workspace.values, stem)]
    plants: list[dict[str, Any]] = [{} for _ in pages]
    for key, value in workspace.values.items():
        singular = key[:-1] if key.lower() in ("names", "weights") else key
        for plant, own in zip(plants, _split(key, value, len(plants), pages_last)):
            plant[singular] = own
    return [_named(plant, f"{stem} {number}") for number, plant in enumerate(plants, 1)]


def _named(values: dict[str, Any], name: str) -> Variables:
    plant = Variables(values)
    if not isinstance(plant.get("name"), str | int):
        plant.values["name"] = name
    return plant


def _with_number(workspace: Variables, number: int) -> dict[str, Any]:
    """The variables without a number, and over them those with this one."""
    shared = {}
    own = {}
    for key, value in workspace.values.items():
        match = NUMBERED.fullmatch(key)
        if not match:
            shared[key] = value
        elif int(match[2]) == number:
            own[match[1]] = value
    return shared | own


def _are_pages_last(workspace: Variables, usually: bool) -> bool:
    """Each page of A is square, which tells the axis of the plants unless A is a cube."""
    shape = array_shape(workspace.get("A"))
    if len(shape) != 3:
        return usually
    if len(set(shape)) > 1:
        return shape[0] == shape[1]
    shape_of_C = array_shape(workspace.get("C"))
    return usually or (len(shape_of_C) == 3 and shape_of_C[0] != shape[0])


def array_shape(value: Any) -> tuple[int, ...]:
    """That of an array or of nested lists, but not of a cell array, whose items are arrays."""
    try:
        return () if _is_cell(value) else np.shape(value)
    except ValueError:
        return ()


def _is_cell(value: Any) -> bool:
    return isinstance(value, list) and any(map(_is_matrix, value))


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list):
        return any(isinstance(row, list) for row in value)
    return hasattr(value, "shape")


def _pages(value: Any, pages_last: bool) -> list[Any] | None:
    """The matrices in a cell array or a 3-D array. None for any other value."""
    if _is_cell(value):
        return value
    if len(array_shape(value)) != 3:
        return None
    return list(np.moveaxis(value, -1, 0) if pages_last else value)


def _split(key: str, value: Any, count: int, pages_last: bool) -> list[Any]:
    """The value of the variable `key` for each of `count` plants."""
    pages = _pages(value, pages_last)
    if pages is None:
        one_for_each = key.lower() in SCALARS and count in array_shape(value) and np.size(value) == count
        return np.ravel(value).tolist() if one_for_each else count * [value]
    if len(pages) == count:
        return pages
    if key.lower() in MATRICES:
        raise InputError(f"A holds {count} plants, but {key} holds {len(pages)}")
    return count * [value]
