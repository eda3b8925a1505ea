"""Writes JSON with a version."""

import json
import re
from pathlib import Path
from typing import Any

from sensched import atomic

# Strings are matched too, so that the word is left alone inside them.
STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*+")|Infinity')


def to_json(document: Any, indent: int | None = 1) -> str:
    """JSON has no word for infinity, so an overflowed cost is written 1e999, which reads back as it."""
    text = json.dumps(document, indent=indent, ensure_ascii=False, default=lambda array: array.tolist())
    return STRING_OR_INFINITY.sub(lambda match: match[1] or "1e999", text)


def write_json(path: Path, version: int, document: dict[str, Any], indent: int | None = 1) -> None:
    """Replace the file atomically. `version` goes in as its first key, `format`."""
    atomic.write_text(path, to_json({"format": version, **document}, indent) + "\n")
