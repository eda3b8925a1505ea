"""Writes JSON with a version."""

import json
import re
from pathlib import Path
from typing import Any

from sensched import atomic


def to_json(document: Any, indent: int | None = 1) -> str:
    """JSON has no word for infinity, so an overflowed cost is written 1e999, which reads back as it."""
    text = json.dumps(document, indent=indent, ensure_ascii=False, default=lambda array: array.tolist())
    return re.sub(r'("(?:[^"\\]|\\.)*+")|Infinity', lambda match: match[1] or "1e999", text)


def write_json(path: Path, version: int, document: dict[str, Any], indent: int | None = 1) -> None:
    atomic.write_text(path, to_json({"format": version, **document}, indent) + "\n")
