"""The tables that set policies against each other: ratios over draws, and differences over seeds."""

import math
from typing import Any

from sensched.report.differences import Difference, paired_difference
from sensched.report.draws import Interval, Point, grouped_draws, has_draws, reference_name
from sensched.report.formats import Table, figure, interval
from sensched.report.labels import describe
from sensched.report.score_text import remark_on
from sensched.report.study import Case, Series, Study

RATIO_NOTE = (
    "Each ratio is the geometric mean over the draws of the scenario, and the range is that of the draws. "
    "The interval is Student's, for the mean over all possible draws. With few draws it is wide."
)
ROUGH_NOTE = "* rests on rare bursts, or had not settled, in at least one draw."
DIFFERENCE_NOTE = (
    "Runs are paired by their training seed and their channel outcomes. An interval covers the spread "
    "between seeds and the sampling error. A policy is worse or better only if its interval leaves out zero."
)


def ratios_table(study: Study) -> Table | None:
    """None unless there are several draws, or a policy was chosen as the reference."""
    points = _points(study)
    if not points or (not has_draws(study) and study.reference is None):
        return None
    rows = [[describe(point.problem), point.label, *_ratio_cells(point)] for point in points]
    notes = [RATIO_NOTE] if has_draws(study) else []
    if any(map(_is_rough, points)):
        notes.append(ROUGH_NOTE)
    used = sum(max(len(point.ratios) for point in draws.points) for draws in grouped_draws(study))
    if left_out := len(study.cases) - used:
        notes.append(f"Left out, for want of a finite reference: {left_out} of {len(study.cases)} cases.")
    header = ["case", "policy", "ratio", "95% interval", "range", "draws"]
    title = f"Ratio of the cost to {reference_name(study)}"
    return Table(title, header, rows, notes, labels=2).without_empty_columns()


def ratio_records(study: Study) -> list[dict[str, Any]]:
    """The rows of ratios.csv."""
    return [
        {**dict(point.problem), "policy": point.label, "relative_to": reference_name(study)}
        | dict(zip(("ratio", "low", "high"), point.ratio or ()), draws=len(point.ratios))
        for point in _points(study)
    ]


def _points(study: Study) -> list[Point]:
    """The best of each kind of problem comes first."""
    by_problem = [[point for point in draws.points if point.ratio] for draws in grouped_draws(study)]
    ranked = [sorted(points, key=lambda point: point.ratio or ()) for points in by_problem]
    return [point for points in ranked for point in points if point.label != study.reference]


def _ratio_cells(point: Point) -> list[str]:
    ratio = point.ratio or Interval.around(math.inf)
    if infinite := sum(math.isinf(one.value) for one in point.ratios):
        return ["∞", "", f"∞ in {infinite}" if len(point.ratios) > 1 else "", str(len(point.ratios))]
    values = [one.value for one in point.ratios]
    spans = [_span(ratio.low, ratio.high), _span(min(values), max(values))]
    return [figure(ratio.value, 4) + "*" * _is_rough(point), *spans, str(len(values))]


def _span(low: float, high: float) -> str:
    ends = ["∞" if math.isinf(end) else figure(end, 3) for end in (max(low, 0), high)]
    return " to ".join(ends) if low != high else ""


def _is_rough(point: Point) -> bool:
    return point.cost.value < math.inf and any(remark_on(series.mean) for series in point.series)


def differences_table(study: Study) -> Table | None:
    """Each agent minus the reference, or else minus the best agent. None without two seeds in common."""
    rows = []
    for case in study.cases:
        reference = _reference(case, study)
        for agent in sorted(case.agents, key=lambda series: series.cost):
            if reference and (paired := paired_difference(agent, reference)).seeds > 1:
                rows.append([case.label, agent.label, reference.label, *_difference_cells(paired)])
    header = ["case", "policy", "minus", "difference", "seeds", "verdict"]
    table = Table("Paired differences, with 95% intervals", header, rows, [DIFFERENCE_NOTE], labels=3)
    return table.without_empty_columns() if rows else None


def _reference(case: Case, study: Study) -> Series | None:
    best = min(case.agents, key=lambda series: series.cost, default=None)
    reference = case.labelled(study.reference) if study.reference else best
    return reference if reference and reference.cost < math.inf else None


def _difference_cells(paired: Difference) -> list[str]:
    verdict = "worse" if paired.value > 0 else "better"
    is_clear = abs(paired.value) > paired.half_width or math.isinf(paired.value)
    size = interval(paired.value, paired.half_width, "+")
    return [size, str(paired.seeds), verdict if is_clear else "unclear"]
