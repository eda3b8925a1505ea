"""The policies of one comparison, as bars of excess cost."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched.analysis.scoring.results import Results, Score
from sensched.report.comparison import policy_label
from sensched.report.score_text import BOUND, cost_text
from sensched.report.style import (
    COLUMN,
    EXCESS_SHOWN,
    PALETTE,
    PLOTTABLE,
    Picture,
    characters_across,
    delivered,
    label_rows,
    styled,
    wrapped,
    write_beside,
)


def cost_bars(results: Results, path: str | Path | None = None, agent_name: str | None = None) -> Figure:
    """A bar for each policy, the best on top. `path` also saves the figure.

    Bars begin at the floor, which no policy can change. One that is far longer than the rest is cut and pale.
    """
    scores = {name: score.best_known() for name, score in results.policies.items()}
    names = sorted(scores, key=lambda name: _plotted_cost(scores[name]))
    reach = _reach([_plotted_cost(score) for score in scores.values()], results.origin)
    with styled():
        figure = Picture((COLUMN, 0.2 * len(names) + 0.85))
        figure.suptitle(wrapped(results.scenario or "", characters_across(figure)))
        axes = figure.subplots()
        for row, name in enumerate(names):
            _draw_bar(axes, row, scores[name], results.origin, reach)
        if results.lower_bound is not None:
            _draw_bound(axes, results.lower_bound)
        label_rows(axes, [wrapped(policy_label(name, agent_name), 24) for name in names])
        axes.set_xlim(results.origin, results.origin + reach)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        start = "" if results.floor is None else " from the floor up,"
        figure.supxlabel(f"average {results.cost_title},{start} with 95% intervals")
        return delivered(figure, path)


def _plotted_cost(score: Score) -> float:
    return PLOTTABLE if score.diverges else min(score.average_cost, PLOTTABLE)


def _reach(costs: list[float], floor: float) -> float:
    """How far above the floor the axis ends."""
    least_excess = min(costs) - floor
    if not floor < min(costs) < PLOTTABLE:
        # The best bar has no length that could set the scale.
        least_excess = floor or 1
    excesses = [cost - floor for cost in costs]
    shown = [excess for excess in excesses if excess <= EXCESS_SHOWN * least_excess]
    return 1.08 * max([least_excess, *shown])


def _draw_bar(axes: Axes, row: int, score: Score, floor: float, reach: float) -> None:
    excess = _plotted_cost(score) - floor
    if excess > reach:
        axes.barh(row, reach, left=floor, color="0.85")
    else:
        half_width = min(score.half_width, reach)
        axes.barh(row, excess, left=floor, xerr=half_width, color=PALETTE[5], error_kw={"lw": 0.8})
    write_beside(axes, row, cost_text(score))


def _draw_bound(axes: Axes, bound: float) -> None:
    axes.axvline(bound, color="black", lw=0.8)
    axes.text(bound, 1.01, BOUND, transform=axes.get_xaxis_transform(), ha="center", size=7)
