"""Learning curves against the baselines and the bound: the paper's Fig. 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched.analysis.scoring.results import Results
from sensched.report.history import History, Points, training_costs, validation_costs
from sensched.report.levels import Levels, draw_levels
from sensched.report.style import EXCESS_SHOWN, PLOTTABLE, WIDTH, Picture, colour, delivered, literal, styled

# A baseline alone stretches the axis only to this many times the best excess.
BASELINES_SHOWN = 1.5


@dataclass(frozen=True)
class Curve:
    """How one agent learned, over all its seeds.

    Attributes:
        label: its name in the legend.
        colour: that of its lines.
        training: the cost in each episode (seeds, episodes).
        validation: the greedy policy's costs. There may be none.
    """

    label: str
    colour: str
    training: np.ndarray
    validation: Points

    @property
    def is_validated(self) -> bool:
        return self.validation.episodes.size > 0


def history_figure(
    name: str, history: History, results: Results | None, path: str | Path | None = None
) -> Figure:
    """The learning curve of one run.

    Args:
        name: the agent's, for the legend.
        history: its training.
        results: if given, their baselines and bound are drawn as level lines.
        path: if given, the figure is also saved there.
    """
    curve = Curve(name, colour(0), training_costs([history]), validation_costs([history]))
    levels = Levels() if results is None else Levels.of(results)
    with styled():
        figure = Picture((WIDTH, 3.6))
        draw_learning(figure.subplots(), [curve], levels)
        figure.legend(loc="outside lower center", ncols=2)
        return delivered(figure, path)


def draw_learning(axes: Axes, curves: Sequence[Curve], levels: Levels, with_costs: bool = True) -> None:
    """Draw `curves` over `levels`. A line is the median over the seeds, and its band their range.

    With `with_costs`, each level's name is followed by its cost.
    """
    bottom, top = _limits(curves, levels)
    for curve in curves:
        _draw_curve(axes, curve, ceiling=100 * top)
    axes.set(xlabel="episode", ylabel="average cost", ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    draw_levels(axes, levels, with_costs)


def _draw_curve(axes: Axes, curve: Curve, ceiling: float) -> None:
    def draw(kind: str, points: Points, **style: Any) -> None:
        costs = points.costs.clip(max=ceiling)
        label = literal(f"{curve.label}, {kind}")
        axes.plot(points.episodes, np.median(costs, 0), color=curve.colour, label=label, **style)
        axes.fill_between(points.episodes, costs.min(0), costs.max(0), color=curve.colour, alpha=0.12, lw=0)

    episodes = np.arange(1, curve.training.shape[1] + 1)
    # So short a line could be overlooked.
    marker = "." if len(episodes) < 3 else ""
    draw("training", Points(episodes, curve.training), lw=0.7, alpha=0.55, marker=marker)
    if curve.is_validated:
        draw("validation", curve.validation, lw=1.5, marker="o", ms=3)


def _limits(curves: Sequence[Curve], levels: Levels) -> tuple[float, float]:
    """The bottom and top of the cost axis."""
    lines = [curve.training for curve in curves]
    lines += [curve.validation.costs for curve in curves if curve.is_validated]
    baselines = [cost for cost in levels.baseline_costs.values() if cost < np.inf]
    # Between rivals the later differences matter, so their first quarter may leave the axis.
    ignored_share = 0.25 if len(curves) > 1 else 0
    top = _highest_shown(lines, baselines, levels.floor, ignored_share)
    lowest = [costs.min() for costs in lines]
    bottom = min(*lowest, *baselines, levels.lower_bound or top, top)
    margin = 0.06 * (top - bottom) or 0.01 * top or 1
    return bottom - margin, top + margin


def _highest_shown(
    lines: list[np.ndarray], baselines: list[float], floor: float, ignored_share: float
) -> float:
    settled = [np.median(_after(0.5, costs).clip(max=PLOTTABLE)) for costs in lines]
    best_excess = min(*settled, *baselines, PLOTTABLE) - floor
    reach = floor + EXCESS_SHOWN * best_excess
    peaks = [np.quantile(_after(ignored_share, costs).clip(max=reach), 0.98) for costs in lines]
    near_baselines = [cost for cost in baselines if cost <= floor + BASELINES_SHOWN * best_excess]
    return max(*peaks, *near_baselines, floor)


def _after(share: float, costs: np.ndarray) -> np.ndarray:
    """`costs` (seeds, episodes) without that share of the episodes at the start."""
    return costs[:, int(share * costs.shape[1]) :]
