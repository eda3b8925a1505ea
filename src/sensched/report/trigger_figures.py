"""The figures of sensors that report on change."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sensched.analysis.scoring.results import AGENT, Results
from sensched.report.style import (
    COLUMN,
    PALETTE,
    WIDTH,
    Picture,
    add_legend,
    colour,
    literal,
    marker,
    shortened,
)
from sensched.triggers.findings import FIXED_INTERVALS, ON_CHANGE, Findings

CURVE_LABELS = {
    AGENT: "on change, learned estimator",
    ON_CHANGE: "on change, last value",
    FIXED_INTERVALS: "fixed intervals, last value",
}
# The axis of errors reaches down to this share of our least one. Sending every reading leaves next to none.
LOWEST_SHOWN = 0.4


def error_by_traffic(findings: Findings, results: Results) -> Figure:
    """The cost of each way to report. A vertical line marks the traffic of the chosen triggers."""
    figure = Picture((COLUMN, 2.3))
    axes = figure.subplots()
    for position, (name, label) in enumerate(CURVE_LABELS.items()):
        traffic, costs = np.array(findings.curves[name]).T
        axes.plot(traffic, costs, color=colour(position), marker=marker(position), ms=3, lw=1.1, label=label)
    axes.axvline(
        results.reference.transmissions or 0, color="0.5", lw=0.7, ls=":", label="the chosen triggers"
    )
    axes.set(
        xlabel="packets in a slot, with retries", ylabel="sum of squared errors,\neach over its variance"
    )
    least = min((cost for _, cost in findings.curves[AGENT] if cost > 0), default=None)
    if least is not None:
        axes.set(xscale="log", yscale="log")
        axes.set_ylim(LOWEST_SHOWN * least, 1.5 * max(axes.dataLim.ymax, least))
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.9")
    add_legend(figure)
    return figure


def readings_and_reports(findings: Findings) -> Figure:
    """A panel for each of a few sensors."""
    figure = Picture((WIDTH, 1.2 * len(findings.excerpts) + 0.4))
    panels = figure.subplots(len(findings.excerpts), sharex=True, squeeze=False)[:, 0]
    for axes, (name, excerpt) in zip(panels, findings.excerpts.items()):
        _draw_excerpt(axes, **{key: np.array(column, float) for key, column in excerpt.items()})
        axes.set_title(literal(shortened(name)), loc="left")
    panels[-1].set(xlabel="slot of the scored part")
    add_legend(figure)
    return figure


def _draw_excerpt(
    axes: Axes, readings: np.ndarray, estimates: np.ndarray, half_widths: np.ndarray, heard: np.ndarray
) -> None:
    slots = np.arange(len(readings))
    blue, orange = PALETTE[:2]
    low, high = estimates - half_widths, estimates + half_widths
    axes.plot(slots, readings, ".-", color="0.2", lw=0.7, ms=1.5, label="reading")
    axes.plot(slots[heard == 1], readings[heard == 1], "o", color=orange, ms=3, zorder=3, label="report")
    axes.plot(slots, estimates, color=blue, lw=1, label="estimate")
    axes.fill_between(slots, low, high, color=blue, alpha=0.2, lw=0, label="95% interval")
