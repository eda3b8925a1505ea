"""Costs that are a function of the age x = tau + 1 of a sensor's newest packet."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError, number, real_array
from sensched.problem.sources.protocol import TINY, Source

TABULATED_AGES = 4096
LARGEST = 1e300


@dataclass(frozen=True, eq=False)
class Age(Source):
    """A sensor that costs scale * x^power * base^x at age x. The age is 1 in the slot of an arrival.

    Args:
        scale: a positive factor.
        power: at least 0.
        base: at least 1.
        name: what tables and figures call it.
        weight: a further factor, as for a `Process`.

    Example:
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

    @staticmethod
    def from_function(cost: Callable[[int], float], name: str = "") -> "AgeTable":
        """A sensor that costs `cost(x)` at age x. The function must never fall as x grows."""
        costs: list[float] = []
        for age in range(1, TABULATED_AGES + 1):
            try:
                with np.errstate(over="ignore"):
                    value = float(cost(age))
            except OverflowError:
                break
            if value > LARGEST:
                break
            costs.append(value)
        return AgeTable(np.array(costs), name)

    @property
    def floor(self) -> float:
        return self.weight * self.scale * self.base

    @property
    def spectral_radius(self) -> float:
        return math.sqrt(self.base) if self.power or self.base > 1 else 0.0

    @property
    def cost_name(self) -> str:
        return "age cost"

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        ages = 1 + start + step * np.arange(count)
        logs = math.log(self.weight * self.scale) + self.power * np.log(ages) + ages * math.log(self.base)
        log_factors = self.power * np.log1p(step / ages) + step * math.log(self.base)
        return _log_rises(logs, log_factors)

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
    """`costs` at the ages 1, 2, and so on. Past the last, they go on as the x^power * base^x that fits."""

    costs: np.ndarray
    name: str = ""
    weight: float = 1.0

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

    @cached_property
    def _tail(self) -> tuple[float, float]:
        """The power and the logarithm of the base that fit the table at a quarter, a half and its end."""
        quarter = len(self.costs) // 4
        early, middle, late = self.costs[[quarter - 1, 2 * quarter - 1, 4 * quarter - 1]]
        log_early, log_middle, log_late = np.log(np.maximum([early, middle, late], TINY))
        # A cost of zero has no logarithm, and a tiny result is rounding.
        growth = (log_late - 2 * log_middle + log_early) / quarter
        if early == 0 or growth <= 1e-6:
            growth = 0.0
        power = (log_late - log_middle - 2 * quarter * growth) / math.log(2)
        if middle == 0 or power <= 1e-9:
            power = 0.0
        return power, growth

    @property
    def floor(self) -> float:
        return self.weight * float(self.costs[0])

    @property
    def spectral_radius(self) -> float:
        _, growth = self._tail
        return math.exp(growth / 2)

    @property
    def cost_name(self) -> str:
        return "age cost"

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        power, growth = self._tail
        ages = 1 + start + step * np.arange(count + 1)
        inside = np.minimum(ages, len(self.costs))
        logs = np.log((self.weight * self.costs[inside - 1]).clip(TINY))
        logs += power * np.log(ages / inside) + growth * (ages - inside)
        return _log_rises(logs[:-1], np.diff(logs))

    def entry(self) -> dict[str, Any]:
        return {"cost": "age", "name": self.name, "weight": self.weight, "costs": self.costs}


def _log_rises(logs: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """log(c * factor - c), from log(c) and log(factor)."""
    return logs + log_factors + np.log(np.maximum(-np.expm1(-log_factors), TINY))
