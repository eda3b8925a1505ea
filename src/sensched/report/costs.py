"""The policies of one comparison, as bars of excess cost."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sensched.report.comparison import best_known, cost_cell
from sensched.report.curves import EXCESS_SHOWN, PLOTTABLE
from sensched.report.style import PALETTE, WIDTH, Picture, delivered, literal, styled


def cost_figure(results: dict[str, Any], path: str | Path | None = None) -> Figure:
    """Bars begin at the floor, which no policy can change.

    One that is far longer than the rest is cut and pale.
    """
    scores = {name: best_known(score) for name, score in results["policies"].items()}
    costs = {
        name: PLOTTABLE if score["diverges"] else min(score["average_cost"], PLOTTABLE)
        for name, score in scores.items()
    }
    floor, names = results["floor"], sorted(costs, key=costs.__getitem__)
    least = costs[names[0]] - floor if floor < costs[names[0]] < PLOTTABLE else floor or 1
    reach = 1.08 * max(
        [least, *(cost - floor for cost in costs.values() if cost - floor <= EXCESS_SHOWN * least)]
    )
    with styled():
        figure = Picture((WIDTH, 0.3 * len(names) + 1.1))
        axes = figure.subplots()
        for row, name in enumerate(names):
            excess, cut = min(costs[name] - floor, reach), costs[name] - floor > reach
            error = None if cut else min(scores[name]["half_width"], reach)
            axes.barh(
                row, excess, left=floor, xerr=error, color="0.85" if cut else PALETTE[5], error_kw={"lw": 0.8}
            )
            axes.text(
                1.01, row, cost_cell(scores[name]), transform=axes.get_yaxis_transform(), va="center", size=8
            )
        if results["lower_bound"] is not None:
            axes.axvline(results["lower_bound"], color="black", lw=0.8)
            axes.text(
                results["lower_bound"],
                1.01,
                "lower bound",
                transform=axes.get_xaxis_transform(),
                ha="center",
                size=8,
            )
        axes.set_yticks(range(len(names)), [literal(name) for name in names])
        axes.set(xlim=(floor, floor + reach), ylim=(len(names) - 0.4, -0.6))
        axes.set_xlabel(f"average {results.get('cost', 'cost')}, from the floor up, with 95% intervals")
        return delivered(figure, path)
