"""Where readings come from: a file, several files, or a pandas DataFrame. Each gives its `Columns`."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sensched.checks import InputError, listed, some
from sensched.readers.recordings.choices import Choices
from sensched.readers.recordings.clocks import may_tell_time
from sensched.readers.recordings.columns import Columns, joined, read_columns
from sensched.readers.recordings.mixed_series import may_be_label
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.json_rows import is_json, record_rows
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.workbooks import is_workbook, sheet_lines
from sensched.readers.text import open_text, peek, reading

START_BYTES = 2**16


def resolved(source: Any) -> Any:
    """A DataFrame as it is, or else the list of the files that some paths or patterns stand for."""
    if hasattr(source, "itertuples"):
        return source
    files: list[Any] = []
    for one in listed(source):
        if not isinstance(one, str | os.PathLike):
            raise InputError(f"a recording is a file, a list of files or a DataFrame, not {one!r:.60}")
        path = os.path.expanduser(one)
        files += [one] if os.path.exists(path) else sorted(glob.glob(path, recursive=True)) or [one]
    if not files:
        raise InputError("system.path names no file")
    return list(dict.fromkeys(files))


def name_of(source: Any) -> str:
    """What messages call a `resolved` source."""
    return some([Path(file).name for file in source], 3) if isinstance(source, list) else "the DataFrame"


def columns_of(source: Any, choices: Choices) -> Columns:
    """Those of a file, or of a `resolved` source."""
    if isinstance(source, Path):
        with _open_table(source, choices) as table:
            return read_columns(table, choices, _may_matter)
    if not isinstance(source, list):
        return read_columns(_frame_rows(source), choices, _may_matter)
    parts = {}
    for path, label in zip(source, _labels(source)):
        with reading(path) as file:
            parts[label] = columns_of(file, choices)
    return joined(parts)


def _may_matter(name: str, sample: list[str]) -> bool:
    return may_tell_time(name, sample) or may_be_label(name, sample)


def _labels(paths: Sequence[Any]) -> list[str]:
    """The files' names without their endings, if that tells them apart."""
    stems = [Path(Path(path).name.removesuffix(".gz")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [str(path) for path in paths]


@contextmanager
def _open_table(path: Path, choices: Choices) -> Iterator[Rows]:
    expected = choices.expected_names
    if is_workbook(path):
        yield Table(sheet_lines(path, choices.sheet, "system.sheet"), expected)
        return
    if choices.sheet is not None:
        raise InputError("system.sheet is for a workbook, and this is none")
    start = peek(path, START_BYTES)
    if is_json(start):
        yield record_rows(path, start, expected)
        return
    with open_text(path) as lines:
        yield Table(lines, expected)


def _frame_rows(frame: Any) -> Rows:
    """As text, so that it meets the rules that a file does. An index that counts the rows is left out."""
    only_counts = frame.index.dtype.kind in "iu" and frame.index.name is None
    frame = frame.reset_index(drop=only_counts, allow_duplicates=True)
    names = [" ".join(map(str, listed(name))).strip() for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(names))]
    columns = [column.dt.total_seconds() if column.dtype.kind == "m" else column for column in columns]
    texts = [
        (1 * column if column.dtype == bool else column).astype("string").fillna("") for column in columns
    ]
    table = Rows("a DataFrame", names, enumerate(map(list, zip(*map(list, texts))), 1))
    table.sparse = True
    return table
