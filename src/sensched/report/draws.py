"""Sums up the cases that differ only in `scenario_seed`, which are draws of one kind of problem."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.analysis.scoring.results import half_width
from sensched.report.differences import paired_difference
from sensched.report.labels import Settings, describe
from sensched.report.scales import Interval
from sensched.report.score_text import BOUND
from sensched.report.study import Case, Series, Study, distinct_labels

DRAW_SEED = "scenario_seed"


@dataclass(frozen=True)
class Point:
    """One policy in all draws of one kind of problem.

    Attributes:
        problem: the settings that tell that kind from the study's others.
        series: the policy's, in each draw.
        ratios: its cost over the reference, in each draw. It is empty unless all are known.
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
        return Interval(value, max(low, self.least_ratio) if value > self.least_ratio else low, high)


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


def grouped_draws(study: Study, same_seeds: bool = False) -> list[Draws]:
    """All policies of one group are summed up over the same draws, or they could not be compared.

    With `same_seeds` so are all groups, as far as they have draws in common. Their costs need that.
    """
    usable = {problem: _usable(cases) for problem, cases in _by_problem(study).items()}
    common = set.intersection(*({_seed(case) for case in cases} for cases in usable.values()))
    grouped = []
    for problem, own in usable.items():
        cases = [case for case in own if _seed(case) in common] if same_seeds and common else own
        labels = [one.label for one in cases[0].series if all(case.labelled(one.label) for case in cases)]
        grouped.append(Draws(problem, cases, [_point(problem, cases, label, study) for label in labels]))
    return grouped


def _usable(cases: list[Case]) -> list[Case]:
    """Those that are not hopeless and have every policy, unless that leaves none."""
    cases = [case for case in cases if not case.is_hopeless] or cases
    labels = distinct_labels([series for case in cases for series in case.series])
    return [case for case in cases if all(map(case.labelled, labels))] or cases


def _seed(case: Case) -> str | None:
    return dict(case.settings).get(DRAW_SEED)


def has_draws(study: Study) -> bool:
    return len(_by_problem(study)) < len(study.cases)


def has_ratios(study: Study) -> bool:
    """Without draws or a chosen reference, ratios would only repeat the gaps."""
    return has_draws(study) or study.reference is not None


def _by_problem(study: Study) -> dict[Settings, list[Case]]:
    by_problem = defaultdict(list)
    for case in study.cases:
        by_problem[tuple(item for item in case.settings if item[0] != DRAW_SEED)].append(case)
    return by_problem


def reference_name(study: Study) -> str:
    """What ratios are to."""
    return study.reference or (f"the {BOUND}" if _is_to_bound(study) else "the best policy")


def _is_to_bound(study: Study) -> bool:
    bounds = [case.lower_bound or 0 for case in study.cases if not case.is_hopeless]
    return study.reference is None and min(bounds, default=0) > 0


def _point(problem: Settings, cases: list[Case], label: str, study: Study) -> Point:
    scored = [(case, series) for case in cases if (series := case.labelled(label))]
    ratios = [_ratio(series, case, study) for case, series in scored]
    # The draws in which the reference stays finite would be the easy ones, and no fair sample.
    known = [ratio for ratio in ratios if ratio] if all(ratios) else []
    least = 1 if _is_to_bound(study) else 0
    return Point(problem, [series for _, series in scored], known, least)


def _ratio(series: Series, case: Case, study: Study) -> Interval | None:
    if _is_to_bound(study):
        base, error, base_error = case.lower_bound, series.mean.half_width, 0.0
    else:
        best = min(case.series, key=lambda one: one.cost)
        reference = case.labelled(study.reference or best.label)
        if reference is None:
            return None
        base, base_error = reference.cost, reference.mean.half_width
        error = paired_difference(series, reference).half_width
    if not (base and 0 < base < math.inf and series.cost > 0):
        return None
    ratio = series.cost / base
    # For the ratio r of a to b, the error is that of a - r b, which is (a - b) - (r - 1) b.
    return Interval.around(ratio, (error + (abs(ratio - 1) * base_error if ratio != 1 else 0)) / base)
