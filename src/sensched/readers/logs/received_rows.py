"""Gathers the rows of a reception log into arrays, in one pass."""

import re
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.ledger import Ledger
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


@dataclass(frozen=True)
class Coded:
    """A column whose cell in row i is `values[codes[i]]`.

    `values` are as first written; case, spaces and Unicode form do not count.
    """

    codes: np.ndarray
    values: list[str]

    def present(self) -> list[int]:
        """The codes that some row has, in rising order."""
        return np.unique(self.codes).tolist()

    def commonest_first(self) -> list[str]:
        """The values that some row has."""
        counts = np.bincount(self.codes)
        return [self.values[code] for code in np.argsort(-counts, kind="stable") if counts[code]]

    def blank(self) -> np.ndarray:
        """For each row, whether its cell is empty."""
        return np.array([not value for value in self.values])[self.codes]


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
    columns: dict[int, Coded]
    ledger: Ledger
    sessions: np.ndarray | None = None

    def without(self, dropped: np.ndarray, reason: str) -> "Receptions":
        """The other rows. The ledger is told the `reason` for those that are `dropped`."""
        if not dropped.any():
            return self
        self.ledger.skip(reason, int(dropped.sum()))
        kept = ~dropped
        return Receptions(
            counters=self.counters[kept],
            lines=self.lines[kept],
            times=None if self.times is None else self.times[kept],
            columns={column: replace(one, codes=one.codes[kept]) for column, one in self.columns.items()},
            ledger=self.ledger,
            sessions=None if self.sessions is None else self.sessions[kept],
        )

    def in_sessions(self, columns: list[int]) -> "Receptions":
        """The same rows, in which these `columns` tell sessions apart, and no longer senders."""
        if not columns:
            return self
        others = {column: one for column, one in self.columns.items() if column not in columns}
        return replace(self, columns=others, sessions=self.columns[columns[0]].codes)


def gather(table: Rows, counter: int, time: list[int], needed: Collection[int], lenient: bool) -> Receptions:
    """Go through all rows of `table`.

    Args:
        table: the log.
        counter: the column of the counter.
        time: the columns that together say when.
        needed: columns to keep in any case. Others are kept if they have few different values.
        lenient: whether a bad counter becomes UNREADABLE, instead of an error.
    """
    reader = _CounterReader(table, counter, lenient)
    coders = {column: _Coder() for column in range(len(table.names)) if column != counter}
    stamps: list[str] = []
    for chunk in reader.chunks():
        cells = list(zip(*chunk))
        for column, coder in list(coders.items()):
            coder.add(cells[column])
            if coder.different_cells > MAX_VALUES and column not in needed:
                del coders[column]
        if len(reader.lines) <= MAX_TIMED_ROWS:
            stamps.extend(map(" ".join, zip(*(cells[column] for column in time))))
        else:
            stamps.clear()
    if not reader.lines:
        which = " that match channel.where" if table.filters else ""
        raise InputError(f"it has no received packets{which}")
    columns = {column: coder.finish() for column, coder in coders.items() if column not in table.ignored}
    times = parse_times(stamps) if stamps else None
    return Receptions(reader.counters(), np.asarray(reader.lines), times, columns, table.ledger)


class _Coder:
    """Builds a `Coded` column. Cells are numbered as they come, and spellings are merged at the end."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._rows = array("i")

    @property
    def different_cells(self) -> int:
        return len(self._numbers)

    def add(self, cells: tuple[str, ...]) -> None:
        for cell in dict.fromkeys(cells):
            self._numbers.setdefault(cell, len(self._numbers))
        self._rows.extend(map(self._numbers.__getitem__, cells))

    def finish(self) -> Coded:
        values: list[str] = []
        code_of_key: dict[str, int] = {}
        code_of_number = []
        for cell in self._numbers:
            code = code_of_key.setdefault(key(cell), len(values))
            if code == len(values):
                values.append(" ".join(cell.split()))
            code_of_number.append(code)
        return Coded(np.array(code_of_number, np.int32)[self._rows], values)


class _CounterReader:
    """Goes through a table, and notes the counter and the line of each row that is no filler."""

    def __init__(self, table: Rows, column: int, lenient: bool) -> None:
        self.lines = array("q")
        self._counters = array("q")
        self._table = table
        self._column = column
        self._lenient = lenient
        self._is_worded = any(map(WORDED.fullmatch, table.cells(column)))
        self._grouped_cells = 0
        self._all_end_in_000 = True

    def chunks(self) -> Iterator[list[list[str]]]:
        """Those rows, up to `CHUNK` at a time. A chunk is emptied when the next is asked for."""
        table = self._table
        chunk = []
        for row in table:
            cell = row[self._column]
            # Nearly every counter is plain digits, and a log may have millions.
            value = int(cell) if cell.isdecimal() and len(cell) <= MAX_DIGITS else self._read_unusual(row)
            if value is None:
                continue
            self._counters.append(value)
            self.lines.append(table.line)
            chunk.append(row)
            if len(chunk) == CHUNK:
                yield chunk
                chunk.clear()
        if chunk:
            yield chunk

    def counters(self) -> np.ndarray:
        """All that were read. If every grouped one ends in .000, those are decimals and not thousands."""
        counters = np.array(self._counters)
        if self._grouped_cells > 2 and self._all_end_in_000:
            counters[(counters > 0) & (counters % 1000 == 0)] //= 1000
        return counters

    def _read_unusual(self, row: list[str]) -> int | None:
        """None for a row that is no part of the log."""
        cell = row[self._column].strip()
        if cell.isdecimal() and len(cell) <= MAX_DIGITS:
            return int(cell)
        if self._table.skips_filler(row):
            return None
        if not cell:
            return BLANK
        if GROUPED.fullmatch(cell):
            self._grouped_cells += 1
            if not re.fullmatch(r"\d+[.,]000", cell):
                self._all_end_in_000 = False
            return int(re.sub(r"\D", "", cell))
        decimal = DECIMAL.fullmatch(cell) or WORDED.fullmatch(cell)
        if decimal:
            return int(decimal[1])
        if HEXADECIMAL.fullmatch(cell):
            return int(cell, 16)
        if self._lenient:
            return UNREADABLE
        if self._is_worded:
            # The column also holds other messages.
            return BLANK
        raise self._table.bad_cell(row, self._column, "a whole number of at least 0")
