"""How a table of costs goes on past its last age n. Each tail is a function of the age x >= n."""

import math
from typing import NamedTuple

import numpy as np

from sensched.problem.sources.protocol import TINY


class Exponential(NamedTuple):
    """c(x) = c(n) (x / n)^power exp(growth (x - n))."""

    end: int
    last: float
    power: float
    growth: float

    def log_rises(self, ages: np.ndarray, later: np.ndarray) -> np.ndarray:
        """log(c(later) - c(ages))."""
        logs = finite_log(self.last) + self.power * np.log(ages / self.end) + self.growth * (ages - self.end)
        log_factors = self.power * np.log1p((later - ages) / ages) + self.growth * (later - ages)
        return log_rises_by_factor(logs, log_factors)


class Power(NamedTuple):
    """c(x) = c(n) + scale ((x / n)^power - 1) / power.

    A power of 0 gives a logarithm, and a negative one a cost with a limit. A scale of 0 gives a constant.
    """

    end: int
    scale: float
    power: float
    growth: float = 0.0

    def log_rises(self, ages: np.ndarray, later: np.ndarray) -> np.ndarray:
        """log(c(later) - c(ages))."""
        spans = np.log1p((later - ages) / ages)
        rises = np.expm1(self.power * spans) / self.power if self.power else spans
        return finite_log(self.scale) + self.power * np.log(ages / self.end) + finite_log(rises)


def fit_tail(costs: np.ndarray, limit: float | None) -> Exponential | Power:
    """The tail that fits `costs` at a quarter, a half and the end, and tends to `limit` if there is one."""
    end = len(costs)
    quarter = end // 4
    early, middle, late = costs[[quarter - 1, 2 * quarter - 1, 4 * quarter - 1]].tolist()
    if limit == costs[-1] or (limit is None and _has_stopped(costs)):
        return Power(end, scale=0.0, power=0.0)
    if limit is not None:
        # The distance to the limit shrinks by 2^power in each doubling of the age.
        power = math.log2((limit - late) / (limit - middle)) if late > middle else -1.0
        return Power(end, scale=-power * (limit - costs[-1]), power=power)
    if late <= middle:
        # Its only rises are in the last entries, which the quarters leave out.
        return Power(end, scale=float(costs[-1] - middle), power=1.0)
    tails: list[Exponential | Power] = [
        _exponential(costs, early, middle, late),
        _power(end, early, middle, late),
    ]
    return min(tails, key=lambda tail: _misfit(tail, costs))


def _has_stopped(costs: np.ndarray) -> bool:
    """Whether the table ends with a longer pause than any between two of its rises, as a staircase has."""
    rises = np.flatnonzero(np.diff(costs) > 1e-15 * costs[-1])
    if not rises.size:
        return True
    *earlier, last = np.diff(rises, append=len(costs) - 1) - 1
    return bool(last > max(earlier, default=-1))


def _exponential(costs: np.ndarray, early: float, middle: float, late: float) -> Exponential:
    quarter = len(costs) // 4
    log_early, log_middle, log_late = finite_log(np.array([early, middle, late]))
    growth = (log_late - 2 * log_middle + log_early) / quarter
    # A cost of zero has no logarithm, and a tiny result is rounding.
    if early == 0 or growth <= 1e-6:
        growth = 0.0
    power = (log_late - log_middle - 2 * quarter * growth) / math.log(2) if middle else 1.0
    if growth and power <= 1e-9:
        power = 0.0
    return Exponential(len(costs), float(costs[-1]), power, growth)


def _power(end: int, early: float, middle: float, late: float) -> Power:
    """With no limit to tend to, it grows at least like a logarithm."""
    ratio = (late - middle) / (middle - early) if middle > early else 1.0
    power = math.log2(ratio) if ratio > 1 else 0.0
    # c(n) - c(n / 2) = scale (1 - 2^-power) / power
    share = -math.expm1(-power * math.log(2)) / power if power else math.log(2)
    return Power(end, (late - middle) / share, power)


def _misfit(tail: Exponential | Power, costs: np.ndarray) -> float:
    """How far the tail, taken backward, misses the table's rise over its last quarter."""
    age = 3 * len(costs) // 4
    [log_rise] = tail.log_rises(np.array([age]), np.array([len(costs)]))
    return float(abs(np.exp(log_rise) - (costs[-1] - costs[age - 1])))


def log_rises_by_factor(logs: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """log(c * factor - c), from log(c) and log(factor)."""
    return logs + log_factors + finite_log(-np.expm1(-log_factors))


def finite_log(values: np.ndarray | float) -> np.ndarray:
    """Zero gets a finite logarithm, so low that its exponential is zero again."""
    return np.where(values > 0, np.log(np.maximum(values, TINY)), 2 * np.log(TINY))
