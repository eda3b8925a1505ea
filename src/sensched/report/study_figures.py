"""Figures that compare the runs of a study. Each function gives None if it has nothing to show."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched import compat
from sensched.report.curves import PANEL_HEIGHT, Curve, draw_learning, line_kinds
from sensched.report.draws import Draws, Point, grouped_draws, reference_name, typical
from sensched.report.formats import percent
from sensched.report.levels import Levels
from sensched.report.scales import LOGARITHMIC_FROM, TITLE_POINTS, CurvePlotter, Interval, scale, scale_to
from sensched.report.setting_figures import Measure, is_finite
from sensched.report.study import Case, Series, Study, distinct_labels
from sensched.report.style import (
    COLUMN,
    WIDTH,
    add_legend,
    characters_across,
    colour,
    label_rows,
    line_style,
    literal,
    wrapped,
    write_beside,
)

MAX_PANELS = 12
MAX_CURVES = 6
# In per cent.
GAPS_SHOWN = 1000
LINEAR_GAPS_SHOWN = 100
LABEL_CHARACTERS = 24


def learning_curves(study: Study) -> Figure | None:
    """A panel for each case in which an agent was trained."""
    cases = [case for case in study.cases if _trained(case)][:MAX_PANELS]
    if not cases:
        return None
    columns = min(len(cases), 2)
    rows = math.ceil(len(cases) / columns)
    figure = Figure((columns * COLUMN, rows * PANEL_HEIGHT))
    agent_labels = distinct_labels([series for case in cases for series in _trained(case)])
    curves = []
    for position, case in enumerate(cases):
        title = f"training on other channels than: {case.title}" if _has_moved(case) else case.title
        axes = figure.add_subplot(rows, columns, position + 1)
        axes.set_title(
            wrapped(title, characters_across(figure) // columns - 10), loc="left", pad=TITLE_POINTS
        )
        curves += _draw_case_curves(axes, case, agent_labels)
    add_legend(figure, line_kinds(curves))
    return figure


def _trained(case: Case) -> list[Series]:
    """Of many agents, the best few."""
    trained = [series for series in case.agents if series.curves.size]
    best = sorted(trained, key=lambda series: series.standing)[:MAX_CURVES]
    return [series for series in trained if series in best]


def _has_moved(case: Case) -> bool:
    """Whether an agent was trained on other channels, where the baselines have other costs."""
    return any(series.runs[0].was_trained_elsewhere for series in _trained(case))


def _draw_case_curves(axes: Axes, case: Case, agent_labels: list[str]) -> list[Curve]:
    """An agent's place in `agent_labels` gives it the same colour in every panel."""
    curves = []
    for series in _trained(case):
        shade = colour(agent_labels.index(series.label))
        curves.append(Curve(series.label, shade, series.curves, series.validation))
    baselines = {series.label: series.mean for series in case.baselines}
    floor = case.first_run.scores.origin
    # An estimator for triggers learns on other readings than the baselines are scored on.
    is_elsewhere = _has_moved(case) or case.first_run.trigger_findings
    levels = Levels(floor) if is_elsewhere else Levels(floor, case.lower_bound, baselines)
    draw_learning(axes, curves, levels, with_costs=False)
    return curves


def gaps(study: Study) -> Figure | None:
    """A row for each policy, with its cost above the reference for each kind of problem."""
    grouped = grouped_draws(study)
    points = [point for draws in grouped for point in draws.points if point.ratio]
    if not any(is_finite(point.ratio) for point in points if point.label != study.reference):
        return None
    ranked = sorted(points, key=lambda point: _gap(point).value)
    labels = [label for label in dict.fromkeys(point.label for point in ranked) if label != study.reference]
    names = [wrapped(label, LABEL_CHARACTERS) for label in labels]
    lines = max((name.count("\n") + 1 for name in names), default=1)
    row_height = max(0.13 * lines + 0.05, min(0.07 * len(grouped), 0.7))
    figure = Figure((COLUMN, row_height * len(labels) + 0.8))
    axes = figure.subplots()
    _scale_gaps(axes.xaxis, [_gap(point) for point in points if point.label in labels])
    for position, draws in enumerate(grouped):
        _draw_gaps(axes, draws, labels, position, len(grouped))
    label_rows(axes, names)
    axes.set(xlabel=_gap_name(study), ylim=(len(labels) - 0.5, -0.5))
    axes.grid(axis="x", color="0.9")
    if len(grouped) > 1:
        add_legend(figure)
    elif len(study.cases) == 1:
        figure.suptitle(wrapped(study.cases[0].title, characters_across(figure)))
    return figure


def _draw_gaps(axes: Axes, draws: Draws, labels: list[str], position: int, count: int) -> None:
    """A gap beyond the axis is an arrow at its end, or ∞."""
    left, right = axes.get_xlim()
    style = line_style(position)
    # The problems of one policy stand a little apart within its row.
    offset = 0.8 * ((position + 0.5) / count - 0.5)
    axes.plot([], [], ls="", ms=3.5, label=literal(draws.label), **style)
    for point in (point for point in draws.points if point.ratio and point.label in labels):
        gap, row = _gap(point), labels.index(point.label) + offset
        if left <= gap.value <= right:
            axes.plot([max(gap.low, left), min(gap.high, right)], [row, row], color=style["color"], lw=0.8)
            axes.plot(gap.value, row, ms=3.5, **style)
        else:
            mark = "←" if gap.value < left else "∞" if math.isinf(gap.value) else "→"
            end, side = (left, "left") if gap.value < left else (right, "right")
            axes.text(end, row, mark, color=style["color"], ha=side, va="center", size=8)
        if count == 1 and gap.value < math.inf:
            write_beside(axes, labels.index(point.label), percent(gap.value / 100))


def scaling(study: Study) -> Figure | None:
    """Excess, gap and training time by the number of sensors, if that differs in each kind of problem."""
    grouped = grouped_draws(study, same_seeds=True)
    by_sensors = {draws.cases[0].first_run.sensors: draws for draws in grouped}
    if len(grouped) < 2 or len(by_sensors) < len(grouped):
        return None
    points = [point for sensors in sorted(by_sensors) for point in by_sensors[sensors].points if point.ratio]
    if not any(is_finite(point.ratio) for point in points):
        return None
    measures: dict[str, Measure] = {"excess cost per sensor": _excess_per_sensor, _gap_name(study): _gap}
    if any(point.series[0].training_seconds for point in points):
        measures["training time (s)"] = _training_seconds
    figure = Figure((WIDTH * len(measures) / 3, 2.3))
    for axes, (name, measure) in zip(figure.subplots(1, len(measures)), measures.items()):
        shown = [point for point in points if measure is not _gap or point.label != study.reference]
        measured = [(point, interval) for point in shown if (interval := measure(point))]
        scale(axes.xaxis, min(by_sensors), max(by_sensors))
        if max(by_sensors) < LOGARITHMIC_FROM * min(by_sensors):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        intervals = [interval for _, interval in measured]
        if measure is _gap:
            _scale_gaps(axes.yaxis, intervals)
        else:
            scale_to(axes.yaxis, intervals, GAPS_SHOWN * min((one.value for one in intervals), default=0))
        _draw_by_sensors(axes, measured, study.labels)
        axes.set(xlabel="sensors", ylabel=wrapped(name, 30))
    add_legend(figure)
    return figure


def _draw_by_sensors(axes: Axes, measured: list[tuple[Point, Interval]], labels: list[str]) -> None:
    plotter = CurvePlotter(axes)
    for position, label in enumerate(labels):
        own = [(point, interval) for point, interval in measured if point.label == label]
        if own:
            sensors = [point.series[0].runs[0].sensors for point, _ in own]
            plotter.draw(
                sensors, [interval for _, interval in own], label=literal(label), **line_style(position)
            )


def _excess_per_sensor(point: Point) -> Interval:
    sensors = point.series[0].runs[0].sensors
    excesses = [series.cost - series.runs[0].scores.origin for series in point.series]
    return Interval.around(typical(excesses) / sensors)


def _training_seconds(point: Point) -> Interval | None:
    seconds = [series.training_seconds for series in point.series if series.training_seconds]
    return Interval.around(float(np.mean(seconds))) if seconds else None


def _gap(point: Point) -> Interval:
    """In per cent."""
    assert point.ratio is not None
    return Interval(*(100 * (ratio - 1) for ratio in point.ratio))


def _gap_name(study: Study) -> str:
    return f"cost above {reference_name(study)}"


def _scale_gaps(axis: Axis, gaps: list[Interval]) -> None:
    """A gap of zero or less has no place on a logarithmic axis, and a huge one none on a linear axis."""
    values = sorted(gap.value for gap in gaps if gap.value < math.inf) or [0.0]
    reach = GAPS_SHOWN
    if values[0] <= 0:
        gaps, reach = [*gaps, Interval.around(0)], LINEAR_GAPS_SHOWN
    scale_to(axis, gaps, max(reach, values[len(values) // 2]), "%")


compat.keep_old_names(__name__)
