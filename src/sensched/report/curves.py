"""Learning curves against the baselines and the bound: the paper's Fig. 2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sensched import compat
from sensched.analysis.scoring.results import Results
from sensched.report.cost_axis import scale_costs
from sensched.report.history import History, Points, training_costs, validation_costs
from sensched.report.levels import Levels, draw_levels
from sensched.report.style import (
    COLUMN,
    EXCESS_SHOWN,
    PLOTTABLE,
    Picture,
    add_legend,
    characters_across,
    colour,
    delivered,
    literal,
    styled,
    wrapped,
)

# A baseline alone stretches the axis only to this many times the best excess.
BASELINES_SHOWN = 1.5
PANEL_HEIGHT = 2.3
TRAINING_STYLE: dict[str, Any] = {"lw": 0.6, "alpha": 0.55}
VALIDATION_STYLE: dict[str, Any] = {"lw": 1.2, "marker": "o", "ms": 2.2}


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
    name: str,
    history: History,
    results: Results | None,
    path: str | Path | None = None,
    scenario: str | None = None,
) -> Figure:
    """The learning curve of one run.

    Args:
        name: the agent's, for the legend.
        history: its training.
        results: if given, their baselines and bound are drawn as level lines.
        path: if given, the figure is also saved there.
        scenario: its name, for the title.
    """
    curve = Curve(name, colour(0), training_costs([history]), validation_costs([history]))
    levels = Levels() if results is None else Levels.of(results)
    with styled():
        figure = Picture((COLUMN, PANEL_HEIGHT))
        figure.suptitle(wrapped(scenario or "", characters_across(figure)))
        draw_learning(figure.subplots(), [curve], levels, with_costs=False)
        add_legend(figure, line_kinds([curve]))
        return delivered(figure, path)


def draw_learning(axes: Axes, curves: Sequence[Curve], levels: Levels, with_costs: bool = True) -> None:
    """Draw `curves` over `levels`. A line is the median over the seeds, and its band their range.

    With `with_costs`, each level's name is followed by its cost.
    """
    lines = [curve.training for curve in curves]
    lines += [curve.validation.costs for curve in curves if curve.is_validated]
    lowest, knee = _linear_part(lines, levels, has_rivals=len(curves) > 1)
    # A cost that overflowed is drawn at the height of the highest one that did not.
    highest = max(knee, *(float(costs[costs < PLOTTABLE].max(initial=0)) for costs in lines))
    scale_costs(axes, lowest, knee, highest)
    for curve in curves:
        _draw_curve(axes, curve, highest)
    axes.set(xlabel="episode", ylabel="average cost")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    draw_levels(axes, levels, with_costs)


def line_kinds(curves: Sequence[Curve]) -> list[Line2D]:
    """For a legend, in which the colours name the agents."""
    if not any(curve.is_validated for curve in curves):
        return []
    training = Line2D([], [], color="0.3", label="training", **TRAINING_STYLE)
    return [training, Line2D([], [], color="0.3", label="validation", **VALIDATION_STYLE)]


def _draw_curve(axes: Axes, curve: Curve, ceiling: float) -> None:
    def draw(points: Points, **style: Any) -> Line2D:
        costs = points.costs.clip(max=ceiling)
        axes.fill_between(points.episodes, costs.min(0), costs.max(0), color=curve.colour, alpha=0.12, lw=0)
        [line] = axes.plot(points.episodes, np.median(costs, 0), color=curve.colour, **style)
        return line

    episodes = np.arange(1, curve.training.shape[1] + 1)
    # So short a line could be overlooked.
    marker = "." if len(episodes) < 3 else ""
    line = draw(Points(episodes, curve.training), marker=marker, **TRAINING_STYLE)
    if curve.is_validated:
        line = draw(curve.validation, **VALIDATION_STYLE)
    line.set_label(literal(curve.label))


def _linear_part(lines: list[np.ndarray], levels: Levels, has_rivals: bool) -> tuple[float, float]:
    """The lowest and the highest cost on the linear part of the axis."""
    baselines = [cost for cost in levels.baseline_costs.values() if cost < np.inf]
    # Between rivals the later differences matter, so more of their start is compressed.
    top = _highest_shown(lines, baselines, levels.floor, 0.5 if has_rivals else 0.25)
    lowest = [costs.min() for costs in lines]
    return min(*lowest, *baselines, levels.lower_bound or top, top), top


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
    """`costs` (seeds, episodes) without that share of the episodes at the start. The last one stays."""
    episodes = costs.shape[1]
    return costs[:, min(math.ceil(share * episodes), episodes - 1) :]


compat.keep_old_names(__name__)
