"""The rows that hold readings, all in the layout of the first header. A file may change it on the way."""

from collections.abc import Iterator

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.ledger import FILLER
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.rows import Rows, count_filled
from sensched.readers.tables.vocabulary import key, parse_number

# A short row's cells are moved to other columns only if they fit there so many times better.
BETTER_FIT = 5


def data_rows(table: Rows, labels_first: bool) -> Iterator[list[str]]:
    """Without comments, units and totals. With `labels_first`, a first cell such as "max" names a sensor."""
    names = header = [key(name) for name in table.names]
    short = _ShortRows(table)
    for line, row in table.numbered():
        if not (row and row[0][:1].isdigit()) and _is_header(row, names):
            header = _later_header(line, row, names)
            table.ledger.skip(FILLER)
        elif _is_no_data(table, row, labels_first):
            table.ledger.skip(FILLER)
        elif len(row) > len(header) and count_filled(row[len(header) :]):
            raise InputError(f"line {line}: {len(row)} cells, but the header has {len(header)}")
        elif header == names:
            yield from short.take(line, row)
        else:
            cells = dict(zip(header, row))
            yield from short.take(line, [cells.get(name, "") for name in names])
    short.finish()


def _is_header(row: list[str], names: list[str]) -> bool:
    shared = sum(key(cell) in names for cell in row if cell[:1].isalpha())
    return shared >= 2 and 2 * shared >= count_filled(row) and not any(cell[:1].isdigit() for cell in row)


def _later_header(line: int, row: list[str], names: list[str]) -> list[str]:
    header = [key(cell) for cell in row]
    if header[: len(names)] == names and not any(header[len(names) :]):
        return names
    added = [cell.strip() for cell in row if key(cell) not in ("", *names)]
    left_out = f". The first one lacks {some(added)}, so that is left out" if added else ""
    assume(f"line {line} is another header, and the rows below it are read by its names{left_out}")
    return header


def _is_no_data(table: Rows, row: list[str], labels_first: bool) -> bool:
    if len(row) < len(table.names) and count_filled(row) < 2:
        # Such as a blank line, or the word that ends each of several files that were joined.
        return True
    if row[0][:1].isdigit() or not any(cell.strip(" -") for cell in row):
        # A row of missing readings still stands for a slot.
        return False
    if labels_first and not row[0].startswith("#") and any(cell[:1].isdigit() for cell in row[1:]):
        return False
    return table.is_filler(row)


class _ShortRows:
    """Fills up the rows that have fewer cells than the header, and says so."""

    def __init__(self, table: Rows) -> None:
        self._table = table
        self._last_whole: list[str] = []
        # For each length of a row, the first column that it lacks.
        self._gaps: dict[int, int] = {}
        self._lines: list[int] = []
        self._lacking: dict[str, None] = {}
        # A short row is held back, since as the last of the file it may end in the middle of a number.
        self._held: list[list[str]] = []

    def take(self, line: int, row: list[str]) -> list[list[str]]:
        """The rows that can be given out now."""
        ready, self._held = self._held, []
        lack = len(self._table.names) - len(row)
        if lack <= 0:
            self._last_whole, self._gaps = row, {}
            return [*ready, row]
        self._lines.append(line)
        if not self._table.spaced:
            gap = self._gaps[len(row)] = self._gaps.get(len(row)) or self._gap_in(row, lack)
            self._lacking |= dict.fromkeys(self._table.names[gap : gap + lack])
            self._held = [[*row[:gap], *[""] * lack, *row[gap:]]]
        return ready

    def finish(self) -> None:
        lines = self._lines[: len(self._lines) - len(self._held)]
        self._table.ledger.skip("cut short", len(self._lines) if self._table.spaced else len(self._held))
        if lines:
            fate = f"are taken to lack {some(list(self._lacking))}"
            fate = "are left out, since spaces do not say which" if self._table.spaced else fate
            assume(f"{len(lines)} row(s) lack cells, and {fate}; the first is line {lines[0]}")
        if self._held:
            assume("the last row is cut short, and is left out")

    def _gap_in(self, row: list[str], lack: int) -> int:
        """At the end, unless its numbers go on far better from the last whole row with a gap elsewhere."""
        if not self._last_whole:
            return len(row)
        own, whole = (np.array([parse_number(cell) for cell in one]) for one in (row, self._last_whole))
        misfits = []
        for gap in range(1, len(row) + 1):
            before = np.delete(whole[: len(row) + lack], slice(gap, gap + lack))
            misfits.append(np.nansum(np.abs(own - before) / (np.abs(own) + np.abs(before) + 1e-9)))
        return 1 + int(np.argmin(misfits)) if BETTER_FIT * min(misfits) < misfits[-1] else len(row)
