"""Reads a file, several files or a pandas DataFrame into `Columns`."""

import glob
import itertools
import os
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError, listed, some
from sensched.readers.audit.ledger import FILLER, Ledger
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.recordings.choices import Choices
from sensched.readers.recordings.clocks import may_tell_time
from sensched.readers.recordings.data_rows import data_rows, distinct
from sensched.readers.recordings.mixed_series import may_be_label
from sensched.readers.tables.columns import Column
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.json_rows import is_json, record_rows
from sensched.readers.tables.rows import SAMPLE_LINES, Rows
from sensched.readers.tables.vocabulary import is_called, key, natural_order
from sensched.readers.tables.workbooks import is_workbook, sheet_lines
from sensched.readers.text import OWN_WAY, START_BYTES, open_text, peek, reading

# What a file seems to be, by its start.
SHAPES = {"<": "XML or HTML", r"[\[{]\s*[\[{\"]": "JSON"}
MAX_CELLS = 10_000_000
FILE = "file"
PLAIN_CLOCK_NAMES = "(date)?time(stamp)?|date|datum|zeit"


class Columns(NamedTuple):
    """The columns that were `read`, by their position in the header of a `table`.

    Attributes:
        files: (rows,), which of several files each row is from.
    """

    table: Rows
    read: dict[int, Column]
    files: np.ndarray


def resolved(source: Any) -> Any:
    """A DataFrame as it is, or else the list of the files that some paths or patterns stand for."""
    if hasattr(source, "itertuples"):
        return source
    files: list[Any] = []
    for one in listed(source):
        if not isinstance(one, str | os.PathLike):
            raise InputError(f"a recording is a file, a list of files or a DataFrame, not {one!r:.60}")
        path = os.path.expanduser(one)
        matches = [] if os.path.exists(path) else glob.glob(path, recursive=True)
        files += sorted(matches, key=natural_order) or [one]
    if not files:
        raise InputError("system.path names no file")
    return list(dict.fromkeys(files))


def name_of(source: Any) -> str:
    """What messages call a `resolved` source."""
    return some([Path(file).name for file in source], 3) if isinstance(source, list) else "the DataFrame"


def columns_of(source: Any, choices: Choices) -> Columns:
    """Those of a file, or of a `resolved` source."""
    if isinstance(source, Path):
        return _file_columns(source, choices)
    if not isinstance(source, list):
        return _read_columns(_frame_rows(source), choices)
    parts = []
    for path in source:
        with reading(path) as file:
            parts.append(_file_columns(file, choices))
    return _joined(parts, _labels(source))


def _labels(paths: Sequence[Any]) -> list[str]:
    """The files' names without their endings, if that tells them apart."""
    stems = [Path(Path(path).name.removesuffix(".gz")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [str(path) for path in paths]


def _file_columns(path: Path, choices: Choices) -> Columns:
    if is_workbook(path):
        return _text_columns(sheet_lines(path, choices.sheet, "system.sheet"), "", choices)
    if choices.sheet is not None:
        raise InputError("system.sheet is for a workbook, and this is none")
    start = peek(path, START_BYTES)
    if is_json(start):
        with _naming_the_shape(start):
            table = record_rows(path, start, choices.expected_names)
        return _read_columns(table, choices)
    with open_text(path) as lines:
        return _text_columns(lines, start, choices)


def _text_columns(text: Iterable[str], start: str, choices: Choices) -> Columns:
    """A wider table may follow a short one, which then passes for its title. They are joined."""
    lines = iter(text)
    head = list(itertools.islice(lines, SAMPLE_LINES))
    with _naming_the_shape(start or "".join(head)):
        table = Table(itertools.chain(head, lines), choices.expected_names)
    above = head[: table.ledger.rows]
    columns = _read_columns(table, choices)
    with suppress(InputError):
        if sum(name in table.names for name in Table(above).names if name and not name.isdigit()) > 1:
            earlier = _text_columns(above, start, choices)
            table.ledger.rows -= len(above) - 1
            table.ledger.skip(FILLER, 1 - len(above))
            assume(f"line {len(above) + 1} is another header, and the rows below it are read by its names")
            return _joined([earlier, columns])
    if (count := sum(line[:1].isdigit() for line in above)) > 2:
        assume(f"{count} line(s) above the header begin with a number, and are left out")
    return columns


@contextmanager
def _naming_the_shape(start: str) -> Iterator[None]:
    """Where no table is found, say what the file with this `start` seems to be, and how to go round us."""
    try:
        yield
    except InputError as error:
        known = (shape for mark, shape in SHAPES.items() if re.match(mark, start.lstrip()))
        shape = next(known, f"text that begins with {start[:40]!r}")
        # The other causes speak of packet logs.
        cause = error if re.match(r"line \d|record \d|too large", str(error)) else "no readings were found"
        raise InputError(f"{cause}. It seems to be {shape}; for a shape of your own, {OWN_WAY}") from None


def _frame_rows(frame: Any) -> Rows:
    """As text, so that it meets the rules that a file does. An index that counts the rows is left out."""
    only_counts = frame.index.dtype.kind in "iu" and frame.index.name is None and frame.index.max() < 10**7
    frame = frame.reset_index(drop=only_counts, allow_duplicates=True)
    names = [" ".join(map(str, listed(name))).strip() for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(names))]
    columns = [column.dt.total_seconds() if column.dtype.kind == "m" else column for column in columns]
    columns = [column.astype("Int8") if column.dtype.kind == "b" else column for column in columns]
    texts = [column.astype("string").fillna("") for column in columns]
    table = Rows("a DataFrame", names, enumerate(map(list, zip(*map(list, texts))), 1))
    table.sparse = True
    return table


def _read_columns(table: Rows, choices: Choices) -> Columns:
    """If the readings are named, only they are read, and any that may be a clock or a label."""
    named = [table.find(name) for name in choices.expected_names]
    wanted = [
        position
        for position, name in enumerate(table.names)
        if not choices.reading_names
        or position in named
        or any(test(name, table.cells(position)) for test in (may_tell_time, may_be_label))
    ]
    known: list[dict[str, int]] = [{} for _ in wanted]
    codes = [array("i") for _ in wanted]
    count = 0
    for count, row in enumerate(data_rows(table, labels_first=0 in named[: len(choices.sensor)]), 1):
        if count * len(wanted) > MAX_CELLS:
            raise InputError(
                f"too large: at most {MAX_CELLS:,} cells are read; choose fewer with system.columns"
            )
        for position, texts, own in zip(wanted, known, codes):
            own.append(texts.setdefault(row[position], len(texts)))
    if not count:
        raise InputError("it has no rows below its header")
    read = {
        position: Column(table.names[position], [text.strip() for text in texts], np.array(own))
        for position, texts, own in zip(wanted, known, codes)
    }
    return Columns(table, read, np.zeros(count, int))


def _joined(parts: Sequence[Columns], labels: Sequence[str] = ()) -> Columns:
    """The rows of several tables, whose columns go by name. A last column holds the files' `labels`."""
    headers = _headers_alike(parts)
    names = {key(name): name for header in headers for name in header}
    lengths = [len(part.files) for part in parts]
    files = np.repeat(np.arange(len(parts)), lengths)
    by_name = [
        {key(own[place]): one for place, one in part.read.items()} for own, part in zip(headers, parts)
    ]
    read = {}
    for position, (own, name) in enumerate(names.items()):
        if any(own in part for part in by_name):
            pieces = [part[own].cells() if own in part else [""] * n for part, n in zip(by_name, lengths)]
            known: dict[str, int] = {}
            codes = [known.setdefault(cell, len(known)) for piece in pieces for cell in piece]
            read[position] = Column(name, list(known), np.array(codes))
    ledger = Ledger(sum(part.table.ledger.rows for part in parts))
    for part in parts:
        ledger.skipped += part.table.ledger.skipped
    if not labels:
        return Columns(Rows("a table", list(names.values()), [], ledger), read, files)
    read[len(names)] = Column(FILE, list(labels), files, names_files=True)
    return Columns(Rows("several files", [*names.values(), FILE], [], ledger), read, files)


def _headers_alike(parts: Sequence[Columns]) -> list[list[str]]:
    """Their names, each once. If every table has one column of times, that gets the first one's name."""
    headers = [distinct(part.table.names) for part in parts]
    clocks = [[name for name in header if is_called(name, PLAIN_CLOCK_NAMES)] for header in headers]
    if all(len(own) == 1 for own in clocks):
        for header, [own] in zip(headers, clocks):
            header[header.index(own)] = clocks[0][0]
    return headers
