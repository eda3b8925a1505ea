"""Gathers the rows of a reception log into arrays, and deals with those that lack a link or a counter."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.cross_checks import SHORT_GAP
from sensched.readers.audit.ledger import Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.sender_counter import runs_backwards
from sensched.readers.tables.columns import Column
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import COUNTER_WORDS, key

# These stand in place of a counter.
BLANK = -1
UNREADABLE = -2
# Rows are turned into columns so many at a time.
CHUNK = 20_000
# A column with more different values than this names no sender.
MAX_VALUES = 2000
MAX_TIMED_ROWS = 5_000_000
# So many digits always fit 64 bits.
MAX_DIGITS = 18
# The digits of a counter may be grouped, or end in zeros after a decimal mark.
GROUPED = re.compile(r"[1-9]\d{0,2}(?:([\s.,'\u2019])\d{3})(?:\1\d{3}){0,4}")
DECIMAL = re.compile(r"(\d{1,18})(?:[.,]0+)?")
WORDED = re.compile(rf"(?i)(?:{COUNTER_WORDS})[ =:#]+(\d{{1,18}})")
HEXADECIMAL = re.compile(r"0[xX][\da-fA-F]{1,15}")
NO_COUNTER = "without a counter"


@dataclass(frozen=True)
class Receptions:
    """The rows of a reception log.

    Args:
        counters: each row's counter, or BLANK or UNREADABLE.
        lines: each row's line in the file.
        times: each row's time. None if the log has none, or too many.
        columns: the other columns, by their number.
        ledger: that of the file.
        sessions: a number that changes where the sender began to count anew, if the log tells of that.
    """

    counters: np.ndarray
    lines: np.ndarray
    times: np.ndarray | None
    columns: dict[int, Column]
    ledger: Ledger
    sessions: np.ndarray | None = None

    def without(self, dropped: np.ndarray, reason: str) -> "Receptions":
        """The other rows. The ledger is told the `reason` for those that are `dropped`."""
        self.ledger.skip(reason, dropped.sum())
        return self.only(~dropped) if dropped.any() else self

    def only(self, kept: np.ndarray) -> "Receptions":
        """The rows that a mask or indices pick."""
        return Receptions(
            counters=self.counters[kept],
            lines=self.lines[kept],
            times=None if self.times is None else self.times[kept],
            columns={column: one._replace(codes=one.codes[kept]) for column, one in self.columns.items()},
            ledger=self.ledger,
            sessions=None if self.sessions is None else self.sessions[kept],
        )

    def link_codes(self, link: int | None) -> np.ndarray:
        """A number for each row's link. Without the column `link`, there is only one."""
        return np.zeros_like(self.counters) if link is None else self.columns[link].codes.astype(np.int64)


def gather(table: Rows, counter: int, time: list[int], needed: Collection[int], lenient: bool) -> Receptions:
    """Go through all rows of `table`.

    Args:
        table: the log.
        counter: the column of the counter.
        time: the columns that together say when.
        needed: columns to keep in any case. Others are kept if they have few different values.
        lenient: whether a bad counter becomes UNREADABLE, instead of an error.
    """
    counters, lines = array("q"), array("q")
    rows = _counted_rows(table, counter, lenient, counters, lines)
    others = [column for column in range(len(table.names)) if column not in (counter, *table.ignored)]
    # The different cells of a column are numbered as they come.
    numbers: dict[int, dict[str, int]] = {column: defaultdict(count().__next__) for column in others}
    numbered = {column: array("i") for column in others}
    stamps: list[str] = []
    while cells := list(zip(*islice(rows, CHUNK))):
        for column in list(numbers):
            numbered[column].extend(map(numbers[column].__getitem__, cells[column]))
            if len(numbers[column]) > MAX_VALUES and column not in needed:
                del numbers[column], numbered[column]
        stamps.extend(map(" ".join, zip(*(cells[column] for column in time))))
        if len(lines) > MAX_TIMED_ROWS:
            stamps.clear()
    if not lines:
        which = " that match channel.where" if table.filters else ""
        raise InputError(f"it has no received packets{which}")
    columns = {one: _column(table.names[one], list(numbers[one]), numbered[one]) for one in numbers}
    times = parse_times(stamps) if stamps else None
    return Receptions(np.asarray(counters), np.asarray(lines), times, columns, table.ledger)


def _column(name: str, cells: list[str], numbered: array) -> Column:
    """The column that has `cells[numbered[i]]` in row i. Each value keeps its first spelling."""
    code_of_key: dict[str, int] = defaultdict(count().__next__)
    codes = np.array([code_of_key[key(cell)] for cell in cells], np.int32)
    _, firsts = np.unique(codes, return_index=True)
    return Column(name, [" ".join(cells[first].split()) for first in firsts], codes[numbered])


def _counted_rows(
    table: Rows, column: int, lenient: bool, counters: array, lines: array
) -> Iterator[list[str]]:
    """The rows that are no filler. The counter of each is added to `counters`, and its line to `lines`."""
    # Such a column also holds other messages.
    is_worded = any(map(WORDED.fullmatch, table.cells(column)))
    ends_in_000 = []
    for row in table:
        cell = row[column].strip()
        # Nearly every counter is plain digits, and a log may have millions.
        if cell.isdecimal() and len(cell) <= MAX_DIGITS:
            counters.append(int(cell))
        elif table.skips_filler(row):
            continue
        elif GROUPED.fullmatch(cell):
            counters.append(int(re.sub(r"\D", "", cell)))
            ends_in_000.append(bool(re.fullmatch(r"\d+[.,]000", cell)))
        elif decimal := DECIMAL.fullmatch(cell) or WORDED.fullmatch(cell):
            counters.append(int(decimal[1]))
        elif HEXADECIMAL.fullmatch(cell):
            counters.append(int(cell, 16))
        elif cell and lenient:
            counters.append(UNREADABLE)
        elif not cell or is_worded:
            counters.append(BLANK)
        else:
            raise table.bad_cell(row, column, "a whole number of at least 0")
        lines.append(table.line)
        yield row
    # If every grouped counter ends in .000, those are decimals and not thousands.
    if len(ends_in_000) > 2 and all(ends_in_000):
        values = np.asarray(counters)
        values[(values > 0) & (values % 1000 == 0)] //= 1000


def with_links(table: Rows, rows: Receptions, link: int | None) -> Receptions:
    """The rows that name a link in the column `link`. Only among records of many kinds may some not."""
    if link is None:
        return rows
    nameless = ~rows.columns[link].where(bool)
    if nameless.any() and not table.sparse:
        line = rows.lines[nameless][0]
        raise InputError(f"line {line}: the cell of {table.names[link]} is empty, but must name a link")
    return rows.without(nameless, "that name no receiver")


def with_counters(table: Rows, rows: Receptions, counter: int, blank: str | None) -> Receptions:
    """The rows that have a value in the column `counter`.

    Some formats write a counter of zero as nothing. So `blank` says whether an empty cell is a "zero"
    or a row to "skip", and None lets the neighbouring rows decide.
    """
    name = table.names[counter]
    unreadable = rows.counters == UNREADABLE
    if unreadable.any():
        raise InputError(f"line {rows.lines[unreadable][0]}: the cell of {name} must be a whole number")
    empty = rows.counters == BLANK
    if empty.all():
        raise InputError(f"no row has a value of {name}")
    if not empty.any() or blank == "skip":
        return rows.without(empty, NO_COUNTER)
    zero = empty if blank == "zero" else _look_like_zero(rows.counters, empty)
    skipped = empty & ~zero
    if skipped.any() and not table.sparse:
        _check_are_totals(rows, skipped, name)
    return replace(rows, counters=np.where(zero, 0, rows.counters)).without(skipped, NO_COUNTER)


def _look_like_zero(counters: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """The empty cells next to which the counter begins or falls, in a log that never writes 0."""
    values = counters[~empty]
    # How many values come before each row.
    places = np.cumsum(~empty)
    if runs_backwards(values):
        values = values[::-1]
        places = len(values) - places
    before = np.append(np.inf, values)[places]
    after = np.append(values, np.inf)[places]
    longest_gap = max(SHORT_GAP, np.diff(values).max(initial=0))
    return empty & (after < before) & (after <= longest_gap) & (values.min() > 0)


def _check_are_totals(rows: Receptions, skipped: np.ndarray, name: str) -> None:
    """Under the last counter, a row without one holds totals. Anywhere else, the user has to decide."""
    first_skipped = skipped.argmax()
    last_counted = np.flatnonzero(rows.counters != BLANK)[-1]
    line = rows.lines[first_skipped]
    if first_skipped < last_counted:
        raise Unsettled(
            f"line {line}: the cell of {name} is empty, or holds no counter",
            Advice("to leave such rows out", blank="skip"),
            Advice("if that stands for 0", blank="zero"),
            otherwise="channel.blank says what to do with such rows",
        )
    assume(f"leaving out line {line}, where {name} is empty")
