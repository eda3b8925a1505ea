"""Learning curves against the baselines and the bound: the paper's Fig. 2."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched.report.comparison import best_known
from sensched.report.formats import figure as number
from sensched.report.style import WIDTH, Picture, colour, delivered, literal, styled

Rows = list[dict[str, float]]
Points = tuple[np.ndarray, np.ndarray]
"""Episodes (K,), and the cost (seeds, K) after each."""
# The axis reaches to this many times the best excess; costs above it would flatten the rest.
# A baseline alone stretches it less far.
EXCESS_SHOWN, BASELINES_SHOWN = 8, 1.5
PLOTTABLE = 1e300
LABEL_POINTS = 7.5


def learning_curve(
    name: str, history: Rows, validation: Rows, results: Any, path: str | Path | None = None
) -> Figure:
    costs = np.array([[row["average_cost"] for row in history]])
    points = (
        np.array([row["episode"] for row in validation]),
        np.array([[row["average_cost"] for row in validation]]),
    )
    results = results or {"policies": {}, "floor": 0.0, "lower_bound": None}
    with styled():
        figure = Picture((WIDTH, 3.6))
        draw_curves(figure.subplots(), {name: costs}, results, validation={name: points})
        figure.legend(loc="outside lower center", ncols=2)
        return delivered(figure, path)


def save_learning_curve(path: Path, name: str, history: Rows, results: dict[str, Any]) -> None:
    learning_curve(name, history, [], results, path)


def draw_curves(
    axes: Axes,
    curves: Mapping[str, np.ndarray],
    results: dict[str, Any],
    values: bool = True,
    validation: Mapping[str, Points] | None = None,
    order: Sequence[str] = (),
) -> None:
    """`curves` are (seeds, episodes): the line is their median and the band their range.

    Each baseline is a level line with its name beside it, and with `values` its cost. `order` fixes
    the colours.
    """
    baselines = {name: best_known(score) for name, score in results["policies"].items() if name != "agent"}
    levels = {
        name: np.inf if score["diverges"] else score["average_cost"] for name, score in baselines.items()
    }
    validated = {name: points for name, points in (validation or {}).items() if points[0].size}
    drawn = [*curves.values(), *(costs for _, costs in validated.values())]
    bottom, top = _limits(
        drawn, [cost for cost in levels.values() if cost < np.inf], results, len(curves) > 1
    )
    for position, (name, costs) in enumerate(curves.items()):
        shade = colour(list(order).index(name) if order else position)
        lines: list[tuple[Points, str, dict[str, Any]]] = [
            (
                (np.arange(1, costs.shape[1] + 1), costs),
                "training",
                {"lw": 0.7, "alpha": 0.55, "marker": "." * (costs.shape[1] < 3)},
            )
        ]
        lines += (
            [(validated[name], "validation", {"lw": 1.5, "marker": "o", "ms": 3})]
            if name in validated
            else []
        )
        for (episodes, own), kind, style in lines:
            shown = own.clip(max=100 * top)
            axes.plot(episodes, np.median(shown, 0), color=shade, label=literal(f"{name}, {kind}"), **style)
            axes.fill_between(episodes, shown.min(0), shown.max(0), color=shade, alpha=0.12, lw=0)
    axes.set(xlabel="episode", ylabel="average cost", ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    _label_levels(
        axes,
        levels | ({} if results["lower_bound"] is None else {"lower bound": results["lower_bound"]}),
        values,
    )


def _label_levels(axes: Axes, levels: dict[str, float], values: bool) -> None:
    """Labels stand at their lines, moved apart just enough to be read, with a stroke to each line."""
    (bottom, top), names = axes.get_ylim(), sorted(levels, key=levels.__getitem__)
    heights = [min((levels[name] - bottom) / (top - bottom), 1.0) for name in names]
    inches = 0.7 * axes.figure.bbox.height / axes.figure.dpi / axes.get_gridspec().nrows  # type: ignore[union-attr]
    gap, places = min(1.2 * LABEL_POINTS / 72 / inches, 1 / max(len(names), 1)), list(heights)
    for index in range(1, len(places)):
        places[index] = max(places[index], places[index - 1] + gap)
    for index in reversed(range(len(places))):
        places[index] = min(places[index], 1 - gap * (len(places) - 1 - index))
    for name, height, place in zip(names, heights, places):
        cost, shade = levels[name], "black" if name == "lower bound" else "0.45"
        note = " diverges" if cost == np.inf else f" {number(cost, 4)}" * values + " ↑" * bool(cost > top)
        stroke = (
            None
            if cost > top
            else {
                "arrowstyle": "-",
                "color": shade,
                "lw": 0.5,
                "shrinkA": 1,
                "shrinkB": 0,
                "relpos": (0, 0.5),
            }
        )
        if stroke:
            axes.axhline(
                cost, color=shade, lw=0.7, ls="-" if name == "lower bound" else (0, (4, 2)), zorder=1
            )
        axes.annotate(
            literal(name[:40]) + note,
            (1, height),
            (1.05, place),
            "axes fraction",
            arrowprops=stroke,
            size=LABEL_POINTS,
            va="center",
        )


def _limits(
    curves: list[np.ndarray], baselines: list[float], results: dict[str, Any], rivals: bool
) -> tuple[float, float]:
    """Between `rivals` the later differences matter, so their first quarter may leave the axis."""
    floor = results["floor"]
    typical = [np.median(costs[:, costs.shape[1] // 2 :].clip(max=PLOTTABLE)) for costs in curves]
    reach = floor + EXCESS_SHOWN * (min(*typical, *baselines, PLOTTABLE) - floor)
    peaks = [np.quantile(costs[:, rivals * costs.shape[1] // 4 :].clip(max=reach), 0.98) for costs in curves]
    near = floor + BASELINES_SHOWN * (reach - floor) / EXCESS_SHOWN
    top = max(*peaks, *(cost for cost in baselines if cost <= near), floor)
    bottom = min(*(costs.min() for costs in curves), *baselines, results["lower_bound"] or top, top)
    margin = 0.06 * (top - bottom) or 0.01 * top or 1
    return bottom - margin, top + margin
