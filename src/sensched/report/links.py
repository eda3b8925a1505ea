"""The heat map of a scenario's links."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched import compat
from sensched.analysis.findings import LinkChances, StabilityFindings
from sensched.report.style import Picture, delivered, literal, styled

# With more sensors or channels than these, only some are labelled, and the cells hold no numbers.
MOST_LABELS = 50
MOST_NUMBERS = 16


def link_heat_map(
    links: LinkChances, stability: StabilityFindings | None, path: str | Path | None = None
) -> Figure:
    """Draw each link's chance of success, and mark the sensors that fail the `stability` test.

    `path` also saves the figure.
    """
    success = np.array(links.success)
    sensors, channels = success.shape
    width = 3 + 0.42 * min(channels, MOST_NUMBERS)
    height = 1.3 + 0.21 * min(sensors, MOST_LABELS)
    with styled():
        figure = Picture((width, height))
        axes = figure.subplots()
        image = axes.imshow(success, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        figure.colorbar(image, label="chance of success")
        rows = _evenly(sensors, MOST_LABELS)
        axes.set_yticks(rows, [_sensor_label(links.sensor_names[row], stability) for row in rows])
        columns = _evenly(channels, MOST_NUMBERS)
        axes.set_xticks(
            columns, [literal(links.channel_names[one].removeprefix("channel ")) for one in columns]
        )
        axes.set_xlabel("channel")
        if sensors <= MOST_LABELS and channels <= MOST_NUMBERS:
            _write_chances(axes, success)
        return delivered(figure, path)


def _evenly(count: int, most: int) -> range:
    """At most so many of the numbers below `count`, at equal distances."""
    return range(0, count, math.ceil(count / most))


def _sensor_label(name: str, stability: StabilityFindings | None) -> str:
    label = literal(name[:40])
    if stability and name in stability.unbounded:
        return f"{label} (unbounded)"
    if stability and name in stability.doubtful:
        return f"{label} (in doubt)"
    return label


def _write_chances(axes: Axes, success: np.ndarray) -> None:
    for (row, column), chance in np.ndenumerate(success):
        color = "black" if chance > 0.6 else "white"
        axes.text(column, row, f"{chance:.2f}", ha="center", va="center", size=7, color=color)


compat.keep_old_names(__name__)
