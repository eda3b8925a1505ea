"""Priorities by holding time, kept as logarithms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.problem.knowledge import Knowledge


@dataclass(frozen=True, eq=False)
class LogTable:
    """Logarithms `values` (N, length) by holding time, continued along `slopes` (N,).

    The columns are the holding times `knots`, joined by straight lines, or else 0, 1, 2 and so on.
    No outage overflows the table, and its size is fixed however long a gateway runs.
    """

    values: np.ndarray
    slopes: np.ndarray
    knots: np.ndarray | None = None

    @cached_property
    def _places(self) -> np.ndarray:
        """The column, with its fraction, of each holding time up to the last."""
        columns = np.arange(self.values.shape[1])
        return (
            columns if self.knots is None else np.interp(np.arange(self.knots[-1] + 1), self.knots, columns)
        )

    @cached_property
    def _dense(self) -> int:
        """How many columns are the holding times 0, 1, 2 and so on."""
        return int((self._places == np.arange(len(self._places))).sum())

    def columns(self, holding_times: np.ndarray) -> np.ndarray:
        """The last column at or before each holding time."""
        return self._places.take(holding_times, mode="clip").astype(np.int64, copy=False)

    def __call__(self, holding_times: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The values at `holding_times` (..., N), or of the `rows` given beside them."""
        rows, length = np.arange(len(self.values)) if rows is None else rows, self.values.shape[1]
        if holding_times.max() < self._dense:
            return self.values.take(length * rows + holding_times)
        inside = np.minimum(holding_times, len(self._places) - 1)
        if self.knots is None:
            return self.values.take(length * rows + inside) + self.slopes[rows] * (holding_times - inside)
        places = self._places[inside]
        columns = np.minimum(places.astype(np.int64), length - 2)
        before, after = (self.values.take(length * rows + columns + step) for step in (0, 1))
        return before + (places - columns) * (after - before) + self.slopes[rows] * (holding_times - inside)


def on_grid(knowledge: Knowledge, logs: np.ndarray) -> LogTable:
    """The table whose columns are the first knots of the knowledge's grid."""
    grid, length = knowledge.grid, logs.shape[1]
    knots = None if grid.knots[length - 1] == length - 1 else grid.knots[:length]
    return LogTable(np.ascontiguousarray(logs), final_slopes(knowledge, logs) / grid.steps[length - 1], knots)


def final_slopes(knowledge: Knowledge, log_excess: np.ndarray) -> np.ndarray:
    """How tables go on past their end: like the cost if that has no limit, and otherwise flat."""
    return np.where(knowledge.spectral_radii > 1 - 1e-6, log_excess[:, -1] - log_excess[:, -2], 0)
