"""The tables that set policies against each other: ratios over draws, and differences over seeds."""

import math
from typing import Any

from sensched.report.differences import Difference, paired_difference
from sensched.report.draws import Draws, Point, grouped_draws, has_draws, has_ratios, reference_name
from sensched.report.formats import Table, figure, interval
from sensched.report.labels import describe
from sensched.report.scales import Interval
from sensched.report.score_text import INFINITE, remark_on
from sensched.report.study import Case, Series, Study

RATIO_NOTE = (
    "Each ratio is the geometric mean over the draws of the scenario, and the range is that of the draws. "
    "The interval is Student's, for the mean over all possible draws. With few draws it is wide. "
    "It ends where a cost would fall below the lower bound."
)
ROUGH_NOTE = "* rests on rare bursts, or had not settled, in at least one draw."
DIFFERENCE_NOTE = (
    "Runs are paired by their training seed and their channel outcomes. An interval covers the spread "
    "between seeds and the sampling error. A policy is worse or better only if its interval leaves out zero."
)


def ratios_table(study: Study) -> Table | None:
    """None unless there are several draws, or a policy was chosen as the reference."""
    grouped = grouped_draws(study) if has_ratios(study) else []
    ranked = _ranked(grouped, study)
    if not ranked:
        return None
    rows = [[describe(point.problem), point.label, *_ratio_cells(point, ratio)] for point, ratio in ranked]
    notes = [RATIO_NOTE] if has_draws(study) else []
    if any(_is_rough(point) for point, _ in ranked):
        notes.append(ROUGH_NOTE)
    used = sum(max((len(point.ratios) for point in draws.points), default=0) for draws in grouped)
    if left_out := len(study.cases) - used:
        reason = "not every policy was scored, or the reference diverges in a draw of that kind"
        notes.append(f"{left_out} of the {len(study.cases)} cases are left out: {reason}.")
    header = ["case", "policy", "ratio", "95% interval", "range", "draws"]
    title = f"Ratio of the cost to {reference_name(study)}"
    return Table(title, header, rows, notes, labels=2).without_empty_columns()


def ratio_records(study: Study) -> list[dict[str, Any]]:
    """The rows of ratios.csv."""
    return [
        {**dict(point.problem), "policy": point.label, "relative_to": reference_name(study)}
        | {"ratio": ratio.value, "low": ratio.low, "high": ratio.high, "draws": len(point.ratios)}
        for point, ratio in _ranked(grouped_draws(study), study)
    ]


def _ranked(grouped: list[Draws], study: Study) -> list[tuple[Point, Interval]]:
    """Each point with its ratio. The best of each kind of problem comes first."""
    ranked = []
    for draws in grouped:
        own = [(point, point.ratio) for point in draws.points if point.ratio]
        ranked += sorted(own, key=lambda pair: pair[1].value)
    return [(point, ratio) for point, ratio in ranked if point.label != study.reference]


def _ratio_cells(point: Point, ratio: Interval) -> list[str]:
    values = [one.value for one in point.ratios]
    if infinite := values.count(math.inf):
        return [INFINITE, "", f"{INFINITE} in {infinite}" if len(values) > 1 else "", str(len(values))]
    spans = [_span(ratio.low, ratio.high), _span(min(values), max(values))]
    return [figure(ratio.value) + "*" * _is_rough(point), *spans, str(len(values))]


def _span(low: float, high: float) -> str:
    if low == high:
        return ""
    digits = 3 if high - low > 0.1 * low else 5
    return " to ".join(INFINITE if math.isinf(end) else figure(end, digits) for end in (max(low, 0), high))


def _is_rough(point: Point) -> bool:
    return point.cost.value < math.inf and any(remark_on(series.mean) for series in point.series)


def differences_table(study: Study) -> Table | None:
    """Each agent minus the reference, or else minus the best agent. None without two seeds in common."""
    rows = []
    for case in study.cases:
        reference = _reference(case, study)
        for agent in sorted(case.agents, key=lambda series: series.cost):
            if reference and (paired := paired_difference(agent, reference)).seeds > 1:
                size, verdict = _judged(agent, reference, paired)
                rows.append([case.label, agent.label, reference.label, size, str(paired.seeds), verdict])
    header = ["case", "policy", "minus", "difference", "seeds", "verdict"]
    table = Table("Paired differences, with 95% intervals", header, rows, [DIFFERENCE_NOTE], labels=3)
    return table.without_empty_columns() if rows else None


def _reference(case: Case, study: Study) -> Series | None:
    best = min(case.agents, key=lambda series: series.cost, default=None)
    reference = case.labelled(study.reference) if study.reference else best
    return reference if reference and reference.cost < math.inf else None


def _judged(agent: Series, reference: Series, paired: Difference) -> tuple[str, str]:
    """The difference as text, and the verdict. The mean of a cost that drifts proves nothing."""
    if math.isinf(agent.cost):
        return INFINITE, "worse"
    if agent.mean.drifts or reference.mean.drifts:
        return f"{paired.value:+.3g} drifts", "unclear"
    verdict = "worse" if paired.value > 0 else "better"
    is_clear = abs(paired.value) > paired.half_width
    return interval(paired.value, paired.half_width, "+"), verdict if is_clear else "unclear"
