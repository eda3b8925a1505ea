"""The heat map of a scenario's links."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sensched.report.style import Picture, delivered, literal, styled

MOST_LABELS, MOST_NUMBERS = 50, 16


def link_figure(analysis: dict[str, Any], path: str | Path | None = None) -> Figure:
    success = np.array(analysis["link_success"])
    sensors, channels = success.shape
    marks = dict.fromkeys(analysis["doubtful"], " (in doubt)") | dict.fromkeys(
        analysis["unbounded"], " (unbounded)"
    )
    with styled():
        figure = Picture((3 + 0.42 * min(channels, MOST_NUMBERS), 1.3 + 0.21 * min(sensors, MOST_LABELS)))
        axes = figure.subplots()
        image = axes.imshow(success, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        figure.colorbar(image, label="chance of success")
        rows, columns = (
            range(0, sensors, -(-sensors // MOST_LABELS)),
            range(0, channels, -(-channels // MOST_NUMBERS)),
        )
        axes.set_yticks(
            rows,
            [literal(analysis["names"][row][:40]) + marks.get(analysis["names"][row], "") for row in rows],
        )
        axes.set_xticks(
            columns, [literal(analysis["channel_names"][one].removeprefix("channel ")) for one in columns]
        )
        axes.set_xlabel("channel")
        for (row, column), chance in (
            np.ndenumerate(success) if sensors <= MOST_LABELS and channels <= MOST_NUMBERS else ()
        ):
            axes.text(
                column,
                row,
                f"{chance:.2f}",
                ha="center",
                va="center",
                size=7,
                color="black" if chance > 0.6 else "white",
            )
        return delivered(figure, path)
