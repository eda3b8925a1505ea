"""Figures that compare the runs of a study. Each function gives None if it has nothing to show."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from sensched.report.curves import PANEL_HEIGHT, Curve, draw_learning, line_kinds
from sensched.report.levels import Levels
from sensched.report.study import Case, Series, Study, distinct_labels
from sensched.report.style import (
    COLUMN,
    MARKERS,
    WIDTH,
    add_legend,
    characters_across,
    colour,
    label_rows,
    literal,
    marker,
    wrapped,
    write_beside,
)

MAX_PANELS = 12
MAX_CURVES = 6
# An axis of gaps is linear below this many per cent, and logarithmic above.
LINEAR_BELOW = 0.1
# A cost of this many times the best counts as diverging.
LARGEST_GAP = 1e4
LABEL_CHARACTERS = 24


class _Gap(NamedTuple):
    """How far a policy's cost lies above the lower bound or the best policy. Both numbers are per cent."""

    series: Series
    size: float
    half_width: float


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
        axes.set_title(wrapped(title, characters_across(figure) // columns - 10), loc="left")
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
    """A row for each policy, with its gap in each case."""
    labels = distinct_labels(study.series)
    names = [wrapped(label, LABEL_CHARACTERS) for label in labels]
    lines = max(name.count("\n") + 1 for name in names)
    row_height = max(0.13 * lines + 0.05, min(0.06 * len(study.cases), 0.35))
    figure = Figure((COLUMN, row_height * len(labels) + 0.8))
    axes = figure.subplots()
    shown = []
    for position, case in enumerate(study.cases):
        own = _gaps_in(case, study)
        if own:
            _draw_case_gaps(axes, own, labels, study, position)
        shown += own
    _note_diverging(axes, shown, labels, study)
    label_rows(axes, names)
    axes.set(xlabel=_gap_name(study), ylim=(len(labels) - 0.5, -0.5))
    _percent_scale(axes, "x")
    # A wide interval runs off the left edge, or half of the axis would show gaps that cannot be.
    lowest = min([0.0, *(gap.size for gap in shown)])
    axes.set_xlim(left=max(axes.get_xlim()[0], 1.5 * lowest - LINEAR_BELOW))
    axes.grid(axis="x", color="0.9")
    axes.tick_params(axis="x", labelrotation=45)
    if len(study.cases) > 1:
        add_legend(figure)
    else:
        figure.suptitle(wrapped(study.cases[0].title, characters_across(figure)))
    return figure


def _draw_case_gaps(axes: Axes, shown: list[_Gap], labels: list[str], study: Study, position: int) -> None:
    # The cases of one policy stand a little apart within its row.
    offset = 0.6 * ((position + 0.5) / len(study.cases) - 0.5)
    axes.errorbar(
        [gap.size for gap in shown],
        [labels.index(gap.series.label) + offset for gap in shown],
        xerr=[gap.half_width for gap in shown],
        label=literal(study.cases[position].label),
        # With one marker fewer than colours, a pair of them repeats only after many cases.
        fmt=marker(position % (len(MARKERS) - 1)),
        color=colour(position),
        ms=3.5,
        lw=0.8,
    )


def _note_diverging(axes: Axes, shown: list[_Gap], labels: list[str], study: Study) -> None:
    scored = Counter(series.label for series in study.series)
    drawn = Counter(gap.series.label for gap in shown)
    for row, label in enumerate(labels):
        missing = scored[label] - drawn[label]
        if missing:
            note = "diverges" if len(study.cases) == 1 else f"{missing} diverge"
            write_beside(axes, row, note)


def scaling(study: Study) -> Figure | None:
    """Excess, gap and training time by the number of sensors, if that differs in each case."""
    by_sensors = {case.first_run.sensors: case for case in study.cases}
    if len(study.cases) < 2 or len(by_sensors) < len(study.cases):
        return None
    figure = Figure((WIDTH, 2.3))
    panels = figure.subplots(1, 3, sharex=True)
    shown = [gap for sensors in sorted(by_sensors) for gap in _gaps_in(by_sensors[sensors], study)]
    for position, label in enumerate(distinct_labels(study.series)):
        own = [gap for gap in shown if gap.series.label == label]
        _draw_scaling(panels, own, label, position)
    _scale_panels(panels, _gap_name(study), list(by_sensors))
    add_legend(figure)
    return figure


def _draw_scaling(panels: np.ndarray, shown: list[_Gap], label: str, position: int) -> None:
    excess_axes, gap_axes, time_axes = panels
    sensors = [gap.series.runs[0].sensors for gap in shown]
    excesses = np.array([gap.series.mean.excess for gap in shown], float) / sensors
    seconds = [gap.series.training_seconds or np.nan for gap in shown]
    style = {"color": colour(position), "marker": marker(position), "ms": 3.5, "lw": 1}
    excess_axes.plot(sensors, excesses, label=literal(label), **style)
    gap_axes.plot(sensors, [gap.size for gap in shown], **style)
    time_axes.plot(sensors, seconds, **style)


def _scale_panels(panels: np.ndarray, gap_name: str, sensors: list[int]) -> None:
    excess_axes, gap_axes, time_axes = panels
    excess_axes.set(xscale="log", xlabel="sensors", ylabel="excess cost per sensor")
    least, most = excess_axes.dataLim.intervaly
    excess_axes.set_yscale("log" if 0 < 20 * least < most else "linear")
    gap_axes.set(xlabel="sensors", ylabel=gap_name)
    _, longest = time_axes.get_ylim()
    time_axes.set(xlabel="sensors", ylabel="training time (s)", ylim=(0, 1.1 * longest))
    _percent_scale(gap_axes, "y")
    excess_axes.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{count:g}"))
    if max(sensors) > 10 * min(sensors):
        excess_axes.xaxis.set_minor_formatter(NullFormatter())


def _has_bounds(study: Study) -> bool:
    """Unless every case has a lower bound, all gaps are to the best policy of their case."""
    return all(case.lower_bound for case in study.cases)


def _gap_name(study: Study) -> str:
    return "cost above the lower bound" if _has_bounds(study) else "cost above the best policy"


def _gaps_in(case: Case, study: Study) -> list[_Gap]:
    """One for each policy whose cost has a place on an axis."""
    best_cost = min(series.mean.average_cost for series in case.series)
    base = case.lower_bound if _has_bounds(study) else best_cost
    if not base:
        return []
    found = []
    for series in case.series:
        score = series.mean
        if not score.diverges and score.average_cost < LARGEST_GAP * base:
            size = 100 * (score.average_cost / base - 1)
            half_width = min(100 * score.half_width / base, 100 * LARGEST_GAP)
            found.append(_Gap(series, size, half_width))
    return found


def _percent_scale(axes: Axes, which: str) -> None:
    """Make the axis `which`, "x" or "y", one of gaps."""
    getattr(axes, f"set_{which}scale")("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
    getattr(axes, f"{which}axis").set_major_formatter(FuncFormatter(_gap_tick))
    least, most = getattr(axes.dataLim, f"interval{which}")
    if math.isfinite(most):
        # The axis ends on a tick, or the largest gaps could not be read off.
        next_tick = 10 ** math.ceil(math.log10(max(most, LINEAR_BELOW)))
        limits = (1.5 * min(least, 0) - 0.02, 1.3 * next_tick)
        axes.set(**{f"{which}lim": limits})


def _gap_tick(percent: float, _position: int) -> str:
    return f"{percent:g}%" if percent < 1000 else f"{percent / 100:g}x"
