"""Reads the text files that Octave's `save` writes by default."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text, peek

HEADING = re.compile(r"[#%] *(\w+): *(.*)")
MAX_ENTRIES = 10**8


def is_octave_text(path: Path) -> bool:
    return bool(re.search(r"\A\s*([#%].*\s+)*?[#%] *name: ", peek(path).replace("\r", "\n"), re.IGNORECASE))


def read_octave(path: Path) -> dict[str, Any]:
    with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
        blocks = _blocks(file.read())[::-1]
    variables = {}
    try:
        while blocks:
            name = blocks[-1][0]["name"]
            variables[name] = _value(blocks)
    except (ValueError, LookupError, RecursionError):
        raise InputError(f"the variable {name} is damaged or cut short") from None
    return variables


def _blocks(text: str) -> list[tuple[dict[str, str], list[str]]]:
    """The headings and the other lines of each variable, or of each part of one."""
    blocks: list[tuple[dict[str, str], list[str]]] = []
    for line in map(str.strip, text.splitlines()):
        heading = HEADING.fullmatch(line)
        if heading and heading[1].lower() == "name":
            blocks.append(({}, []))
        if blocks and heading:
            blocks[-1][0][heading[1].lower()] = heading[2]
        elif blocks and line and line[0] not in "#%":
            blocks[-1][1].append(line)
    return blocks


def _named_value(blocks: list[tuple[dict[str, str], list[str]]]) -> tuple[str, Any]:
    return blocks[-1][0]["name"], _value(blocks)


def _value(blocks: list[tuple[dict[str, str], list[str]]]) -> Any:
    """Takes a variable, with all of its parts, off the end of `blocks`. One of another type is None."""
    headings, lines = blocks.pop()
    kind = headings["type"].lower().removeprefix("global ")
    if "string" in kind:
        return lines[0] if len(lines) == 1 else lines
    sizes = (
        lines.pop(0).split() if "ndims" in headings else (headings.get("rows", 1), headings.get("columns", 1))
    )
    if math.prod(shape := tuple(map(int, sizes))) > MAX_ENTRIES:
        raise InputError(f"too large: {headings['name']} has over {MAX_ENTRIES:,} entries")
    if kind == "cell":
        items = [_value(blocks) for _ in range(math.prod(shape))]
        return items[0] if len(items) == 1 else items
    if "struct" in kind or kind == "class":
        fields = dict(_named_value(blocks) for _ in range(int(headings["length"])))
        return (
            fields
            if math.prod(shape) == 1
            else [dict(zip(fields, values)) for values in zip(*fields.values())]
        )
    if "complex" in kind or "permutation" in kind or not re.search("matrix|scalar|bool", kind):
        return None
    numbers = np.array(" ".join(lines).replace("NA", "nan").split(), float)
    if "sparse" in kind:
        (rows, columns, values), matrix = numbers.reshape(-1, 3).T, np.zeros(shape)
        matrix[rows.astype(int) - 1, columns.astype(int) - 1] = values
        return matrix
    if "diagonal" in kind:
        return np.eye(shape[0], shape[1]) * np.pad(numbers, (0, shape[1] - len(numbers)))
    return numbers.reshape(shape, order="F" if "ndims" in headings else "C")
