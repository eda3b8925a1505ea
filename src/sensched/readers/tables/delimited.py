"""Text with a row on each line, whose cells are split by commas, semicolons, tabs, bars or spaces."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import mode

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
MARGIN = DELIMITERS + " \n"
SNIFFED_LINES = 40
SNIFFED_CHARACTERS = 1000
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
        # A row that spans lines, through a quoted cell, stands at its last.
        by_line = dict(split_lines(head, delimiter))
        first_rows = [by_line.get(line + 1, []) for line in range(len(head))]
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
            whole = first_rows[start]
            # Between spaces, the first rows may lack their last cells.
            while delimiter == " " and start and begins_like(first_rows[start - 1], whole):
                start -= 1
        ledger = Ledger()
        for line, text in enumerate(head[: start - has_header], 1):
            ledger.pass_over(FILLER, line, text)
        body = itertools.chain(head[start:], lines)
        super().__init__(format, names, split_lines(body, delimiter, skipped=start), ledger)
        self.spaced = delimiter == " "


def delimiter_of(line: str) -> str:
    """The one of `DELIMITERS` that splits a line. Empty if there is none."""
    sniffer = csv.Sniffer()
    sniffer.preferred = list(DELIMITERS)
    try:
        return sniffer.sniff(line[:SNIFFED_CHARACTERS], DELIMITERS).delimiter
    except csv.Error:
        return ""


def split_lines(lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[NumberedRow]:
    """The cells of each row, and its line in a file that has `skipped` lines before these."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: {error}") from None


def has_cells(line: str) -> bool:
    """Whether a line is neither blank, nor a comment, nor Excel's note on the delimiter."""
    return bool(line.strip()) and not is_comment(line) and not line.startswith("sep=")


def _prepared(rest: Iterator[str]) -> tuple[Iterator[str], str, int]:
    """All lines in a form that a CSV reader can split, the delimiter, and the usual number of cells."""
    head = list(itertools.islice(rest, SAMPLE_LINES))
    delimiter, width = _find_delimiter(head)
    lines: Iterator[str] = itertools.chain(head, rest)
    if any(without_exponents(line, delimiter) != line for line in head):
        lines = (without_exponents(line, delimiter) for line in lines)
    if delimiter == " ":
        # Under a header with one name for both, a date and a time are one cell.
        join_dates = any(
            len(_cells_between_spaces(line)) == width - 1 and not re.search(r"\d", line) for line in head[:3]
        )
        lines = (_single_spaced(line, join_dates) for line in lines)
        if join_dates and any(re.search(r"\dT\d", _single_spaced(line, join_dates)) for line in head):
            width -= 1
    return lines, delimiter, width


def _single_spaced(line: str, join_dates: bool) -> str:
    """A comment's mark becomes one cell with the word after it, as the line may be the header."""
    line = re.sub(r"^# ", "#", " ".join(_cells_between_spaces(line)))
    return DATE_AND_TIME.sub(r"\1T\2", line) if join_dates else line


def _cells_between_spaces(line: str) -> list[str]:
    return THOUSANDS_MARK.sub("", line).split()


def _names(header: list[str]) -> list[str]:
    """Without a comment's mark, and without the empty names at the end."""
    names = [" ".join(cell.split()).removeprefix("#").strip() or cell.strip() for cell in header]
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


def _find_delimiter(head: list[str]) -> tuple[str, int]:
    """The delimiter that splits most lines, and the usual number of filled cells."""
    lines = [line for line in head if has_cells(line) and line.strip(MARGIN)]
    if not lines:
        raise InputError("the file holds no table")
    # Given many lines at once, the sniffer finds nothing if some rows are shorter than others.
    delimiter = mode(delimiter_of(line.strip(MARGIN)) for line in lines[:: len(lines) // SNIFFED_LINES + 1])
    if delimiter and not (delimiter == "," and _commas_mark_decimals(lines)):
        # From the last line up, so that a tie between widths goes to the data and not to a title.
        widths = [count_filled(row) for line in reversed(lines) for _, row in split_lines([line], delimiter)]
        split = [width for width in widths if width > 1]
        if 2 * len(split) > len(lines):
            return delimiter, mode(split)
    widths = [len(_cells_between_spaces(line)) for line in lines]
    width = mode(widths)
    if width > 1 and 2 * widths.count(width) > len(lines) and not _spaces_mark_thousands(lines):
        return " ", width
    # A single column, for which any delimiter will do that no number holds.
    return ";", 1


def _commas_mark_decimals(lines: list[str]) -> bool:
    """They do where spaces stand between numbers, and in one column of "1,0" and "0,0" under a name."""
    spaced = [line for line in lines if " " in line.strip() and all(map(is_number, line.split()))]
    split = [line for line in lines if "," in line]
    one_column = split != lines and all(re.fullmatch(r"[01],0+", line.strip()) for line in split)
    return one_column or 2 * len(spaced) > len(lines)


def _spaces_mark_thousands(lines: list[str]) -> bool:
    """Whether this is one column of "1 000" and "1 001" under a name."""
    one_name = len(lines[0].split()) == 1
    return one_name and all(re.fullmatch(r"\s*\d{1,3}(\s\d{3})*\s*", line) for line in lines[1:])
