"""The colour of each channel, which is the same in every figure."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Patch

from sensched.problem.scenario import Scenario
from sensched.report.style import LONGEST_NAME, PALETTE, literal


def channel_colours(count: int) -> Any:
    if count <= len(PALETTE):
        return PALETTE[:count]
    return colormaps["viridis"](np.linspace(0, 1, count))


def channel_patches(scenario: Scenario) -> list[Patch]:
    """For a legend. Many channels share a scale of colours, of which a few are named."""
    names = scenario.call_labels()
    colours = channel_colours(len(names))
    named = range(len(names)) if len(names) <= len(PALETTE) else np.linspace(0, len(names) - 1, 4).astype(int)
    return [Patch(color=colours[channel], label=literal(names[channel][:LONGEST_NAME])) for channel in named]
