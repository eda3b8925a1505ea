"""Learning curves against the baselines and the bound: the paper's Fig. 2."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensched.report.formats import figure as number
from sensched.report.style import WIDTH, colour, literal, save, styled

BASELINE_STYLES = ("--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 3)), (0, (1, 3)))
# The axis reaches to this many times the best excess; costs above it would flatten the rest.
EXCESS_SHOWN = 8
PLOTTABLE = 1e300


def save_learning_curve(
    path: Path, name: str, history: list[dict[str, float]], results: dict[str, Any]
) -> None:
    with styled():
        figure = Figure((WIDTH, 3.4))
        axes = figure.subplots()
        draw_curves(axes, {name: np.array([[row["average_cost"] for row in history]])}, results)
        figure.legend(loc="outside right upper")
        save(figure, path)


def draw_curves(
    axes: Axes, curves: Mapping[str, np.ndarray], results: dict[str, Any], values: bool = True
) -> None:
    """`curves` are (seeds, episodes): the line is their median and the band their range.

    With `values` the legend gives each baseline's cost, which also shows those above the axis.
    """
    baselines = {name: score for name, score in results["policies"].items() if name != "agent"}
    bottom, top = _limits(
        curves, [s["average_cost"] for s in baselines.values() if not s["diverges"]], results
    )
    for position, (name, costs) in enumerate(curves.items()):
        episodes, shown = np.arange(1, costs.shape[1] + 1), costs.clip(max=100 * top)
        marker = "o" if len(episodes) < 3 else ""
        axes.plot(
            episodes, np.median(shown, 0), color=colour(position), lw=1.1, marker=marker, label=literal(name)
        )
        axes.fill_between(episodes, shown.min(0), shown.max(0), color=colour(position), alpha=0.2, lw=0)
    for position, (name, score) in enumerate(baselines.items()):
        cost, style = score["average_cost"], BASELINE_STYLES[position % len(BASELINE_STYLES)]
        note = "diverges" if score["diverges"] else number(cost, 4) + " (above)" * bool(cost > top)
        height = np.nan if score["diverges"] or cost > top else cost
        axes.axhline(
            height, color="0.35", ls=style, lw=0.9, label=literal(f"{name}: {note}" if values else name)
        )
    if (bound := results["lower_bound"]) is not None:
        axes.axhline(bound, color="black", lw=0.9, label="lower bound" + f": {number(bound, 4)}" * values)
    axes.set(xlabel="episode", ylabel="average cost", ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _limits(
    curves: Mapping[str, np.ndarray], baselines: list[float], results: dict[str, Any]
) -> tuple[float, float]:
    floor = results["floor"]
    typical = [np.median(costs[:, costs.shape[1] // 2 :].clip(max=PLOTTABLE)) for costs in curves.values()]
    reach = floor + EXCESS_SHOWN * (min(*typical, *baselines, PLOTTABLE) - floor)
    peaks = [np.quantile(costs.clip(max=reach), 0.98) for costs in curves.values()]
    top = max(*peaks, *(cost for cost in baselines if cost <= reach), floor)
    bottom = min(*(costs.min() for costs in curves.values()), *baselines, results["lower_bound"] or top, top)
    margin = 0.06 * (top - bottom) or 0.01 * top or 1
    return bottom - margin, top + margin
