"""Figures that compare the runs of a study. Each function gives None if it has nothing to show."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from sensched.report.curves import draw_curves
from sensched.report.study import Case, Series, Study
from sensched.report.style import WIDTH, colour, literal

MAX_PANELS = 12
MARKERS = "osD^v<>P"
LINEAR_BELOW, LARGEST_GAP = 0.1, 1e4


def learning_curves(study: Study) -> Figure | None:
    cases = [case for case in study.cases if any(series.curves.size for series in case.agents)][:MAX_PANELS]
    if not cases:
        return None
    columns = 1 if len(cases) == 1 else 2
    rows = math.ceil(len(cases) / columns)
    figure = Figure((WIDTH if columns == 1 else 1.4 * WIDTH, 3.6 if len(cases) == 1 else 2.3 * rows + 0.6))
    entries: dict[str, Any] = {}
    for position, case in enumerate(cases):
        axes = figure.add_subplot(rows, columns, position + 1, title=_wrapped(case.label, 90 // columns))
        trained = [series for series in case.agents if series.curves.size]
        curves, validation = (
            {one.label: getattr(one, name) for one in trained} for name in ("curves", "validation")
        )
        scores = {series.label: series.score for series in case.series if series.policy != "agent"}
        draw_curves(axes, curves, case.results | {"policies": scores}, True, validation, _agent_labels(study))
        axes.set_ylabel(axes.get_ylabel() if position % columns == 0 else "")
        entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    _legend(figure, entries)
    return figure


def _agent_labels(study: Study) -> list[str]:
    return list(dict.fromkeys(series.label for case in study.cases for series in case.agents))


def gaps(study: Study) -> Figure | None:
    """Against the lower bound or, where there is none, the best policy of the case."""
    labels = _labels(study)
    figure = Figure((WIDTH, 0.32 * len(labels) + 1.0 + 0.2 * math.ceil(len(study.cases) / 5)))
    axes, bounded = figure.subplots(), all(case.series[0].score["lower_bound"] for case in study.cases)
    off_axis, lowest = dict.fromkeys(labels, 0), 0.0
    for position, case in enumerate(study.cases):
        offset = 0.6 * ((position + 0.5) / len(study.cases) - 0.5)
        points = {series.label: _gap(case, series, bounded) for series in case.series}
        shown = [(labels.index(label) + offset, *point) for label, point in points.items() if point]
        off_axis |= {label: off_axis[label] + 1 for label, point in points.items() if not point}
        if shown:
            rows, values, widths = zip(*shown)
            style: dict[str, Any] = {
                "fmt": MARKERS[position % 7],
                "ms": 3.5,
                "lw": 0.8,
                "color": colour(position),
            }
            axes.errorbar(values, rows, xerr=widths, label=literal(case.label), **style)
            lowest = min(lowest, *values)
    for row, count in enumerate(off_axis.values()):
        note = "diverges" if len(study.cases) == 1 else f"{count} of {len(study.cases)} diverge"
        axes.text(1.01, row, note if count else "", transform=axes.get_yaxis_transform(), va="center", size=8)
    axes.set_yticks(range(len(labels)), [_wrapped(label, 40) for label in labels])
    axes.set(
        xlabel=f"cost above the {'lower bound' if bounded else 'best policy'}", ylim=(len(labels) - 0.5, -0.5)
    )
    _percent_scale(axes, "x")
    # A wide interval runs off the left edge, or half of the axis would show gaps that cannot be.
    axes.set_xlim(left=max(axes.get_xlim()[0], 1.5 * lowest - LINEAR_BELOW))
    axes.grid(axis="x", color="0.9")
    if len(study.cases) > 1:
        _legend(figure, {label: handle for handle, label in zip(*axes.get_legend_handles_labels())})
    return figure


def scaling(study: Study) -> Figure | None:
    """For studies whose cases each have another number of sensors."""
    sizes = {case.series[0].runs[0].sensors: case for case in study.cases}
    if len(sizes) < max(len(study.cases), 2):
        return None
    figure = Figure((WIDTH, 2.9))
    excess, gap, time = figure.subplots(1, 3, sharex=True)
    bounded = all(case.series[0].score["lower_bound"] for case in study.cases)
    for position, label in enumerate(_labels(study)):
        found = [
            (size, case, one)
            for size, case in sorted(sizes.items())
            for one in case.series
            if one.label == label
        ]
        points = [(size, one, point[0]) for size, case, one in found if (point := _gap(case, one, bounded))]
        sensors = [size for size, _, _ in points]
        style: dict[str, Any] = {
            "color": colour(position),
            "marker": MARKERS[position % 8],
            "ms": 3.5,
            "lw": 1,
        }
        excess.plot(
            sensors, [one.score["excess"] / size for size, one, _ in points], label=literal(label), **style
        )
        gap.plot(sensors, [value for _, _, value in points], **style)
        time.plot(sensors, [one.training_seconds or np.nan for _, one, _ in points], **style)
    excess.set(xscale="log", xlabel="sensors", ylabel="excess cost per sensor")
    least, most = excess.dataLim.intervaly
    excess.set_yscale("log" if 0 < 20 * least < most else "linear")
    gap.set(xlabel="sensors", ylabel=f"cost above the {'lower bound' if bounded else 'best policy'}")
    time.set(xlabel="sensors", ylabel="training time (s)", ylim=(0, 1.1 * time.get_ylim()[1]))
    _percent_scale(gap, "y")
    excess.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if max(sizes) > 10 * min(sizes):
        excess.xaxis.set_minor_formatter(NullFormatter())
    _legend(figure, {label: handle for handle, label in zip(*excess.get_legend_handles_labels())})
    return figure


def _labels(study: Study) -> list[str]:
    return list(dict.fromkeys(series.label for case in study.cases for series in case.series))


def _gap(case: Case, series: Series, bounded: bool) -> tuple[float, float] | None:
    """In per cent, with its half-width; None for a cost that has no place on an axis."""
    score = series.score
    base = score["lower_bound"] if bounded else min(other.score["average_cost"] for other in case.series)
    if score["diverges"] or not base or not score["average_cost"] < LARGEST_GAP * base:
        return None
    return 100 * (score["average_cost"] / base - 1), min(100 * score["half_width"] / base, 100 * LARGEST_GAP)


def _percent_scale(axes: Axes, which: str) -> None:
    getattr(axes, f"set_{which}scale")("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
    getattr(axes, f"{which}axis").set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}%" if value < 1000 else f"{value / 100:g}x")
    )
    least, most = getattr(axes.dataLim, f"interval{which}")
    if math.isfinite(most):
        getattr(axes, f"set_{which}lim")(1.5 * min(least, 0) - 0.02, 1.6 * max(most, LINEAR_BELOW))


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width))


def _legend(figure: Figure, entries: dict[str, Any]) -> None:
    columns = int(np.clip(105 // (max(map(len, entries), default=0) + 9), 1, 5))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
    # A long legend would otherwise take its room from the plot.
    figure.set_figheight(figure.get_figheight() + 0.17 * max(math.ceil(len(entries) / columns) - 2, 0))
