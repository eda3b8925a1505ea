"""Follows the column that numbers the rows of a wide table, to see whether any is missing or doubled."""

import numpy as np

from sensched.readers.audit.reader_warnings import assume
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import TIME_NAMES

# The cells of so many rows are kept. Of a longer table, the last one is too.
MOST_ROWS = 20_000
# Times may be rounded, or wander. They are judged only if this share of their steps is even.
EVEN = 0.9


class SlotNumbering:
    """Of the `columns` that may number the rows, it takes a counter, or else a clock."""

    def __init__(self, table: Rows, columns: list[int]) -> None:
        clocks = table.named(TIME_NAMES)
        self._table = table
        self._column = min(columns, key=lambda column: column in clocks, default=None)
        self._is_clock = self._column in clocks
        self._cells: list[str] = []
        self._rows = 0

    def add(self, row: list[str]) -> None:
        if self._column is not None:
            self._cells[MOST_ROWS:] = []
            self._cells.append(row[self._column])
            self._rows += 1

    def warn_of_uneven_steps(self) -> None:
        """A missing row is no loss, but the user should know that it is missing."""
        values = parse_times(self._cells) if len(self._cells) > 2 else None
        if self._column is None or values is None or not np.isfinite(values).all():
            return
        steps = np.diff(values[:MOST_ROWS])
        usual = np.median(steps) if self._is_clock else np.sort(steps)[(len(steps) - 1) // 2]
        if not usual:
            return
        is_even = np.abs(steps / usual - 1) < 0.5
        rows_between_ends = (values[-1] - values[0]) / usual + 1
        in_order = is_even.all() and usual > 0 and (self._is_clock or round(rows_between_ends) == self._rows)
        if in_order or (self._is_clock and _is_rough(is_even)):
            return
        name = self._table.names[self._column]
        assume(
            f"{name} runs from {self._cells[0].strip()} to {self._cells[-1].strip()} "
            f"over {self._rows:,} rows, and not by even rises; each row is taken as the next slot"
        )


def _is_rough(is_even: np.ndarray) -> bool:
    """Whether a clock is too uneven to tell. One that is rounded takes a double step at regular distances."""
    distances = np.diff(np.flatnonzero(~is_even))
    return bool(is_even.mean() < EVEN or (len(distances) > 1 and np.ptp(distances) <= 1))
