"""Finds where a table begins below any titles and notes, and whether it has a header."""

import re

from sensched.checks import InputError
from sensched.readers.tables.rows import are_units, count_filled, is_comment
from sensched.readers.tables.vocabulary import UNITS, is_number, key, outcome

NUMBER_OR_TIME = re.compile(r"[-+]?\d[\d\s.,:'/T-]*|0x[\da-fA-F]+")


def find_header(rows: list[list[str]], width: int, expected: list[str]) -> tuple[int, bool]:
    """Find the first row of a table.

    Args:
        rows: the cells on each of the file's first lines.
        width: the usual number of filled cells in a row.
        expected: names that the header should hold, each as its `key`.

    Returns:
        The index of that row, and whether it holds names.
    """
    # The column of an index often has no name.
    least_cells = max(width - 1, min(width, 2))
    full = [line for line, row in enumerate(rows) if count_filled(row) >= least_cells]
    for line in full:
        if _holds_names(rows[line], expected) and not _are_values(rows[line], expected, rows):
            return line, True
    data = _first_data_line(rows, full, width)
    above = [line for line in full if line < data and not _is_title(rows[line], width)]
    if above:
        # A logger's own first line is not as wide as the data. A row of units has few different words.
        as_wide = [line for line in above if len(rows[line]) == len(rows[data])]
        first, *lower = as_wide or above
        candidates = [first, *(line for line in lower if not _holds_units(rows[line]))]
        return max(reversed(candidates), key=lambda line: len(set(rows[line]))), True
    if _is_like(rows[data], [rows[line] for line in full if line > data]):
        return data, False
    return data, _is_header_of_numbers(rows[data], data)


def _holds_units(row: list[str]) -> bool:
    """Short words such as `a` and `ts` may as well be names, so they count only if all cells are units."""
    cells = [key(cell) for cell in row if cell.strip()]
    units = [cell for cell in cells if UNITS.fullmatch(cell)]
    is_certain = units == cells or not all(re.fullmatch("[a-z]|ts|count|bytes", unit) for unit in units)
    return is_certain and are_units(cells)


def _holds_names(row: list[str], expected: list[str]) -> bool:
    if all(map(is_number, expected)):
        # Columns that are given by number say nothing of the header.
        return False
    names = {key(cell) for cell in row}
    return names >= set(expected) and any(outcome(name) is None for name in names)


def _are_values(row: list[str], expected: list[str], rows: list[list[str]]) -> bool:
    """Whether an `expected` name stands in its column of a row that differs, as a receiver's name does."""
    columns = [column for column, cell in enumerate(row) if key(cell) in expected]
    others = [other for other in rows if len(other) == len(row) and other != row]
    has_number = any(map(is_number, row))
    return has_number and any(other[column] == row[column] for other in others for column in columns)


def _first_data_line(rows: list[list[str]], full: list[int], width: int) -> int:
    """A title may hold a number too, but then the header follows it and not more data."""
    is_data = [_looks_like_data(rows[line], width) for line in full]
    for place, line in enumerate(full):
        if all(is_data[place : place + 2]):
            return line
    raise InputError("found no rows of outcomes or counters, nor of readings, below a header")


def _looks_like_data(row: list[str], width: int) -> bool:
    has_value = any(outcome(cell) is not None or NUMBER_OR_TIME.fullmatch(cell.strip()) for cell in row)
    return has_value and len(row) >= width and not is_comment(row[0])


def _is_title(row: list[str], width: int) -> bool:
    """A # by itself names the column that numbers the rows."""
    return is_comment(row[0]) and row[0] != "#" and count_filled(row) != width


def _is_like(first: list[str], later: list[list[str]]) -> bool:
    """Whether the later rows hold numbers that are no outcomes, and `first` is like them in each column."""
    has_digits = False
    for column, cell in enumerate(first):
        kinds = {_kind(row[column]) for row in later if column < len(row) and row[column].strip()}
        alike = _kind(cell) in kinds or (is_number(cell) and "digits" in kinds)
        if kinds and not alike:
            return False
        if "digits" in kinds:
            has_digits = True
    return has_digits


def _kind(cell: str) -> str:
    if outcome(cell) is not None:
        return "outcome"
    return "digits" if re.search(r"\d", cell) else "words"


def _is_header_of_numbers(row: list[str], line: int) -> bool:
    """Whether a first row that looks like data, such as 11,12,13, names the columns of outcomes below."""
    cells = [cell.strip() for cell in row if cell.strip()]
    outcomes = sum(outcome(cell) is not None for cell in cells)
    mostly_outcomes = outcomes < len(cells) <= 2 * outcomes
    if cells == ["0", "1"] or (mostly_outcomes and not any(map(str.isalpha, cells[0]))):
        raise InputError(f"line {line + 1} may be outcomes or the columns' names: add a header in words")
    return outcomes < len(cells)
