"""Gathers the rows of a reception log into arrays, in one pass."""

import re
from array import array
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.vocabulary import key

BLANK, UNREADABLE = -1, -2
CHUNK = 20_000
# A column with more different values than this names no sender.
MAX_VALUES = 2000
MAX_TIMED_ROWS = 5_000_000
# The digits of a counter may be grouped, or end in zeros after a decimal mark.
GROUPED = re.compile(r"[1-9]\d{0,2}(?:([\s.,'\u2019])\d{3})(?:\1\d{3}){0,4}")
DECIMAL = re.compile(r"(\d{1,18})(?:[.,]0+)?")


@dataclass(frozen=True)
class Coded:
    """A column as a number for each row.

    `values` are as first written; case, spaces and Unicode form do not count.
    """

    codes: np.ndarray
    values: list[str]

    def present(self) -> list[int]:
        return np.unique(self.codes).tolist()

    def blank(self) -> np.ndarray:
        return np.array([not value for value in self.values])[self.codes]


@dataclass(frozen=True)
class Receptions:
    """An entry for each row. `times` index `stamps`, the cells that say when."""

    counters: np.ndarray
    lines: np.ndarray
    times: np.ndarray
    stamps: list[str]
    columns: dict[int, Coded]

    def only(self, kept: np.ndarray) -> "Receptions":
        if kept.all():
            return self
        columns = {column: replace(one, codes=one.codes[kept]) for column, one in self.columns.items()}
        return Receptions(self.counters[kept], self.lines[kept], self.times[kept], self.stamps, columns)


def gather(table: Rows, counter: int, time: list[int], needed: Collection[int], lenient: bool) -> Receptions:
    """Keeps the columns with few values, and those `needed`. If `lenient`, a bad counter is UNREADABLE."""
    counters, lines, stamps = array("q"), array("q"), list[Any]()
    coders = {column: _Coder() for column in range(len(table.names)) if column != counter}
    chunk: list[list[str]] = []
    reader = _CounterReader(table, counter, lenient)

    def flush() -> None:
        cells = list(zip(*chunk))
        for column, coder in list(coders.items()):
            if coder.add(cells[column]) > MAX_VALUES and column not in needed:
                del coders[column]
        if time and len(counters) <= MAX_TIMED_ROWS:
            stamps.extend(
                cells[time[0]] if len(time) == 1 else map(" ".join, zip(*(cells[one] for one in time)))
            )
        chunk.clear()

    for row in table:
        cell = row[counter]
        if (value := int(cell) if cell.isdecimal() and len(cell) < 19 else reader.read(row)) is None:
            continue
        counters.append(value)
        lines.append(table.line)
        chunk.append(row)
        if len(chunk) == CHUNK:
            flush()
    if not counters:
        raise InputError("it has no received packets" + " that match channel.where" * bool(table.filters))
    if chunk:
        flush()
    columns = {column: coder.finish() for column, coder in coders.items() if column not in table.ignored}
    stamps = stamps if len(stamps) == len(counters) else []
    return Receptions(
        reader.settle(np.array(counters)), np.asarray(lines), np.arange(len(lines)), stamps, columns
    )


class _Coder:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._codes = array("i")

    def add(self, cells: tuple[str, ...]) -> int:
        for cell in dict.fromkeys(cells):
            self._numbers.setdefault(cell, len(self._numbers))
        self._codes.extend(map(self._numbers.__getitem__, cells))
        return len(self._numbers)

    def finish(self) -> Coded:
        merged: dict[str, tuple[int, str]] = {}
        numbers = [
            merged.setdefault(key(cell), (len(merged), " ".join(cell.split())))[0] for cell in self._numbers
        ]
        return Coded(np.array(numbers, np.int32)[self._codes], [value for _, value in merged.values()])


class _CounterReader:
    """Reads the cells that are not plain digits."""

    def __init__(self, table: Rows, column: int, lenient: bool) -> None:
        self._table, self._column, self._lenient = table, column, lenient
        self._marked, self._unmarked = 0, False

    def read(self, row: list[str]) -> int | None:
        """None for a row that is no part of the log."""
        cell = row[self._column].strip()
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        if self._table.is_filler(row):
            return None
        if GROUPED.fullmatch(cell):
            self._marked += 1
            self._unmarked |= not re.fullmatch(r"\d+[.,]000", cell)
            return int(re.sub(r"\D", "", cell))
        if match := DECIMAL.fullmatch(cell):
            return int(match[1])
        if re.fullmatch(r"0[xX][\da-fA-F]{1,15}", cell):
            return int(cell, 16)
        if not cell or self._lenient:
            return UNREADABLE if cell else BLANK
        raise self._table.bad_cell(row, self._column, "a whole number of at least 0")

    def settle(self, counters: np.ndarray) -> np.ndarray:
        """If every counter ends in .000, those are decimals and not thousands."""
        decimals = self._marked > 2 and not self._unmarked
        return (
            np.where((counters % 1000 == 0) & (counters > 0), counters // 1000, counters)
            if decimals
            else counters
        )
