"""A log as named columns and a stream of rows, and how to find those in delimited text."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from sensched.checks import InputError, some
from sensched.readers.tables.vocabulary import TOTALS, is_called, is_number, key, outcome, without_exponents

SAMPLE_LINES = 200
# Commas come last, because a table with semicolons or tabs may be full of decimal commas.
DELIMITERS = "\t;|,"
DATE_AND_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (\d\d?:\d\d)")


def is_comment(text: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, is a damaged cell and no comment."""
    return text[:1] == "#" and not re.match(r"(?i)#(n/a|\w+(/0)?[!?])", text)


class Rows:
    """`names` is the header, and `sample` the first rows below it. `format` says what the file is."""

    names: list[str]
    sample: list[list[str]]
    format: str
    line: int = 0
    """The line or record of the file from which the row last given comes."""
    sparse = False
    """Whether a row may lack a value because it records something else, or because the value is zero."""
    whole_frames = False
    """Whether each record lists all the receivers of its packet."""

    def __init__(self, format: str, names: list[str], rows: Iterable[tuple[int, list[str]]]) -> None:
        """`rows` come with their lines."""
        rest = iter(rows)
        head = list(itertools.islice(rest, SAMPLE_LINES))
        # Dashes under the header, and nowhere else, underline it or say that there is no unit.
        dashed = [any(re.fullmatch(r"\s*-+\s*", cell) for cell in row) for _, row in head]
        if sum(dashed) == 1 and _only_dashes(head[0][1]):
            del head[0]
        self.format, self.names, self._rows = format, names, itertools.chain(head, rest)
        self.sample = [row for _, row in head if len(row) >= len(names) and not self.is_filler(row)]
        self.filters: dict[int, str] = {}
        """Only rows with these values in these columns are given."""
        self.ignored: set[int] = set()
        """Columns that play no role, whatever they are called."""

    def find(self, name: str) -> int | None:
        """A nested field is also found by the end of its dotted name."""
        keys, wanted = [key(own) for own in self.names], key(name)
        matches = [column for column, own in enumerate(keys) if own == wanted]
        matches = matches or [column for column, own in enumerate(keys) if own.endswith(f".{wanted}")]
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} columns are called {name}: {some([self.names[one] for one in matches])}"
            )
        return matches[0] if matches else None

    def column(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise InputError(f"there is no column {name}; the columns are {some(self.names, 40)}")
        return column

    def named(self, pattern: str) -> list[int]:
        """The columns whose names match `pattern`, in lower case and without punctuation."""
        return [
            column
            for column, name in enumerate(self.names)
            if column not in self.ignored and is_called(name, pattern)
        ]

    def cells(self, column: int) -> list[str]:
        """The cells of the sample that are not empty."""
        return [cell for row in self.sample if (cell := row[column].strip())]

    def bad_cell(self, row: list[str], column: int, expected: str) -> InputError:
        found = f"holds {row[column].strip()[:40]!r}" if row[column].strip() else "is empty"
        return InputError(
            f"line {self.line}: the cell of {self.names[column]} {found}, but must be {expected}"
        )

    def is_filler(self, row: list[str]) -> bool:
        """Whether a row is blank, a comment, units, totals, or the header of a second export."""
        cells = [key(cell) for cell in row[: len(self.names)]]
        filled = [cell for cell in cells if cell]
        if not filled or is_comment(cells[0]) or TOTALS.fullmatch(filled[0]):
            return not (filled and self.sparse)
        if any(is_number(cell) or outcome(cell) is not None for cell in filled):
            return cells == [key(name) for name in self.names]
        return cells == [key(name) for name in self.names] or (not self.sparse and _are_units(filled))

    def __iter__(self) -> Iterator[list[str]]:
        """Rows of the header's width. For speed, fillers of that width are left to the caller."""
        width, filters = len(self.names), self.filters.items()
        for line, row in self._rows:
            self.line = line
            if row and row[0][:1].isalpha() and not self.sparse and _is_total(row[0]):
                continue
            if len(row) == width or (len(row) > width and not _filled(row[width:])):
                if not filters or all(key(row[column]) == value for column, value in filters):
                    yield row
            elif not self.is_filler(row):
                raise InputError(f"line {self.line}: {len(row)} cells, but the header has {width}")


class Table(Rows):
    """Delimited text.

    `expected` names help find the header; without one, the columns are called 1, 2 and so on.
    """

    def __init__(self, file: Iterable[str], expected: Sequence[str] = ()) -> None:
        lines: Iterator[str] = iter(file)
        head = list(itertools.islice(lines, SAMPLE_LINES))
        delimiter, width = _delimiter(head)
        if any(without_exponents(line, delimiter) != line for line in head):
            head = [without_exponents(line, delimiter) for line in head]
            lines = (without_exponents(line, delimiter) for line in lines)
        if delimiter == " ":
            # Under a header with one name for both, a date and a time are one cell.
            joined = any(len(line.split()) == width - 1 and not re.search(r"\d", line) for line in head[:3])
            head, lines = [_spaced(line, joined) for line in head], (_spaced(line, joined) for line in lines)
            width -= joined and any(re.search(r"\dT\d", line) for line in head)
        rows = _rows_by_line(head, delimiter)
        first, named = _find_header(rows, width, [key(name) for name in expected])
        names = [" ".join(cell.split()).removeprefix("#").strip() or cell.strip() for cell in rows[first]]
        while not names[-1]:
            names.pop()
        reader = csv.reader(
            itertools.chain(head[first + named :], lines), delimiter=delimiter, skipinitialspace=True
        )
        if not named:
            names = [str(column + 1) for column in range(len(names))]
        super().__init__(
            "table" if named else "table without a header", names, _numbered(reader, first + named)
        )


@lru_cache(maxsize=1024)
def _is_total(cell: str) -> bool:
    """Such a row may hold the sum of the counters, which would pass for a counter."""
    return bool(TOTALS.fullmatch(key(cell)))


def _numbered(reader: Any, skipped: int) -> Iterator[tuple[int, list[str]]]:
    try:
        for row in reader:
            yield skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: {error}") from None


def _spaced(line: str, joined: bool) -> str:
    """With single spaces. A comment becomes one cell with the word after it, as it may be the header."""
    line = re.sub(r"^# ", "#", " ".join(line.split()))
    return DATE_AND_TIME.sub(r"\1T\2", line) if joined else line


def _only_dashes(row: list[str]) -> bool:
    """But for a single one in every cell, which may as well be a slot of losses."""
    return not "".join(row).strip("- ") and any(cell.strip() != "-" for cell in row)


def _are_units(cells: list[str]) -> bool:
    """Dashes alone may as well be losses."""
    units = (
        r"[(\[].*[)\]]|-+|%|#|0/1|1/0|[mμun]?s(ec(onds)?)?|min|h|db[mi]?|[km]?hz|m?[vaw]|°?c|"
        r"bool(ean)?|count|int|bytes|utc|[ymdhs:/ .-]{5,}"
    )
    known = [cell for cell in cells if re.fullmatch(units, cell)]
    return 2 * len(known) >= len(cells) and any(cell.strip("-") for cell in known)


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
    lines = [
        line
        for line in head
        if line.strip(DELIMITERS + " \n") and not is_comment(line) and line[:4] != "sep="
    ]
    if not lines:
        raise InputError("the file holds no table")
    # Between spaces, a comma can only mark decimals.
    spaced = sum(" " in line.strip() and all(map(is_number, line.split())) for line in lines) > len(lines) / 2
    for delimiter in DELIMITERS[:-1] if spaced else DELIMITERS:
        widths = [_filled(_rows_by_line([line], delimiter)[0]) for line in reversed(lines)]
        if 2 * sum(width > 1 for width in widths) > len(widths):
            # In one column of "1,0" and "0,0" under a name, the comma is a decimal one.
            split = [line for line in lines if delimiter in line]
            if split == lines or not all(re.fullmatch(r"\s*[01],0+\s*", line) for line in split):
                return delimiter, Counter(width for width in widths if width > 1).most_common(1)[0][0]
    width, count = Counter(len(line.split()) for line in lines).most_common(1)[0]
    # In one column of "1 000" and "1 001" under a name, the space marks thousands.
    thousands = len(lines[0].split()) == 1 and all(
        re.fullmatch(r"\s*\d{1,3}(\s\d{3})*\s*", line) for line in lines[1:]
    )
    return (" ", width) if width > 1 and 2 * count > len(lines) and not thousands else (";", 1)


def _find_header(rows: list[list[str]], width: int, expected: list[str]) -> tuple[int, bool]:
    """The first row of the table, and whether it holds names. Titles and notes may stand above it."""
    wide = [line for line, row in enumerate(rows) if _filled(row) >= max(width - 1, min(width, 2))]
    for line in wide:
        names = {key(cell) for cell in rows[line]}
        if (
            names >= set(expected)
            and not all(map(is_number, expected))
            and any(outcome(name) is None for name in names)
        ):
            return line, True
    # A title may hold a number too, but then the header follows it and not more data.
    likely = [_looks_like_data(rows[line], width) for line in wide]
    data = next((line for line, own, after in zip(wide, likely, [*likely[1:], True]) if own and after), None)
    if data is None:
        raise InputError("found no rows of outcomes or counters below a header")
    if above := [line for line in wide if line < data and not _is_title(rows[line], width)]:
        # Of a header and a row of units, the header has more different words.
        return max(reversed(above), key=lambda line: len(set(rows[line]))), True
    if _continues(rows[data], [rows[line] for line in wide if line > data]):
        return data, False
    cells = [cell.strip() for cell in rows[data] if cell.strip()]
    outcomes = sum(outcome(cell) is not None for cell in cells)
    # Columns numbered from 0 or 1 are a header too, but a row that reads both ways needs words.
    if cells == ["0", "1"] or (outcomes < len(cells) <= 2 * outcomes and not any(map(str.isalpha, cells[0]))):
        raise InputError(f"line {data + 1} may be outcomes or the columns' names: add a header in words")
    return data, outcomes < len(cells)


def _is_title(row: list[str], width: int) -> bool:
    return is_comment(row[0]) and _filled(row) != width


def _continues(first: list[str], later: list[list[str]]) -> bool:
    """Whether the later rows hold values that are no outcomes, and `first` is like them in each column."""

    def kind(cell: str) -> str:
        return "outcome" if outcome(cell) is not None else "digits" if re.search(r"\d", cell) else "words"

    kinds = [
        {kind(row[column]) for row in later if column < len(row) and row[column].strip()}
        for column in range(len(first))
    ]
    alike = [
        kind(cell) in own or (is_number(cell) and "digits" in own) for cell, own in zip(first, kinds) if own
    ]
    return all(alike) and any("digits" in own for own in kinds)


def _looks_like_data(row: list[str], width: int) -> bool:
    values = [
        outcome(cell) is not None or bool(re.fullmatch(r"[-+]?\d[\d\s.,:'/T-]*|0x[\da-fA-F]+", cell.strip()))
        for cell in row
    ]
    return any(values) and (_filled(row) >= width or len(row) >= width) and not is_comment(row[0])
