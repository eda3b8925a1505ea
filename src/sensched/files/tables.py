"""Finds the delimiter and the header of a delimited text file, and streams its rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO

from sensched.checks import InputError

SAMPLE_LINES = 200
# Commas come last, because a table with semicolons or tabs may be full of decimal commas.
DELIMITERS = "\t;|,"
OUTCOMES = dict.fromkeys(("1", "true", "ok", "yes", "received", "wahr", "vrai"), True)
OUTCOMES |= dict.fromkeys(("0", "false", "lost", "no", "falsch", "faux"), False)


def outcome(cell: str) -> bool | None:
    """Whether the cell says that a packet arrived; None if it says neither."""
    return OUTCOMES.get(re.sub(r"^([01])[.,]0+$", r"\1", cell.strip().lower()))


def key(name: str) -> str:
    """A name without its case and stray spaces."""
    return " ".join(name.replace("\0", " ").split()).casefold()


class Table:
    """`names` is the header, and `sample` the first rows below it. `expected` names help find it."""

    def __init__(self, file: IO[str], expected: Sequence[str] = ()) -> None:
        head = list(itertools.islice(file, SAMPLE_LINES))
        delimiter, width = _delimiter(head)
        rows = _rows_by_line(head, delimiter)
        first, named = _find_header(rows, width, [key(name) for name in expected])
        self.names = [" ".join(cell.split()) for cell in rows[first]]
        if not named:
            self.names = [str(column + 1) for column in range(len(self.names))]
        while not self.names[-1]:
            self.names.pop()
        self.filters: dict[int, str] = {}
        """Only rows with these values in these columns are given."""
        self._skipped = first + named
        self.sample = [
            row for row in rows[self._skipped :] if _filled(row) >= 1 and len(row) >= len(self.names)
        ]
        lines = itertools.chain(head[self._skipped :], file)
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    @property
    def line(self) -> int:
        """The line of the file on which the row last given ends."""
        return self._skipped + self._reader.line_num

    def find(self, name: str) -> int | None:
        matches = [column for column, own in enumerate(self.names) if key(own) == key(name)]
        if len(matches) > 1:
            raise InputError(f"line {self._skipped}: {len(matches)} columns are called {name}")
        return matches[0] if matches else None

    def column(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise InputError(f"there is no column {name}; the columns are {', '.join(self.names)}")
        return column

    def named(self, pattern: str) -> list[int]:
        """The columns whose names match `pattern`, in lower case and without punctuation."""
        letters = (re.sub(r"[\W_]", "", name.lower()) for name in self.names)
        return [column for column, name in enumerate(letters) if re.fullmatch(pattern, name)]

    def bad_cell(self, row: list[str], column: int, expected: str) -> InputError:
        found = f"holds {row[column].strip()[:40]!r}" if row[column].strip() else "is empty"
        return InputError(
            f"line {self.line}: the cell of {self.names[column]} {found}, but must be {expected}"
        )

    def is_filler(self, row: list[str]) -> bool:
        """Whether a row is blank, a comment, or the header again, as where two exports were joined."""
        cells = [key(cell.lstrip("\ufeff")) for cell in row[: len(self.names)]]
        return not _filled(row) or cells[0].startswith("#") or cells == [key(name) for name in self.names]

    def __iter__(self) -> Iterator[list[str]]:
        """Rows of the header's width. For speed, fillers of that width are left to the caller."""
        width, filters = len(self.names), self.filters.items()
        try:
            for row in self._reader:
                if len(row) == width or (len(row) > width and not _filled(row[width:])):
                    if not filters or all(key(row[column]) == value for column, value in filters):
                        yield row
                elif not self.is_filler(row):
                    raise InputError(f"line {self.line}: {len(row)} cells, but the header has {width}")
        except csv.Error as error:
            raise InputError(f"line {self.line}: {error}") from None


def _rows_by_line(lines: list[str], delimiter: str) -> list[list[str]]:
    """A row that spans lines, through a quoted cell, stands at its last one."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = [[] for _ in lines]
    try:
        for row in reader:
            rows[reader.line_num - 1] = row
    except csv.Error:
        raise InputError("this is not a table of text") from None
    return rows


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _delimiter(head: list[str]) -> tuple[str, int]:
    """The first delimiter that splits most lines, and the usual number of filled cells."""
    lines = [line for line in head if line.strip(DELIMITERS + " \n") and not line.startswith(("#", "sep="))]
    if not lines:
        raise InputError("the file holds no table")
    for delimiter in DELIMITERS:
        widths = [_filled(_rows_by_line([line], delimiter)[0]) for line in reversed(lines)]
        if 2 * sum(width > 1 for width in widths) > len(widths):
            # In one column of "1,0" and "0,0" under a name, the comma is a decimal one.
            split = [line for line in lines if delimiter in line]
            if split == lines or not all(re.fullmatch(r"\s*[01],0+\s*", line) for line in split):
                return delimiter, Counter(width for width in widths if width > 1).most_common(1)[0][0]
    return ";", 1


def _find_header(rows: list[list[str]], width: int, expected: list[str]) -> tuple[int, bool]:
    """The first row of the table, and whether it holds names. Titles and notes may stand above it."""
    wide = [line for line, row in enumerate(rows) if _filled(row) >= max(width - 1, min(width, 2))]
    for line in wide:
        names = {key(cell) for cell in rows[line]}
        if expected and names >= set(expected) and any(outcome(name) is None for name in names):
            return line, True
    # A title may hold a number too, but then the header follows it and not more data.
    likely = [_looks_like_data(rows[line], width) for line in wide]
    data = next((line for line, own, after in zip(wide, likely, [*likely[1:], True]) if own and after), None)
    if data is None:
        raise InputError("found no rows of outcomes or counters below a header")
    if above := [line for line in wide if line < data]:
        # Of a header and a row of units, the header has more different words.
        return max(reversed(above), key=lambda line: len(set(rows[line]))), True
    cells = [cell.strip() for cell in rows[data] if cell.strip()]
    outcomes = sum(outcome(cell) is not None for cell in cells)
    # Columns numbered from 0 or 1 are a header too, but a row that reads both ways needs words.
    if cells == ["0", "1"] or (outcomes < len(cells) <= 2 * outcomes and not any(map(str.isalpha, cells[0]))):
        raise InputError(f"line {data + 1} may be outcomes or the columns' names: add a header in words")
    return data, outcomes < len(cells)


def _looks_like_data(row: list[str], width: int) -> bool:
    values = [
        outcome(cell) is not None or bool(re.fullmatch(r"[-+]?\d+([.,]\d+)?", cell.strip())) for cell in row
    ]
    return any(values) and (_filled(row) >= width or len(row) >= width)
