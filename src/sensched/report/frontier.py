"""Error against transmissions, over a sweep of the price or the budget."""

from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched.report.curves import EXCESS_SHOWN
from sensched.report.study import Case, Study
from sensched.report.style import WIDTH, colour, literal

MARKERS = "osD^v<>P"
MAX_PANELS = 6


def frontier(study: Study) -> Figure | None:
    """A panel for each set of cases that differ only in the radio's price or budget."""
    sweeps = defaultdict(list)
    for case in study.cases:
        if "energy" in case.series[0].score:
            sweeps[case.series[0].runs[0].site].append(case)
    panels = [
        cases for cases in sweeps.values() if len(cases) > 1 and any(case.results["idles"] for case in cases)
    ]
    if not panels:
        return None
    figure = Figure((WIDTH, 3.2 * len(panels[:MAX_PANELS]) + 0.6))
    labels = list(dict.fromkeys(series.label for cases in panels for case in cases for series in case.series))
    for [axes], cases in zip(figure.subplots(len(panels[:MAX_PANELS]), squeeze=False), panels):
        _draw_panel(axes, cases, labels)
    return figure


def _draw_panel(axes: Axes, cases: list[Case], labels: list[str]) -> None:
    leaders = [
        min(case.series, key=lambda one: (one.score["diverges"], one.score["average_cost"])).score
        for case in cases
    ]
    floor = cases[0].results["floor"]
    top = floor + EXCESS_SHOWN / 4 * (max(score["error"] for score in leaders) - floor)
    for position, label in enumerate(labels):
        scores = [one.score for case in cases for one in case.series if one.label == label]
        shown = [score for score in scores if not score["diverges"] and score["error"] <= top]
        if points := sorted((score["transmissions"], score["error"]) for score in shown):
            marker = MARKERS[position % len(MARKERS)]
            axes.plot(*zip(*points), color=colour(position), marker=marker, ms=4, lw=1, label=literal(label))
    # Whoever pays the best policy's energy cannot have an error below the bound less that energy.
    if bounds := sorted(
        (one["transmissions"], one["lower_bound"] - one["energy"]) for one in leaders if one["lower_bound"]
    ):
        # No line joins them, because between two bounds a policy may lie below the straight line.
        axes.plot(*zip(*bounds), color="black", ls="", marker="_", ms=12, label="lower bound")
    _label_points(axes, cases, leaders)
    shared = [f"{name}={value}" for name, value in cases[0].settings if not name.startswith("radio")]
    axes.set(
        xlabel="transmissions in a slot",
        ylabel=cases[0].results["cost"],
        title=literal(", ".join(shared)),
    )
    axes.legend()


def _label_points(axes: Axes, cases: list[Case], leaders: list[dict[str, Any]]) -> None:
    """Labels of points that nearly coincide are stacked."""
    placed: list[float] = []
    for case, score in zip(cases, leaders):
        sends, width = score["transmissions"], axes.dataLim.width
        crowd = sum(abs(sends - other) < 0.08 * width for other in placed)
        axes.annotate(
            literal(_radio(case)),
            (sends, score["error"]),
            (5, 4 + 9 * crowd),
            textcoords="offset points",
            size=7,
        )
        placed.append(sends)


def _radio(case: Case) -> str:
    return ", ".join(
        f"{name.removeprefix('radio.')} {value}" for name, value in case.settings if name.startswith("radio")
    )
