"""Priorities by holding time, kept as logarithms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.problem.knowledge import Knowledge


@dataclass(frozen=True, eq=False)
class LogTable:
    """A function of each sensor's holding time.

    No outage overflows the table, and its size is fixed however long a gateway runs.

    Attributes:
        values: (N, length), the logarithms.
        slopes: (N,), how much they rise in each slot beyond the last column.
        knots: the holding time of each column, with straight lines between them.
            None stands for 0, 1, 2 and so on.
    """

    values: np.ndarray
    slopes: np.ndarray
    knots: np.ndarray | None = None

    def __call__(self, holding_times: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The values at `holding_times` (..., N). With `rows`, each is looked up in the row given for it."""
        if rows is None:
            rows = np.arange(len(self.values))
        starts = self.values.shape[1] * rows
        if holding_times.max() < self._dense:
            return self.values.take(starts + holding_times)
        inside = np.minimum(holding_times, len(self._places) - 1)
        return self._interpolated(starts, inside) + self.slopes[rows] * (holding_times - inside)

    def columns(self, holding_times: np.ndarray) -> np.ndarray:
        """The last column at or before each holding time."""
        return self._places.take(holding_times, mode="clip").astype(np.int64, copy=False)

    def _interpolated(self, starts: np.ndarray, holding_times: np.ndarray) -> np.ndarray:
        """Values within the table. `starts` says where each one's row begins in the flattened table."""
        if self.knots is None:
            return self.values.take(starts + holding_times)
        places = self._places[holding_times]
        columns = np.minimum(places.astype(np.int64), self.values.shape[1] - 2)
        before = self.values.take(starts + columns)
        after = self.values.take(starts + columns + 1)
        return before + (places - columns) * (after - before)

    @cached_property
    def _places(self) -> np.ndarray:
        """The column, with its fraction, of each holding time up to the last."""
        columns = np.arange(self.values.shape[1])
        if self.knots is None:
            return columns
        return np.interp(np.arange(self.knots[-1] + 1), self.knots, columns)

    @cached_property
    def _dense(self) -> int:
        """How many columns are the holding times 0, 1, 2 and so on."""
        return int((self._places == np.arange(len(self._places))).sum())


class TableStack:
    """Several tables on the same knots, which are quicker to look up together than in turn."""

    def __init__(self, *tables: LogTable) -> None:
        values = np.concatenate([table.values for table in tables])
        self._table = LogTable(values, np.concatenate([table.slopes for table in tables]), tables[0].knots)
        self._first_rows = len(tables[0].values) * np.arange(len(tables))

    def __call__(self, holding_times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(tables, ...): each table's values at `holding_times`, in the `rows` given for them."""
        return self._table(holding_times, self._first_rows.reshape(-1, *[1] * holding_times.ndim) + rows)


def on_grid(knowledge: Knowledge, logs: np.ndarray) -> LogTable:
    """The table of `logs` (N, length), whose columns are the first knots of the knowledge's grid."""
    grid = knowledge.grid
    last = logs.shape[1] - 1
    knots = None if grid.knots[last] == last else grid.knots[: last + 1]
    slopes = final_slopes(knowledge, logs) / grid.steps[last]
    return LogTable(np.ascontiguousarray(logs), slopes, knots)


def final_slopes(knowledge: Knowledge, log_excess: np.ndarray) -> np.ndarray:
    """How tables go on past their end: like the cost if that has no limit, and otherwise flat."""
    unbounded = knowledge.spectral_radii > 1 - 1e-6
    return np.where(unbounded, log_excess[:, -1] - log_excess[:, -2], 0)
