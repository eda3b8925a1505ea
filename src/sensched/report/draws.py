"""Sums up the cases that differ only in `scenario_seed`, which are draws of one kind of problem."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensched.analysis.scoring.results import half_width
from sensched.report.differences import paired_difference
from sensched.report.labels import Settings, describe
from sensched.report.study import Case, Series, Study, distinct_labels

DRAW_SEED = "scenario_seed"
BOUND = "lower bound"


class Interval(NamedTuple):
    """A value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float = 0.0) -> "Interval":
        if math.isinf(value):
            return cls(value, value, value)
        return cls(value, value - half_width, value + half_width)


@dataclass(frozen=True)
class Point:
    """One policy in all draws of one kind of problem.

    Attributes:
        problem: the settings that tell that kind from the study's others.
        series: the policy's, in each draw.
        ratios: its cost over the reference, in each draw where that is positive and finite.
        least_ratio: the least that a true ratio can be. That is 1 if the reference is the lower bound.
    """

    problem: Settings
    series: list[Series]
    ratios: list[Interval]
    least_ratio: float

    @property
    def label(self) -> str:
        return self.series[0].label

    @property
    def settings(self) -> dict[str, str]:
        """Those of the problem and of the policy."""
        return dict((*self.problem, *self.series[0].settings))

    @cached_property
    def cost(self) -> Interval:
        """The typical one of the draws. Only a single draw has an interval, since draws differ in scale."""
        error = self.series[0].mean.half_width if len(self.series) == 1 else 0
        return Interval.around(typical([one.cost for one in self.series]), error)

    @cached_property
    def ratio(self) -> Interval | None:
        """The geometric mean over the draws, with Student's interval for the logarithm."""
        if len(self.ratios) < 2:
            return next(iter(self.ratios), None)
        logarithms = np.log([one.value for one in self.ratios])
        with np.errstate(over="ignore"):
            value, low, high = np.exp(Interval.around(logarithms.mean(), half_width(logarithms))).tolist()
        return Interval(value, max(low, min(self.least_ratio, value)), high)


@dataclass(frozen=True)
class Draws:
    """The cases of one kind of problem, and a point for each policy."""

    problem: Settings
    cases: list[Case]
    points: list[Point]

    @property
    def label(self) -> str:
        return describe(self.problem)

    @property
    def lower_bound(self) -> float | None:
        """The typical one of the draws, if each has one."""
        bounds = [case.lower_bound for case in self.cases if case.lower_bound is not None]
        return typical(bounds) if len(bounds) == len(self.cases) else None


def typical(costs: list[float]) -> float:
    """The geometric mean, since one hard draw may cost a thousand times the rest. It needs positive costs."""
    if len(costs) == 1 or min(costs) <= 0:
        return sum(costs) / len(costs)
    return float(np.exp(np.log(costs).mean()))


def grouped_draws(study: Study) -> list[Draws]:
    """A draw in which every policy diverges is left out, unless all of its kind are like that."""
    by_problem = defaultdict(list)
    for case in study.cases:
        by_problem[tuple(item for item in case.settings if item[0] != DRAW_SEED)].append(case)
    grouped = []
    for problem, cases in by_problem.items():
        cases = [case for case in cases if not case.is_hopeless] or cases
        labels = distinct_labels([series for case in cases for series in case.series])
        grouped.append(Draws(problem, cases, [_point(problem, cases, label, study) for label in labels]))
    return grouped


def has_draws(study: Study) -> bool:
    return len(grouped_draws(study)) < len(study.cases)


def reference_name(study: Study) -> str:
    """What ratios are to."""
    return study.reference or (f"the {BOUND}" if _is_to_bound(study) else "the best policy")


def _is_to_bound(study: Study) -> bool:
    bounds = [case.lower_bound or 0 for case in study.cases if not case.is_hopeless]
    return study.reference is None and min(bounds, default=0) > 0


def _point(problem: Settings, cases: list[Case], label: str, study: Study) -> Point:
    scored = [(case, series) for case in cases if (series := case.labelled(label))]
    ratios = [_ratio(series, case, study) for case, series in scored]
    least = 1 if _is_to_bound(study) else 0
    return Point(problem, [series for _, series in scored], [ratio for ratio in ratios if ratio], least)


def _ratio(series: Series, case: Case, study: Study) -> Interval | None:
    if _is_to_bound(study):
        base, error = case.lower_bound, series.mean.half_width
    else:
        best = min(case.series, key=lambda one: one.cost)
        reference = case.labelled(study.reference or best.label)
        if reference is None:
            return None
        base, error = reference.cost, paired_difference(series, reference).half_width
    if not (base and 0 < base < math.inf and series.cost > 0):
        return None
    return Interval.around(series.cost / base, error / base)
