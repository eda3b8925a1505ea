"""JSON and JSON Lines as rows: a column for each nested field, and a row for each receiver of a record."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sensched.checks import InputError
from sensched.readers.tables.rows import NumberedRow, Rows
from sensched.readers.tables.vocabulary import COUNTER_NAMES, LINK_NAMES, is_called, key
from sensched.readers.text import MAX_DOCUMENT_BYTES, open_text

MAX_FIELDS = 1000
SPACE = re.compile(r"[\s,]*")

Record = dict[str, Any]
# A set of names that keeps their order.
Names = dict[str, None]


def is_json(start: str) -> bool:
    """Whether a file that begins with `start` holds JSON records."""
    return "".join(start[:200].split()).startswith(('{"', "[{", "[]"))


def record_rows(path: Path, start: str, expected: Sequence[str]) -> Rows:
    """The records of a file as rows. It is read twice, first for the names of its fields.

    Args:
        path: the file.
        start: its beginning, which tells whether it has a record on each line.
        expected: names of columns, which help to find the list of receivers in a record.
    """
    by_line = _is_json_lines(start)
    fields, list_fields = _find_fields(_records(path, by_line))
    receivers = _list_of_receivers(list_fields, expected)
    receiver_fields = list_fields.get(receivers, {})
    names = [*fields, *receiver_fields]
    if not names:
        raise InputError("it holds no records with fields")
    rows = _rows(_records(path, by_line), names, receivers)
    table = Rows("JSON Lines" if by_line else "JSON", names, rows)
    table.sparse = True
    table.whole_frames = any(is_called(name, LINK_NAMES) for name in receiver_fields)
    return table


def _is_json_lines(start: str) -> bool:
    first, _, rest = start.strip().replace("\r", "\n").partition("\n")
    return first.startswith("{") and first.rstrip().endswith("}") and rest.lstrip().startswith("{")


def _find_fields(records: Iterable[tuple[int, Record]]) -> tuple[Names, dict[str, Names]]:
    """The names of the plain fields, and for each list of records the names of the fields in it."""
    fields: Names = {}
    list_fields: dict[str, Names] = {}
    for _, record in records:
        values, lists = _flattened(record)
        if len(fields) < MAX_FIELDS:
            fields.update(dict.fromkeys(values))
        if len(list_fields) < MAX_FIELDS:
            for name, items in lists.items():
                _add_fields(list_fields.setdefault(name, {}), items, f"{name}.")
    return fields, list_fields


def _add_fields(fields: Names, items: list[Record], prefix: str) -> None:
    if len(fields) >= MAX_FIELDS:
        return
    for item in items:
        values, _ = _flattened(item, prefix)
        fields.update(dict.fromkeys(values))


def _list_of_receivers(list_fields: dict[str, Names], expected: Sequence[str]) -> str:
    """The name of the first list whose items hold a link, a counter or an expected field; else empty."""
    endings = tuple(f".{key(name)}" for name in expected)
    for name, fields in list_fields.items():
        for field in fields:
            if f".{key(field)}".endswith(endings) or is_called(field, f"{LINK_NAMES}|{COUNTER_NAMES}"):
                return name
    return ""


def _rows(records: Iterable[tuple[int, Record]], names: list[str], receivers: str) -> Iterator[NumberedRow]:
    """A row for each item in a record's list `receivers`, or one row if it has no such list."""
    for line, record in records:
        values, lists = _flattened(record)
        shared = [str(values.get(name, "")) for name in names]
        for item in lists.get(receivers, [{}]):
            own, _ = _flattened(item, f"{receivers}.")
            yield line, [str(own[name]) if name in own else cell for name, cell in zip(names, shared)]


def _flattened(record: Record, prefix: str = "") -> tuple[Record, dict[str, list[Record]]]:
    """The plain values, and the lists of records, by dotted name."""
    values = {}
    lists = {}
    # This grows while it is gone through, so the outer fields come first.
    pending = [(prefix, record)]
    for stem, mapping in pending:
        for name, value in mapping.items():
            if isinstance(value, dict):
                pending.append((f"{stem}{name}.", value))
            elif isinstance(value, list):
                if value and all(isinstance(item, dict) for item in value):
                    lists[stem + name] = value
            elif value is not None:
                values[stem + name] = value
    return values, lists


def _records(path: Path, by_line: bool) -> Iterator[tuple[int, Record]]:
    """Each record with its line or, in an array, its number."""
    try:
        for number, record in _values_by_line(path) if by_line else _values_of_whole_file(path):
            if not isinstance(record, dict):
                raise InputError(f"record {number} is not a JSON object with named fields")
            yield number, record
    except RecursionError:
        raise InputError("it is nested too deeply") from None


def _values_by_line(path: Path) -> Iterator[tuple[int, Any]]:
    with open_text(path) as file:
        for line, text in enumerate(file, 1):
            text = text.strip().lstrip("\ufeff")
            if not text:
                continue
            try:
                value = json.loads(text)
            except json.JSONDecodeError as error:
                raise InputError(f"line {line}: not valid JSON: {error.msg}") from None
            yield line, value


def _values_of_whole_file(path: Path) -> Iterator[tuple[int, Any]]:
    try:
        with open_text(path, MAX_DOCUMENT_BYTES, long_lines=True) as file:
            documents = _documents(file.read())
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    return enumerate(_unwrapped(documents), 1)


def _documents(text: str) -> list[Any]:
    """Some tools print one record after another, each over many lines."""
    decoder = json.JSONDecoder()
    documents = []
    place = _after_space(text, 0)
    while place < len(text):
        document, end = decoder.raw_decode(text, place)
        documents.append(document)
        place = _after_space(text, end)
    return documents


def _after_space(text: str, place: int) -> int:
    space = SPACE.match(text, place)
    return space.end() if space else place


def _unwrapped(documents: list[Any]) -> list[Any]:
    """The records, which may stand in arrays, or in the longest list of a single object."""
    if len(documents) == 1 and isinstance(documents[0], dict):
        _, lists = _flattened(documents[0])
        return max(lists.values(), key=len, default=documents)
    records = []
    for document in documents:
        records.extend(document if isinstance(document, list) else [document])
    return records
