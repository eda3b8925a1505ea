"""Text with a row on each line, whose cells are split by commas, semicolons, tabs, bars or spaces."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from sensched.checks import InputError
from sensched.readers.audit.ledger import FILLER, Ledger
from sensched.readers.tables.headers import find_header
from sensched.readers.tables.rows import (
    SAMPLE_LINES,
    NumberedRow,
    Rows,
    begins_like,
    count_filled,
    is_comment,
)
from sensched.readers.tables.vocabulary import is_number, key, without_exponents

# Commas come last, because a table with semicolons or tabs may be full of decimal commas.
DELIMITERS = "\t;|,"
# A space that does not break, as in "1 000", groups digits and splits no cells.
THOUSANDS_MARK = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")
DATE_AND_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (\d\d?:\d\d)")


class Table(Rows):
    """The rows of delimited text. Without a header, the columns are called 1, 2 and so on.

    Args:
        file: the lines of the text.
        expected: names of columns, which help to find the header.
    """

    def __init__(self, file: Iterable[str], expected: Sequence[str] = ()) -> None:
        lines, delimiter, width = _prepared(iter(file))
        head = list(itertools.islice(lines, SAMPLE_LINES))
        first_rows = _rows_by_line(head, delimiter)
        start, has_header = find_header(first_rows, width, [key(name) for name in expected])
        names = _names(first_rows[start])
        if has_header:
            format = "table"
            start += 1
            if _has_row_names(head[start:], first_rows[start:], len(names)):
                names = ["", *names]
        else:
            format = "table without a header"
            names = [str(column + 1) for column in range(len(names))]
            start = _with_short_rows_above(first_rows, start) if delimiter == " " else start
        ledger = Ledger()
        for line, text in enumerate(head[: start - has_header], 1):
            ledger.pass_over(FILLER, line, text)
        body = itertools.chain(head[start:], lines)
        super().__init__(format, names, _numbered_rows(body, delimiter, skipped=start), ledger)
        self.spaced = delimiter == " "


def _with_short_rows_above(rows: list[list[str]], start: int) -> int:
    """Where a table without a header begins, if its first rows lack their last cells."""
    whole = rows[start]
    while start and begins_like(rows[start - 1], whole):
        start -= 1
    return start


def _prepared(rest: Iterator[str]) -> tuple[Iterator[str], str, int]:
    """All lines in a form that a CSV reader can split, the delimiter, and the usual number of cells."""
    head = list(itertools.islice(rest, SAMPLE_LINES))
    delimiter, width = _find_delimiter(head)
    if any(without_exponents(line, delimiter) != line for line in head):
        head = [without_exponents(line, delimiter) for line in head]
        rest = (without_exponents(line, delimiter) for line in rest)
    if delimiter == " ":
        # Under a header with one name for both, a date and a time are one cell.
        join_dates = any(
            len(_cells_between_spaces(line)) == width - 1 and not re.search(r"\d", line) for line in head[:3]
        )
        head = [_single_spaced(line, join_dates) for line in head]
        rest = (_single_spaced(line, join_dates) for line in rest)
        if join_dates and any(re.search(r"\dT\d", line) for line in head):
            width -= 1
    return itertools.chain(head, rest), delimiter, width


def _single_spaced(line: str, join_dates: bool) -> str:
    """A comment's mark becomes one cell with the word after it, as the line may be the header."""
    line = re.sub(r"^# ", "#", " ".join(_cells_between_spaces(line)))
    return DATE_AND_TIME.sub(r"\1T\2", line) if join_dates else line


def _cells_between_spaces(line: str) -> list[str]:
    return THOUSANDS_MARK.sub("", line).split()


def _names(header: list[str]) -> list[str]:
    """Without a comment's mark, and without the empty names at the end."""
    names = []
    for cell in header:
        name = " ".join(cell.split()).removeprefix("#").strip()
        names.append(name or cell.strip())
    while not names[-1]:
        names.pop()
    return names


def _has_row_names(lines: list[str], rows: list[list[str]], names: int) -> bool:
    """R writes a name in quotes before each row, and none for that column in the header."""
    filled = [(line, row) for line, row in zip(lines, rows) if row]
    one_more = all(
        line.startswith('"') and count_filled(row) == len(row) == names + 1 for line, row in filled
    )
    return one_more and len({row[0] for _, row in filled}) == len(filled) > 1


def _numbered_rows(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[NumberedRow]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: {error}") from None


def _rows_by_line(lines: list[str], delimiter: str) -> list[list[str]]:
    """A row for each line. One that spans lines, through a quoted cell, stands at its last."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = [[] for _ in lines]
    try:
        for row in reader:
            rows[reader.line_num - 1] = row
    except csv.Error:
        raise InputError("this is not a table of text") from None
    return rows


def _find_delimiter(head: list[str]) -> tuple[str, int]:
    """The first delimiter that splits most lines, and the usual number of filled cells."""
    lines = [line for line in head if _has_cells(line)]
    if not lines:
        raise InputError("the file holds no table")
    for delimiter in _possible_delimiters(lines):
        # From the last line up, so that a tie between widths goes to the data and not to a title.
        widths = [count_filled(_rows_by_line([line], delimiter)[0]) for line in reversed(lines)]
        split = [width for width in widths if width > 1]
        if 2 * len(split) > len(lines) and not _marks_decimals(lines, delimiter):
            return delimiter, Counter(split).most_common(1)[0][0]
    width, count = Counter(len(_cells_between_spaces(line)) for line in lines).most_common(1)[0]
    if width > 1 and 2 * count > len(lines) and not _spaces_mark_thousands(lines):
        return " ", width
    # A single column, for which any delimiter will do that no number holds.
    return ";", 1


def _has_cells(line: str) -> bool:
    return bool(line.strip(DELIMITERS + " \n")) and not is_comment(line) and not line.startswith("sep=")


def _possible_delimiters(lines: list[str]) -> str:
    """Where spaces stand between numbers, a comma can only mark decimals."""
    spaced = [line for line in lines if " " in line.strip() and all(map(is_number, line.split()))]
    return DELIMITERS.replace(",", "") if 2 * len(spaced) > len(lines) else DELIMITERS


def _marks_decimals(lines: list[str], delimiter: str) -> bool:
    """Whether this is one column of "1,0" and "0,0" under a name."""
    split = [line for line in lines if delimiter in line]
    return split != lines and all(re.fullmatch(r"\s*[01],0+\s*", line) for line in split)


def _spaces_mark_thousands(lines: list[str]) -> bool:
    """Whether this is one column of "1 000" and "1 001" under a name."""
    one_name = len(lines[0].split()) == 1
    return one_name and all(re.fullmatch(r"\s*\d{1,3}(\s\d{3})*\s*", line) for line in lines[1:])
