"""Costs that are a function of the age x = tau + 1 of a sensor's newest packet."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError, number, real_array
from sensched.problem.sources.age_tails import Exponential, Power, finite_log, fit_tail, log_rises_by_factor
from sensched.problem.sources.protocol import Source

log = logging.getLogger(__name__)

TABULATED_AGES = 4096
MOST_TABULATED_AGES = 2**16
LARGEST = 1e300
# With a higher power, the cost overflows at the age 2.
MAX_POWER = 1000
# A table's tail is compared with the function after so many doublings of the age.
CHECKED_DOUBLINGS = np.arange(1, 5)
# A function that has stopped rising at these ages has a limit.
REMOTE_AGES = (1e20, 1e40, 1e75, 1e150, 1e300)
# A function that takes so many seconds for one age has a loop in it, and is not asked for remote ones.
SLOW_CALL = 0.05


@dataclass(frozen=True, eq=False)
class Age(Source):
    """A sensor that costs scale * x^power * base^x at age x. The age is 1 in the slot of an arrival.

    Args:
        scale: a positive factor.
        power: from 0 to 1,000.
        base: at least 1.
        name: what tables and figures call it.
        weight: a further factor, as for a `Process`.

    Examples:
        >>> Age(scale=13).floor, Age.from_function(math.sqrt).floor
        (13.0, 1.0)
    """

    scale: float = 1.0
    power: float = 1.0
    base: float = 1.0
    name: str = ""
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name in ("scale", "power", "base"):
            vars(self)[name] = number(name, vars(self)[name], -math.inf)
        number("weight", self.weight, strict=True)
        if self.scale <= 0 or self.power < 0 or self.base < 1:
            raise InputError(
                f"the cost {self.scale:g} * x^{self.power:g} * {self.base:g}^x must be positive and never "
                "fall with age: it needs scale > 0, power >= 0 and base >= 1"
            )
        if self.power > MAX_POWER:
            raise InputError(f"power is too large: it is {self.power:g}, and the limit is {MAX_POWER}")

    @staticmethod
    def from_function(cost: Callable[[int], float], name: str = "") -> "AgeTable":
        """A sensor that costs `cost(x)` at age x. The function must never fall as x grows.

        It is tabulated up to age 4,096, or 65,536 where that is needed. It is also called at a few huge
        ages, to see whether it has a limit. Unlike a cost class of your own, the result can be saved.

        Args:
            cost: takes an age, from 1.
            name: what tables and figures call the sensor.
        """
        costs = _tabulate(cost, range(1, TABULATED_AGES + 1))
        if len(costs) < TABULATED_AGES:
            return AgeTable(np.array(costs), name)
        return _long_enough_table(cost, costs, name)

    @property
    def floor(self) -> float:
        return self.weight * self.scale * self.base

    @property
    def spectral_radius(self) -> float:
        return math.sqrt(self.base) if self.power or self.base > 1 else 0.0

    @property
    def smooth_from(self) -> int:
        return 0

    @property
    def cost_name(self) -> str:
        return "age cost"

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        ages = 1 + start + step * np.arange(count)
        logs = math.log(self.weight * self.scale) + self.power * np.log(ages) + ages * math.log(self.base)
        log_factors = self.power * np.log1p(step / ages) + step * math.log(self.base)
        return log_rises_by_factor(logs, log_factors)

    def entry(self) -> dict[str, Any]:
        return {
            "cost": "age",
            "name": self.name,
            "weight": self.weight,
            "scale": self.scale,
            "power": self.power,
            "base": self.base,
        }


@dataclass(frozen=True, eq=False)
class AgeTable(Source):
    """`costs` at the ages 1, 2, and so on. Past the last, they go on as the formula that fits.

    They rise toward `limit`, if that is given. Otherwise they stay constant if the table ends with a longer
    pause than any between two of its rises, and grow without limit if it does not.
    """

    costs: np.ndarray
    name: str = ""
    weight: float = 1.0
    limit: float | None = None

    def __post_init__(self) -> None:
        costs = real_array("the cost of age", self.costs).ravel()
        vars(self).update(costs=costs)
        number("weight", self.weight, strict=True)
        if len(costs) < 4 or costs[0] < 0:
            raise InputError("the cost of age must be finite and at least 0 at the ages 1 to 4")
        falls = np.flatnonzero(np.diff(costs) < -1e-12 * costs[1:])
        if falls.size:
            age = falls[0] + 1
            raise InputError(
                f"the cost falls with age, from {costs[age - 1]:g} at age {age} to {costs[age]:g}"
            )
        if self.limit is not None and number("limit", self.limit) < costs[-1]:
            raise InputError(f"limit must be at least the last cost, {costs[-1]:g}")

    @cached_property
    def _tail(self) -> Exponential | Power:
        return fit_tail(self.costs, self.limit)

    @property
    def floor(self) -> float:
        return self.weight * float(self.costs[0])

    @property
    def spectral_radius(self) -> float:
        return math.exp(self._tail.growth / 2) if self.total_rise == math.inf else 0.0

    @property
    def total_rise(self) -> float:
        if self.limit is not None:
            return self.weight * self.limit - self.floor
        constant = isinstance(self._tail, Power) and self._tail.scale == 0
        return self.weight * float(self.costs[-1]) - self.floor if constant else math.inf

    @property
    def smooth_from(self) -> int:
        return len(self.costs)

    @property
    def cost_name(self) -> str:
        return "age cost"

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        ages = 1 + start + step * np.arange(count + 1)
        inside = np.minimum(ages, len(self.costs))
        logs = finite_log(np.diff(self.costs[inside - 1]))
        past = ages[1:] > len(self.costs)
        beyond = np.maximum(ages, len(self.costs))
        logs[past] = np.logaddexp(logs[past], self._tail.log_rises(beyond[:-1][past], beyond[1:][past]))
        return logs + math.log(self.weight)

    def entry(self) -> dict[str, Any]:
        entry = {"cost": "age", "name": self.name, "weight": self.weight, "costs": self.costs}
        if self.limit is not None:
            entry["limit"] = self.limit
        return entry


def _long_enough_table(cost: Callable[[int], float], costs: list[float], name: str) -> AgeTable:
    """Double the first `costs` until their tail follows the function, so that no late deadline is missed."""
    remote = [] if _slows_down(cost) else _look_ahead(cost, REMOTE_AGES)
    limit = _limit(remote)
    while True:
        still_to_rise = limit is not None and limit > costs[-1] * (1 + 1e-12)
        table = AgeTable(np.array(costs), name, limit=limit if still_to_rise else None)
        if _goes_on_like(table, cost, remote):
            return table
        further = _look_ahead(cost, range(len(costs) + 1, min(2 * len(costs), MOST_TABULATED_AGES) + 1))
        further = [value for value in further if value <= LARGEST]
        if not further:
            log.warning("%s: its cost past age %d is only estimated", name or "a sensor", len(costs))
            return table
        costs = costs + further


def _tabulate(cost: Callable[[Any], float], ages: Iterable[float]) -> list[float]:
    """The costs at `ages`, up to the first that is too large."""
    costs = []
    with np.errstate(over="ignore"), suppress(OverflowError):
        for age in ages:
            value = float(cost(age))
            if value > LARGEST:
                break
            costs.append(value)
    return costs


def _look_ahead(cost: Callable[[Any], float], ages: Iterable[float]) -> list[float]:
    """The costs at `ages`, as far as they can be had: a function need not be written for such ages."""
    costs = []
    with np.errstate(all="ignore"), suppress(Exception):
        for age in ages:
            value = float(cost(age))
            if math.isnan(value):
                break
            costs.append(value)
    return costs


def _slows_down(cost: Callable[[Any], float]) -> bool:
    """Whether a call takes long at some age below the remote ones. A single slow call may be chance."""

    def is_slow(age: float) -> bool:
        started = time.thread_time()
        _look_ahead(cost, [age])
        return time.thread_time() - started > SLOW_CALL

    return any(is_slow(age) and is_slow(age) for age in np.geomspace(TABULATED_AGES, REMOTE_AGES[0]).round())


def _limit(remote: list[float]) -> float | None:
    """What a cost tends to, if its values at the `remote` ages have stopped rising."""
    stopped = len(remote) > 1 and remote[-1] < LARGEST and remote[-1] - remote[-2] <= 1e-14 * remote[-1]
    return remote[-1] if stopped else None


def _goes_on_like(table: AgeTable, cost: Callable[[int], float], remote: list[float]) -> bool:
    """Whether the tail of `table` follows `cost`, whose values at remote ages are `remote`, if known."""
    if _limit(remote) is not None and table.limit is None:
        # The table has reached the limit, and its tail must stay there.
        return table.total_rise < math.inf
    ages = len(table.costs) * 2**CHECKED_DOUBLINGS
    costs = _look_ahead(cost, ages.tolist())
    if max(costs + remote[:1], default=0) > (table.floor + table.total_rise) * (1 + 1e-9):
        return False
    for doublings, age, true_cost in zip(CHECKED_DOUBLINGS, ages.tolist(), costs):
        [log_rise] = table.log_rises(0, age - 1, 1)
        fitted = table.floor + math.exp(min(log_rise, math.log(LARGEST)))
        # No formula fits every smooth function, and its error grows with the distance.
        if true_cost < LARGEST and abs(fitted - true_cost) > 0.01 * doublings**2 * true_cost + 1e-300:
            return False
    return True
