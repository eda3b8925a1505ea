"""Draws which channel each of two sensors gets, by their holding times."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sensched.analysis.scoring.policy_maps import View
from sensched.problem.scenario import Scenario
from sensched.report.channel_colours import channel_colours, channel_patches
from sensched.report.style import (
    COLUMN,
    LINE_INCHES,
    Picture,
    add_legend,
    characters_across,
    delivered,
    shortened,
    styled,
    wrapped,
)

# The grey of a sensor that gets no channel.
UNSERVED = "0.93"
# So many panels fit across one column. The axis's label takes some inches of it.
PANELS_ACROSS = 3
LABEL_INCHES = 0.45
# The title spells out the state of at most so many channels, and of so many other sensors.
MOST_LISTED = 6


def policy_maps(
    scenario: Scenario, view: View, maps: Mapping[str, np.ndarray], path: str | Path | None = None
) -> Figure:
    """A column for each policy's map (2, W, W), and a row for each sensor. A lone policy has one row."""
    first, second = (shortened(scenario.knowledge.names[sensor]) for sensor in view.pair)
    shape = (1, 2) if len(maps) == 1 else (2, len(maps))
    rows, columns = shape
    panel = (COLUMN - LABEL_INCHES) / min(columns, PANELS_ACROSS)
    with styled():
        figure = Picture((LABEL_INCHES + columns * panel, 1))
        characters = characters_across(figure)
        title = wrapped(_situation(scenario, view), characters)
        figure.suptitle(title)
        figure.set_figheight(rows * (panel + 0.15) + 0.55 + LINE_INCHES * (title.count("\n") + 1))
        panels = figure.subplots(rows, columns, sharex=True, sharey=True).reshape(2, -1)
        for own_panels, (policy, channels) in zip(panels.T, maps.items()):
            for axes, sensor, own in zip(own_panels, (first, second), channels):
                _draw_map(axes, view.waits, own, scenario.knowledge.channels)
                heading = [policy] if axes in figure.axes[:columns] else []
                lines = [wrapped(text, characters // columns - 2) for text in (*heading, f"gives {sensor}")]
                axes.set_title("\n".join(lines), pad=3)
        figure.supylabel(wrapped(f"holding time of {second}", 60))
        # A label of the whole figure would lie on the legend.
        bottom_row = figure.axes[-columns:]
        for axes in bottom_row if columns == 2 else bottom_row[1::PANELS_ACROSS]:
            axes.set_xlabel(wrapped(f"holding time of {first}", 26))
        add_legend(figure, [*channel_patches(scenario), Patch(color=UNSERVED, label="none")])
        return delivered(figure, path)


def _draw_map(axes: Axes, waits: np.ndarray, channels: np.ndarray, count: int) -> None:
    """`channels` (W, W) holds one of `count` channels, or -1 for none."""
    palette = ListedColormap([UNSERVED, *channel_colours(count)])
    scale = Normalize(-1.5, count - 0.5)
    axes.pcolormesh(waits, waits, channels.T, cmap=palette, norm=scale, shading="nearest", ec="white", lw=0.3)
    axes.set_aspect("equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


def _situation(scenario: Scenario, view: View) -> str:
    """The scenario, and what the map holds fixed."""
    [acks] = view.around.acks
    others = np.delete(np.arange(scenario.knowledge.sensors), view.pair)
    outcomes = ", ".join("arrived" if ack else "lost" for ack in acks)
    sentences = [f"{scenario.name}."]
    if len(acks) <= MOST_LISTED:
        sentences.append(f"Last slot, by channel: {outcomes}.")
    else:
        sentences.append(f"Last slot: {acks.sum()} of {len(acks)} arrived.")
    if 0 < len(others) <= MOST_LISTED:
        waits = ", ".join(map(str, view.around.holding_times[0, others]))
        who = "sensor" if len(others) == 1 else "sensors"
        sentences.append(f"Holding time of {who} {', '.join(map(str, others))}: {waits}.")
    return " ".join(sentences)
