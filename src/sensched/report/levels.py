"""The level lines behind learning curves: the baselines' costs and the lower bound."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from sensched.analysis.scoring.results import AGENT, Results
from sensched.report import formats
from sensched.report.score_text import BOUND, AnyScore
from sensched.report.style import LONGEST_NAME, literal

LABEL_POINTS = 6.5
POINTS_PER_INCH = 72
DASHED = (0, (4, 2))


@dataclass(frozen=True)
class Levels:
    """What learning curves are measured against.

    Attributes:
        floor: the cost if every packet arrived.
        lower_bound: a cost that no scheduler can beat, if one is known.
        baselines: each baseline's score, by its label.
    """

    floor: float = 0.0
    lower_bound: float | None = None
    baselines: Mapping[str, AnyScore] = field(default_factory=dict)

    @classmethod
    def of(cls, results: Results) -> Self:
        baselines = {name: score.best_known() for name, score in results.policies.items() if name != AGENT}
        return cls(results.origin, results.lower_bound, baselines)

    @property
    def baseline_costs(self) -> dict[str, float]:
        """Infinite for a baseline that diverges. Training meets a recording's model, and never its values."""
        return {
            name: math.inf if score.diverges else score.predicted_cost or score.average_cost
            for name, score in self.baselines.items()
        }


def draw_levels(axes: Axes, levels: Levels, with_costs: bool) -> None:
    """Draw each line, with its name beside the axes, whose limits must be final.

    With `with_costs`, a name is followed by its cost.
    """
    costs = levels.baseline_costs
    if levels.lower_bound is not None:
        costs[BOUND] = levels.lower_bound
    names = sorted(costs, key=lambda name: costs[name])
    _, top = axes.get_ylim()
    heights = [_height(axes, costs[name]) for name in names]
    places = _moved_apart(heights, _label_height(axes))
    for name, height, place in zip(names, heights, places):
        stroke = None if costs[name] > top else _draw_line(axes, name, costs[name])
        axes.annotate(
            _label(name, costs[name], top, with_costs),
            xy=(1, height),
            xytext=(1.05, place),
            xycoords="axes fraction",
            arrowprops=stroke,
            size=LABEL_POINTS,
            va="center",
        )


def _height(axes: Axes, cost: float) -> float:
    """Where a cost lies, from 0 at the bottom of the axis to 1 at its top and beyond."""
    bottom, top = axes.get_ylim()
    low, place, high = axes.yaxis.get_transform().transform(np.array([bottom, min(cost, top), top]))
    return float((place - low) / (high - low))


def _draw_line(axes: Axes, name: str, cost: float) -> dict[str, Any]:
    """Returns the style of the stroke that joins the line to its label."""
    shade = "black" if name == BOUND else "0.45"
    axes.axhline(cost, color=shade, lw=0.7, ls="-" if name == BOUND else DASHED, zorder=1)
    return {"arrowstyle": "-", "color": shade, "lw": 0.5, "shrinkA": 1, "shrinkB": 0, "relpos": (0, 0.5)}


def _label(name: str, cost: float, top: float, with_cost: bool) -> str:
    label = literal(name[:LONGEST_NAME])
    if cost == math.inf:
        return f"{label} ∞"
    if with_cost:
        label += f" {formats.figure(cost, 4)}"
    if cost > top:
        label += " ↑"
    return label


def _label_height(axes: Axes) -> float:
    """As a share of the axes' height. That is a guess, since the figure is laid out only when it is drawn."""
    rows = axes.get_gridspec().nrows  # type: ignore[union-attr]
    axes_inches = 0.62 * axes.figure.bbox.height / axes.figure.dpi / rows
    return 1.2 * LABEL_POINTS / POINTS_PER_INCH / axes_inches


def _moved_apart(heights: list[float], label_height: float) -> list[float]:
    """Rising `heights` between 0 and 1, moved just enough for their labels not to overlap."""
    count = len(heights)
    gap = min(label_height, 1 / max(count, 1))
    places = list(heights)
    for index in range(1, count):
        places[index] = max(places[index], places[index - 1] + gap)
    # That may have pushed the highest labels over the top.
    for index in range(count):
        labels_above = count - 1 - index
        places[index] = min(places[index], 1 - gap * labels_above)
    return places
