"""Error against transmissions, over a sweep of the price or the budget."""

from collections import defaultdict
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched import compat
from sensched.report.score_text import BOUND, rank
from sensched.report.study import Case, Series, Study
from sensched.report.style import COLUMN, add_legend, colour, literal, marker

MAX_PANELS = 6
# The axis reaches to this many times the largest excess error of any case's best policy.
ERRORS_SHOWN = 2


class _Point(NamedTuple):
    """One policy at one price or budget."""

    case: Case
    series: Series
    transmissions: float
    error: float
    energy: float


def frontier(study: Study) -> Figure | None:
    """A panel for each set of cases that differ only in the radio's price or budget. None without one."""
    sweeps = _radio_sweeps(study)
    if not sweeps:
        return None
    shown = sweeps[:MAX_PANELS]
    figure = Figure((COLUMN, 2.4 * len(shown)))
    for [axes], cases in zip(figure.subplots(len(shown), squeeze=False), shown):
        _draw_panel(axes, cases, study.labels)
    add_legend(figure)
    return figure


def _radio_sweeps(study: Study) -> list[list[Case]]:
    by_site = defaultdict(list)
    for case in study.cases:
        if _points(case) and not case.first_run.trigger_findings:
            by_site[case.first_run.site].append(case)
    sweeps = [cases for cases in by_site.values() if len(cases) > 1]
    return [cases for cases in sweeps if any(case.first_run.scores.idles for case in cases)]


def _points(case: Case) -> list[_Point]:
    """One for each policy whose transmissions were counted."""
    points = []
    for series in case.series:
        score = series.mean
        if score.transmissions is not None and score.error is not None and score.energy is not None:
            points.append(_Point(case, series, score.transmissions, score.error, score.energy))
    return points


def _draw_panel(axes: Axes, cases: list[Case], labels: list[str]) -> None:
    leaders = [min(_points(case), key=lambda point: rank(point.series.mean)) for case in cases]
    results = cases[0].first_run.scores
    top = results.origin + ERRORS_SHOWN * (max(point.error for point in leaders) - results.origin)
    points = [point for case in cases for point in _points(case)]
    shown = [point for point in points if point.error <= top and not point.series.mean.diverges]
    _draw_policies(axes, shown, labels)
    _draw_bounds(axes, leaders)
    _label_points(axes, leaders, labels)
    title = literal(_site_label(cases[0]))
    axes.set(xlabel="transmissions in a slot", ylabel=results.cost, title=title)


def _draw_policies(axes: Axes, points: list[_Point], labels: list[str]) -> None:
    for position, label in enumerate(labels):
        line = sorted((point.transmissions, point.error) for point in points if point.series.label == label)
        if line:
            sends, errors = zip(*line)
            axes.plot(
                sends,
                errors,
                color=colour(position),
                marker=marker(position),
                ms=4,
                lw=1,
                label=literal(label),
            )


def _draw_bounds(axes: Axes, leaders: list[_Point]) -> None:
    """Whoever pays the best policy's energy cannot have an error below the bound less that energy."""
    bounds = []
    for point in leaders:
        if point.case.lower_bound:
            bounds.append((point.transmissions, point.case.lower_bound - point.energy))
    if bounds:
        sends, errors = zip(*sorted(bounds))
        # No line joins them, because between two bounds a policy may lie below the straight line.
        axes.plot(sends, errors, color="black", ls="", marker="_", ms=12, label=BOUND)


def _label_points(axes: Axes, leaders: list[_Point], labels: list[str]) -> None:
    """Each has the colour of the case's best policy. Labels of points that nearly coincide are stacked."""
    nearby = 0.08 * axes.dataLim.width
    for index, point in enumerate(leaders):
        below = sum(abs(point.transmissions - other.transmissions) < nearby for other in leaders[:index])
        axes.annotate(
            literal(_radio_label(point.case)),
            xy=(point.transmissions, point.error),
            xytext=(5, 4 + 9 * below),
            textcoords="offset points",
            size=7,
            color=colour(labels.index(point.series.label)),
        )


def _site_label(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case.settings if not name.startswith("radio"))


def _radio_label(case: Case) -> str:
    settings = [(name, value) for name, value in case.settings if name.startswith("radio")]
    return ", ".join(f"{name.removeprefix('radio.')} {value}" for name, value in settings)


compat.keep_old_names(__name__)
