"""JSON and JSON Lines as rows: a column for each nested field, and a row for each receiver of a record."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sensched.checks import InputError
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.vocabulary import COUNTER_NAMES, LINK_NAMES, is_called, key
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text

MAX_FIELDS = 1000
SPACE = re.compile(r"[\s,]*")


def record_rows(path: Path, start: str, expected: Sequence[str]) -> Rows:
    """Reads the file twice, first for its fields. `start` is its beginning."""
    first, _, rest = start.strip().replace("\r", "\n").partition("\n")
    by_line = first.startswith("{") and first.rstrip().endswith("}") and rest.lstrip().startswith("{")
    fields: dict[str, None] = {}
    inner: dict[str, dict[str, None]] = {}
    for _, record in _records(path, by_line):
        values, lists = _flattened(record)
        fields |= dict.fromkeys(values) if len(fields) < MAX_FIELDS else {}
        for name, items in lists.items() if len(inner) < MAX_FIELDS else ():
            own = inner.setdefault(name, {})
            for item in items if len(own) < MAX_FIELDS else ():
                own |= dict.fromkeys(_flattened(item, f"{name}.")[0])
    receivers = next(
        (name for name, own in inner.items() if any(_telling(field, expected) for field in own)), None
    )
    if not (names := [*fields, *inner.get(receivers or "", ())]):
        raise InputError("it holds no records with fields")

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, record in _records(path, by_line):
            values, lists = _flattened(record)
            for item in lists.get(receivers or "") or [{}]:
                cells = values | _flattened(item, f"{receivers}.")[0]
                yield line, [cells.get(name, "") for name in names]

    table = Rows("JSON Lines" if by_line else "JSON", names, rows())
    table.sparse, table.whole_frames = (
        True,
        any(is_called(name, LINK_NAMES) for name in inner.get(receivers or "", ())),
    )
    return table


def _telling(field: str, expected: Sequence[str]) -> bool:
    named = any(f".{key(field)}".endswith(f".{key(name)}") for name in expected)
    return named or is_called(field, f"{LINK_NAMES}|{COUNTER_NAMES}")


def _flattened(record: dict[str, Any], prefix: str = "") -> tuple[dict[str, str], dict[str, list[Any]]]:
    """The plain values as text, and the lists of records, by dotted name."""
    values, lists, pending = {}, {}, [(prefix, record)]
    for stem, mapping in pending:
        for name, value in mapping.items():
            if isinstance(value, dict):
                pending.append((f"{stem}{name}.", value))
            elif isinstance(value, list):
                if value and all(isinstance(item, dict) for item in value):
                    lists[stem + name] = value
            elif value is not None:
                values[stem + name] = str(value)
    return values, lists


def _records(path: Path, by_line: bool) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each record with its line or, in an array, its number."""
    line = 0
    try:
        with open_text(path) if by_line else open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
            for line, text in enumerate(file if by_line else (), 1):
                if text := text.strip().lstrip("\ufeff"):
                    yield line, _checked(json.loads(text), line)
            documents = [] if by_line else _documents(file.read())
        for number, record in enumerate(_unwrapped(documents), 1):
            yield number, _checked(record, number)
    except json.JSONDecodeError as error:
        raise InputError(f"line {line or error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("it is nested too deeply") from None


def _documents(text: str) -> list[Any]:
    """Some tools print one record after another, each over many lines."""
    decoder, documents, place = json.JSONDecoder(), [], 0
    while (place := SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        document, place = decoder.raw_decode(text, place)
        documents.append(document)
    return documents


def _unwrapped(documents: list[Any]) -> list[Any]:
    """The records, which may stand in arrays, or in the longest list of a single object."""
    if len(documents) == 1 and isinstance(documents[0], dict):
        return max(_flattened(documents[0])[1].values(), key=len, default=documents)
    return [
        record
        for document in documents
        for record in (document if isinstance(document, list) else [document])
    ]


def _checked(record: Any, number: int) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(f"record {number} is not a JSON object with named fields")
    return record
