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
from matplotlib.transforms import Transform

from sensched import compat
from sensched.analysis.scoring.results import Results
from sensched.report.history import History, Points, training_costs, validation_costs
from sensched.report.levels import Levels, draw_levels
from sensched.report.scales import CurvePlotter, Interval, dodged, scale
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
# The axis shows all of a curve, unless that makes it so many times as long as the later episodes need.
LONGEST_START = 3
# With more error bars on a curve, its neighbours' would not show.
MOST_BARS = 6
MOST_MARKERS = 25
PANEL_HEIGHT = 2.3
TRAINING_STYLE: dict[str, Any] = {"lw": 0.6, "alpha": 0.55}
VALIDATION_STYLE: dict[str, Any] = {"lw": 1, "marker": "o", "ms": 3}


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
    """Draw `curves` over `levels`. A line is the median over the seeds, and its bars their range.

    With `with_costs`, each level's name is followed by its cost.
    """
    lines = [curve.training for curve in curves]
    lines += [curve.validation.costs for curve in curves if curve.is_validated]
    lowest, top = _later_range(lines, levels, has_rivals=len(curves) > 1)
    highest = max(top, *(float(costs.max()) for costs in lines))
    scale(axes.yaxis, lowest, highest if highest - lowest <= LONGEST_START * (top - lowest) else top)
    plotter = CurvePlotter(axes)
    for position, curve in enumerate(curves):
        place = dodged(axes, position, len(curves)) if len(curve.training) > 1 else axes.transData
        _draw_curve(plotter, curve, place, is_alone=len(curves) == 1)
    # Lines that are moved sideways do not count toward the limits.
    episodes = max(curve.training.shape[1] for curve in curves)
    axes.set_xlim(-0.04 * episodes, 1.04 * episodes)
    is_validation = len(curves) > 1 and all(curve.is_validated for curve in curves)
    axes.set(xlabel="episode", ylabel="average cost" + " in validation" * is_validation)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    draw_levels(axes, levels, with_costs)


def line_kinds(curves: Sequence[Curve]) -> list[Line2D]:
    """For a legend, in which the colours name the agents."""
    if len({curve.label for curve in curves}) > 1 or not any(curve.is_validated for curve in curves):
        return []
    training = Line2D([], [], color="0.3", label="training", **TRAINING_STYLE)
    return [training, Line2D([], [], color="0.3", label="validation", **VALIDATION_STYLE)]


def _draw_curve(plotter: CurvePlotter, curve: Curve, place: Transform, is_alone: bool) -> None:
    """Beside other agents, the noisy cost in training shows only for want of a validation."""
    episodes = np.arange(1, curve.training.shape[1] + 1)
    if is_alone and curve.is_validated:
        plotter.line(episodes, np.median(curve.training, 0), color=curve.colour, **TRAINING_STYLE)
    points = curve.validation if curve.is_validated else Points(episodes, curve.training)
    ranges = [Interval(np.median(costs), costs.min(), costs.max()) for costs in points.costs.T]
    step = math.ceil(len(ranges) / MOST_BARS)
    plotter.draw(
        points.episodes.tolist(),
        ranges,
        color=curve.colour,
        label=literal(curve.label),
        transform=place,
        # So short a line could be overlooked.
        marker="o" if curve.is_validated or len(ranges) < 3 else "",
        markevery=math.ceil(len(ranges) / MOST_MARKERS),
        errorevery=((len(ranges) - 1) % step, step),
    )


def _later_range(lines: list[np.ndarray], levels: Levels, has_rivals: bool) -> tuple[float, float]:
    """The lowest and the highest cost that the axis must show."""
    baselines = [cost for cost in levels.baseline_costs.values() if cost < np.inf]
    # Between rivals the later differences matter, so more of their start may be cut off.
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
