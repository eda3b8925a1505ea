"""Each policy's cost, or its ratio to a reference, against the settings that a sweep or search has varied."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched.report.draws import Draws, Point, grouped_draws, has_ratios, reference_name
from sensched.report.identity import were_redrawn
from sensched.report.labels import as_number, describe, words_and_numbers
from sensched.report.scales import TITLE_POINTS, CurvePlotter, Interval, dodged, scale, scale_to
from sensched.report.score_text import BOUND
from sensched.report.study import Study
from sensched.report.style import COLUMN, add_legend, line_style, literal, wrapped

MAX_PANELS = 8
MAX_CURVES = 10
MOST_TICKS = 6
PANEL_HEIGHT = 2.0
# An axis reaches to at least this many times the best values. Higher ones would flatten the rest.
REACH = 4
# A label may name these, but they are digests, or else say where an agent was trained.
NO_SETTINGS = ("scheduler", "version", "trained_on")
# In a search every trial differs in all settings at once, so no line joins any two.
TRIALS = "trials"
REDRAWN_TITLE = "the drawn processes differ between these points"

Measure = Callable[[Point], Interval | None]


class _Panel(NamedTuple):
    """Curves against the `setting`.

    Attributes:
        bounds: the lower bound at each of the setting's values that has one.
        rival: the best baseline, if the setting does not change its cost.
    """

    setting: str
    title: str
    curves: dict[str, list[Point]]
    bounds: dict[str, float]
    rival: Point | None = None

    @property
    def points(self) -> list[Point]:
        return [point for points in self.curves.values() for point in points]

    @property
    def is_redrawn(self) -> bool:
        return were_redrawn(series.runs[0] for point in self.points for series in point.series)


def cost_by_setting(study: Study) -> Figure | None:
    """None if only seeds were varied."""
    grouped = grouped_draws(study, same_seeds=True)
    draws = " or ".join(map(str, sorted({len(draws.cases) for draws in grouped})))
    name = study.cost_name + f", geometric mean of {draws} draws" * (draws != "1")
    return _figure(study, _panels(study, grouped), lambda point: point.cost, name)


def ratio_by_setting(study: Study) -> Figure | None:
    """None unless there are several draws, or a policy was chosen as the reference."""
    if not has_ratios(study):
        return None
    panels = [panel._replace(bounds={}) for panel in _panels(study, grouped_draws(study))]
    figure = _figure(study, panels, lambda point: point.ratio, f"ratio to {reference_name(study)}")
    for axes in figure.axes if figure else ():
        axes.axhline(1, color="black", lw=0.8, zorder=1)
    return figure


def _figure(study: Study, panels: list[_Panel], measure: Measure, name: str) -> Figure | None:
    panels = [panel for panel in panels if any(is_finite(measure(point)) for point in panel.points)]
    if not panels:
        return None
    figure = Figure((COLUMN, PANEL_HEIGHT * len(panels)))
    drawn = [label for panel in panels for label in panel.curves]
    labels = list(dict.fromkeys([*(label for label in study.labels if label in drawn), *drawn]))
    for [axes], panel in zip(figure.subplots(len(panels), squeeze=False), panels):
        _draw_panel(axes, panel, measure, labels)
        axes.set(xlabel=literal(study.name_of(panel.setting)), ylabel=wrapped(name, 30))
        title = "; ".join(filter(None, [panel.title, REDRAWN_TITLE * panel.is_redrawn]))
        axes.set_title(wrapped(title, 50), loc="left", pad=TITLE_POINTS)
    add_legend(figure)
    return figure


def is_finite(interval: Interval | None) -> bool:
    return interval is not None and interval.value < math.inf


def _panels(study: Study, grouped: list[Draws]) -> list[_Panel]:
    """Of the problem's settings, one is the axis: a number if there is one, and that with most values."""
    of_problems = _varied(dict(draws.problem) for draws in grouped)
    panels = []
    if of_problems:
        axis = max(of_problems, key=lambda name: (bool(_numbers(of_problems[name])), len(of_problems[name])))
        panels += _problem_panels(axis, grouped)
    for name in _varied(dict(series.settings) for series in study.series):
        panels.append(_policy_panel(name, grouped, study))
    return panels[:MAX_PANELS]


def _varied(settings: Iterable[dict[str, str]]) -> dict[str, set[str]]:
    """The values of each setting that has several."""
    values = defaultdict(set)
    for own in settings:
        for name, value in own.items():
            values[name].add(value)
    return {name: own for name, own in values.items() if len(own) > 1 and not name.startswith(NO_SETTINGS)}


def _problem_panels(name: str, grouped: list[Draws]) -> list[_Panel]:
    """A curve for each policy, and a panel for each choice of the problem's other settings."""
    by_rest = defaultdict(list)
    for draws in grouped:
        by_rest[describe(tuple(item for item in draws.problem if item[0] != name))].append(draws)
    # Settings that were varied together, as in a search, leave nothing to tell panels apart by.
    by_title = by_rest if len(by_rest) < len(grouped) else {"": grouped}
    panels = []
    for title, members in by_title.items():
        curves = defaultdict(list)
        for point in (point for draws in members for point in draws.points):
            curves[point.label].append(point)
        bounds = [(dict(draws.problem)[name], draws.lower_bound) for draws in members]
        panels.append(_Panel(name, title, curves, {value: bound for value, bound in bounds if bound}))
    return panels


def _policy_panel(name: str, grouped: list[Draws], study: Study) -> _Panel:
    """A curve joins the points that agree in all other settings."""
    points = [point for draws in grouped for point in draws.points if name in point.settings]
    curves: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        rest = describe(tuple(item for item in point.settings.items() if item[0] not in (name, "agent")))
        curves[", ".join(filter(None, [study.name_of(point.series[0].kind), rest]))].append(point)
    if len(curves) == len(points) and any(point.series[0].objective is not None for point in points):
        curves = {TRIALS: points}
    if len(grouped) > 1:
        return _Panel(name, "", curves, {})
    [draws] = grouped
    bounds = {point.settings[name]: draws.lower_bound for point in points if draws.lower_bound}
    baselines = [
        point for point in draws.points if not point.series[0].is_agent and name not in point.settings
    ]
    rival = min(baselines, key=lambda point: point.cost, default=None)
    return _Panel(name, draws.cases[0].title if len(draws.cases) == 1 else "", curves, bounds, rival)


def _draw_panel(axes: Axes, panel: _Panel, measure: Measure, labels: list[str]) -> None:
    """A curve's place in `labels` gives it the same colour in every panel."""
    places, is_numeric = _lay_out_values(axes, [point.settings[panel.setting] for point in panel.points])
    measured = {label: _measured(own, panel.setting, places, measure) for label, own in panel.curves.items()}
    shown = sorted(_best_curves(measured), key=labels.index)
    level = measure(panel.rival) if panel.rival else None
    levels = [
        *map(Interval.around, panel.bounds.values()),
        *([Interval.around(level.value)] if level else []),
    ]
    _scale(axes, [pair for label in shown for pair in measured[label]], levels, panel)
    if panel.rival and level and level.value <= axes.get_ylim()[1]:
        axes.axhline(level.value, color="0.45", lw=0.7, ls="--", label=literal(panel.rival.label))
    plotter = CurvePlotter(axes)
    is_redrawn = panel.is_redrawn
    barred = [label for label in shown if plotter.has_bars([one for _, one in measured[label]])]
    for label in shown:
        own_places, intervals = zip(*measured[label])
        style = line_style(labels.index(label))
        if label in barred:
            style["transform"] = dodged(axes, barred.index(label), len(barred))
        is_joined = is_numeric and len(set(own_places)) == len(own_places) and label != TRIALS
        # A line must not pass over a place at which the curve has no value.
        is_whole = len(own_places) == len(panel.curves[label])
        line = "" if not (is_joined and is_whole) else ":" if is_redrawn else "-"
        plotter.draw(own_places, intervals, ls=line, label=literal(label), **style)
    if panel.bounds:
        bounds = zip(*sorted((places[value], bound) for value, bound in panel.bounds.items()))
        axes.plot(
            *bounds, "k-" if is_numeric and not is_redrawn else "k_", lw=0.8, ms=14, label=BOUND, zorder=1
        )
    if searched := [point for point in panel.points if point.series[0].objective is not None]:
        best = min(searched, key=lambda point: point.series[0].standing)
        for place, interval in _measured([best], panel.setting, places, measure):
            axes.plot(place, interval.value, "o", ms=8, mfc="none", mec="black", label="the search's best")


def _measured(
    points: list[Point], setting: str, places: dict[str, float], measure: Measure
) -> list[tuple[float, Interval]]:
    return sorted((places[point.settings[setting]], one) for point in points if (one := measure(point)))


def _best_curves(measured: dict[str, list[tuple[float, Interval]]]) -> list[str]:
    drawn = [label for label in measured if measured[label]]
    return sorted(drawn, key=lambda label: min(one.value for _, one in measured[label]))[:MAX_CURVES]


def _scale(axes: Axes, measured: list[tuple[float, Interval]], levels: list[Interval], panel: _Panel) -> None:
    finite = [(place, one) for place, one in measured if one.value < math.inf]
    best_by_place = {place: one.value for place, one in sorted(finite, key=lambda pair: -pair[1].value)}
    least, *_, most = sorted(2 * list(best_by_place.values())) or [0.0, 0.0]
    # A harder problem costs more, but a setting with which an agent fails to learn sets no scale.
    top = most if panel.setting in dict(panel.points[0].problem) else least
    factor = max(REACH, top / least if least > 0 else 0)
    scale_to(axes.yaxis, [*(one for _, one in finite), *levels], top + (factor - 1) * abs(top))


def _lay_out_values(axes: Axes, values: list[str]) -> tuple[dict[str, float], bool]:
    """Scale the horizontal axis. Returns each value's place on it, and whether the values are numbers."""
    distinct = sorted(set(values), key=words_and_numbers)
    if numbers := _numbers(distinct):
        scale(axes.xaxis, min(numbers), max(numbers))
        if len(numbers) <= MOST_TICKS:
            axes.set_xticks(numbers)
        return dict(zip(distinct, numbers)), True
    names = [wrapped(value, 20) for value in distinct]
    if sum(map(len, distinct)) > 36:
        axes.set_xticks(range(len(names)), names, rotation=35, ha="right")
    else:
        axes.set_xticks(range(len(names)), names)
    axes.set_xlim(-0.5, len(names) - 0.5)
    return {value: place for place, value in enumerate(distinct)}, False


def _numbers(values: Iterable[str]) -> list[float]:
    """Empty unless all `values` are numbers."""
    numbers = [as_number(value) for value in values]
    return [] if None in numbers else [number for number in numbers if number is not None]
