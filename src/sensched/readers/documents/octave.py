"""Reads the text files that Octave's `save` writes by default."""

import math
import re
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text, peek

HEADING = re.compile(r"[#%] *(\w+): *(.*)")
# Any comments, and then the name of a variable.
BEGINNING = re.compile(r"\s*([#%].*\s+)*?[#%] *name: ", re.IGNORECASE)
MAX_ENTRIES = 10**8


class _Block(NamedTuple):
    """A variable, or a part of one: its headings, such as `name` and `type`, and the lines of its value."""

    headings: dict[str, str]
    lines: list[str]


def is_octave_text(path: Path) -> bool:
    """Whether the file begins as Octave's text files do."""
    return bool(BEGINNING.match(peek(path).replace("\r", "\n")))


def read_octave(path: Path) -> dict[str, Any]:
    """The variables by name. Structs become mappings and cells lists. Those of other types are None."""
    with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
        blocks = _blocks(file.read())
    variables = {}
    while blocks:
        name = blocks[0].headings["name"]
        try:
            variables[name] = _take_value(blocks)
        except (ValueError, LookupError, RecursionError):
            raise InputError(f"the variable {name} is damaged or cut short") from None
    return variables


def _blocks(text: str) -> deque[_Block]:
    blocks: deque[_Block] = deque()
    for line in map(str.strip, text.splitlines()):
        heading = HEADING.fullmatch(line)
        if heading and heading[1].lower() == "name":
            blocks.append(_Block({}, []))
        if not blocks or not line:
            continue
        if heading:
            blocks[-1].headings[heading[1].lower()] = heading[2]
        elif line[0] not in "#%":
            blocks[-1].lines.append(line)
    return blocks


def _take_value(blocks: deque[_Block]) -> Any:
    """Takes the first variable, with all of its parts, out of `blocks`."""
    block = blocks.popleft()
    kind = block.headings["type"].lower().removeprefix("global ")
    if kind == "function handle":
        # An anonymous function keeps copies of the variables that it uses. They are its own.
        _take_fields(blocks, int(block.headings.get("length", 0)))
        return None
    if "string" in kind:
        return block.lines[0] if len(block.lines) == 1 else block.lines
    shape = _take_shape(block)
    if kind == "cell":
        items = [_take_value(blocks) for _ in range(math.prod(shape))]
        return items[0] if len(items) == 1 else items
    if "struct" in kind or kind == "class":
        fields = _take_fields(blocks, int(block.headings["length"]))
        if math.prod(shape) == 1:
            return fields
        return [dict(zip(fields, values)) for values in zip(*fields.values())]
    if "complex" in kind or "permutation" in kind or not re.search("matrix|scalar|bool", kind):
        return None
    return _matrix(block, kind, shape)


def _take_shape(block: _Block) -> tuple[int, ...]:
    """After the heading `ndims`, the sizes are the first line of the value."""
    if "ndims" in block.headings:
        sizes = block.lines.pop(0).split()
    else:
        sizes = [block.headings.get("rows", "1"), block.headings.get("columns", "1")]
    shape = tuple(map(int, sizes))
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(f"too large: {block.headings['name']} has over {MAX_ENTRIES:,} entries")
    return shape


def _take_fields(blocks: deque[_Block], count: int) -> dict[str, Any]:
    fields = {}
    for _ in range(count):
        name = blocks[0].headings["name"]
        fields[name] = _take_value(blocks)
    return fields


def _matrix(block: _Block, kind: str, shape: tuple[int, ...]) -> np.ndarray:
    numbers = np.array(" ".join(block.lines).replace("NA", "nan").split(), float)
    if "sparse" in kind:
        rows, columns, values = numbers.reshape(-1, 3).T
        matrix = np.zeros(shape)
        matrix[rows.astype(int) - 1, columns.astype(int) - 1] = values
        return matrix
    if "diagonal" in kind:
        return np.eye(shape[0], shape[1]) * np.pad(numbers, (0, shape[1] - len(numbers)))
    # An array with `ndims` is written column by column, and a plain matrix row by row.
    return numbers.reshape(shape, order="F" if "ndims" in block.headings else "C")
