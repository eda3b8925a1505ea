"""The cost against each setting that a sweep or a search has varied."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sensched.report.cost_axis import scale_costs
from sensched.report.labels import describe, words_and_numbers
from sensched.report.study import Case, Series, Study
from sensched.report.style import COLUMN, PALETTE, PLOTTABLE, add_legend, colour, literal, marker, wrapped

MAX_PANELS = 8
PANEL_HEIGHT = 1.7
# Values that span this factor get a logarithmic axis.
LOGARITHMIC_FROM = 20
# A label may name these, but they are digests, or else say where an agent was trained.
NO_SETTINGS = ("scheduler", "version", "trained_on")


class _Point(NamedTuple):
    """One policy in one case. `settings` has the short value of each setting that tells it from others."""

    case: Case
    series: Series
    settings: dict[str, str]

    def line(self, apart_from: str) -> str:
        """The label that it shares with the points that differ only in one setting."""
        rest = describe(tuple(item for item in self.settings.items() if item[0] != apart_from))
        return rest if self.series.is_agent else ", ".join(filter(None, [self.series.policy, rest]))


def cost_by_setting(study: Study) -> Figure | None:
    """A panel for each setting. None if only the seeds were varied."""
    points = _points(study)
    names = dict.fromkeys(name for point in points for name in point.settings)
    varied = [name for name in names if len({point.settings.get(name) for point in points} - {None}) > 1]
    varied = [name for name in varied if not name.startswith(NO_SETTINGS)][:MAX_PANELS]
    if not varied:
        return None
    figure = Figure((COLUMN, PANEL_HEIGHT * len(varied) + 0.2))
    labels: list[str] = []
    for [axes], name in zip(figure.subplots(len(varied), squeeze=False), varied):
        _draw_panel(axes, name, [point for point in points if name in point.settings], labels)
        axes.set(xlabel=literal(name), ylabel=wrapped(study.cost_name, 26))
    if len(study.cases) == 1:
        figure.suptitle(wrapped(study.cases[0].title, 55))
    add_legend(figure)
    return figure


def _points(study: Study) -> list[_Point]:
    """The agents, and the baselines whose own settings were varied. Without any agent, all baselines."""
    has_agents = any(series.is_agent for series in study.series)
    points = []
    for case in study.cases:
        for series in case.series:
            is_wanted = series.is_agent or series.settings or not has_agents
            if is_wanted and not series.mean.diverges:
                points.append(_Point(case, series, dict((*case.settings, *series.settings))))
    return points


def _draw_panel(axes: Axes, name: str, points: list[_Point], labels: list[str]) -> None:
    """`labels` gathers those of all panels, so that each has one colour."""
    places, is_numeric = _lay_out_values(axes, [point.settings[name] for point in points])
    highest = _scale(axes, points)
    lines = defaultdict(list)
    for point in points:
        lines[point.line(name)].append(point)
    # In a search every trial differs in all settings at once, so no line joins any two.
    is_grid = len(lines) < len(points)
    # With more lines than colours, one symbol would have two meanings.
    is_named = is_grid and len({*labels, *lines}) <= len(PALETTE)
    for label, own in (lines if is_grid else {"": points}).items():
        style: dict[str, Any] = {"color": "0.35", "marker": "o"}
        if is_named and label:
            if label not in labels:
                labels.append(label)
            place = labels.index(label)
            style = {"color": colour(place), "marker": marker(place), "label": literal(label)}
        own = sorted(own, key=lambda point: places[point.settings[name]])
        axes.errorbar(
            [places[point.settings[name]] for point in own],
            [min(point.series.mean.average_cost, highest) for point in own],
            yerr=[_drawn_half_width(point, highest) for point in own],
            ls="-" if is_grid and is_numeric else "",
            ms=3,
            lw=0.8,
            **style,
        )
    searched = [point for point in points if point.series.objective is not None]
    if searched:
        best = min(searched, key=lambda point: point.series.standing)
        spot = (places[best.settings[name]], min(best.series.mean.average_cost, highest))
        axes.plot(*spot, "o", ms=8, mfc="none", mec="black", mew=0.8, label="the search's best trial")


def _lay_out_values(axes: Axes, values: list[str]) -> tuple[dict[str, float], bool]:
    """Scale the horizontal axis. Returns each value's place on it, and whether the values are numbers."""
    distinct = sorted(set(values), key=words_and_numbers)
    numbers = [_number(value) for value in distinct]
    if any(map(math.isnan, numbers)):
        is_crowded = sum(map(len, distinct)) > 36
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
        axes.set_xticks(range(len(distinct)), [wrapped(value, 20) for value in distinct], **slant)
        axes.set_xlim(-0.5, len(distinct) - 0.5)
        return {value: place for place, value in enumerate(distinct)}, False
    if 0 < LOGARITHMIC_FROM * min(numbers) <= max(numbers):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if max(numbers) < 300 * min(numbers) else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=all(number.is_integer() for number in numbers)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    return dict(zip(distinct, numbers)), True


def _scale(axes: Axes, points: list[_Point]) -> float:
    """Scale the vertical axis, so that poor trials do not flatten the rest. Returns its highest cost."""
    costs = np.array([point.series.mean.average_cost for point in points]).clip(max=PLOTTABLE)
    finite = costs[costs < PLOTTABLE] if costs.min() < PLOTTABLE else np.ones(1)
    highest = float(finite.max())
    lowest = float(finite.min())
    margin = float(np.median([_drawn_half_width(point, highest) for point in points]))
    knee = lowest + 3 * (float(np.median(finite)) - lowest) + margin
    scale_costs(axes, lowest - margin, knee, highest + margin)
    return highest


def _drawn_half_width(point: _Point, highest: float) -> float:
    """An interval that is wider than all the costs would say nothing."""
    half_width = point.series.mean.half_width
    return half_width if half_width < highest else 0.0


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
