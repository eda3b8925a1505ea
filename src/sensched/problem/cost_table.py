"""The cost c(tau) of a sensor whose last packet is tau slots old."""

from collections.abc import Sequence

import numpy as np

from sensched.problem.sources.protocol import Source, find_total_rise


def log_increments(process: Source, length: int) -> np.ndarray:
    """log(c(tau + 1) - c(tau)) for tau below `length`, finite however large the cost grows."""
    return process.log_rises(0, 1, length)


def log_excess(processes: Sequence[Source], length: int) -> np.ndarray:
    """log(c(tau + 1) - c(0)), shape (N, length): what a loss at holding time tau costs at once."""
    return np.logaddexp.accumulate([log_increments(process, length) for process in processes], axis=1)


class CostTable:
    """Exact costs at any holding time. A cost beyond floating point is infinity, never a cap.

    A sensor's row grows on demand until it has converged or overflowed, so a stable process that
    is never served takes no more memory as time passes.
    """

    def __init__(self, processes: Sequence[Source]) -> None:
        self._processes = processes
        self._rows = [self._row(process, 128) for process in processes]
        self._ended = np.array([self._settled(sensor) for sensor in range(len(processes))])
        self._pack()

    def __call__(self, holding_times: np.ndarray) -> np.ndarray:
        """Each sensor's cost; `holding_times` has shape (..., N)."""
        if holding_times.max() > self._least_reach and (holding_times > self._reach).any():
            self._grow(holding_times.reshape(-1, len(self._rows)).max(0))
        return self._flat.take(self._starts + np.minimum(holding_times, self._last))

    def up_to(self, length: int) -> np.ndarray:
        """Costs at holding times below `length`, shape (N, length)."""
        return self(np.tile(np.arange(length)[:, None], len(self._rows))).T

    @staticmethod
    def _row(process: Source, length: int) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return np.cumsum(np.append(process.floor, np.exp(log_increments(process, length))))

    def _grow(self, needed: np.ndarray) -> None:
        for sensor in np.flatnonzero(needed > self._reach).tolist():
            while needed[sensor] >= len(self._rows[sensor]) and not self._settled(sensor):
                longest = len(self._rows[sensor]) - 1
                self._rows[sensor] = self._row(self._processes[sensor], 2 * longest)
            self._ended[sensor] = self._settled(sensor)
        self._pack()

    def _settled(self, sensor: int) -> bool:
        row = self._rows[sensor]
        if row[-1] != row[len(row) // 2]:
            return bool(np.isinf(row[-1]))
        # A flat stretch may end in a deadline.
        limit = row[0] + find_total_rise(self._processes[sensor])
        return bool(row[-1] >= limit * (1 - 1e-10))

    def _pack(self) -> None:
        """Lay the rows end to end, so that one look-up serves all sensors."""
        lengths = np.array([len(row) for row in self._rows])
        self._flat = np.concatenate(self._rows)
        self._starts = lengths.cumsum() - lengths
        self._last = lengths - 1
        # Up to its reach, a row needs no growing.
        self._reach = np.where(self._ended, np.iinfo(np.int64).max, self._last)
        self._least_reach = self._reach.min()
