"""An axis on which every cost has a place: linear where the good ones differ, and compressed above."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sensched.report.style import PLOTTABLE

# The compressed part is so high, as a share of the linear one.
UPPER_SHARE = 0.45
# Costs that lie less than this share above the linear part only lengthen it.
STRETCH = 0.5
MARGIN = 0.06
# Above the knee, the axis is logarithmic up to about this logarithm, and flatter beyond.
BEND = 0.5


def scale_costs(axes: Axes, lowest: float, knee: float, highest: float) -> None:
    """Let the vertical axis show all from `lowest` to `highest`. Above `knee` it is shaded and compressed."""
    highest = min(highest, PLOTTABLE)
    knee = min(knee, highest)
    # An extension's costs may be negative, and have no logarithm.
    if highest - knee <= STRETCH * (knee - lowest) or lowest <= 0:
        knee = highest
    margin = MARGIN * (knee - lowest) or 0.01 * abs(knee) or 1
    bottom = lowest - margin
    knee += margin
    if highest <= knee:
        axes.set_ylim(bottom, knee)
        return

    # Costs of 1e30 do occur, and a single logarithm would leave no room for those just above the knee.
    def compressed(cost: Any) -> Any:
        return np.log1p(np.log(np.maximum(cost, knee) / knee) / BEND)

    most = float(compressed(highest))
    slope = UPPER_SHARE * (knee - bottom) / most

    def height(cost: Any) -> Any:
        return np.minimum(cost, knee) + slope * compressed(cost)

    def cost(height: Any) -> Any:
        logarithm = BEND * np.expm1(np.clip((height - knee) / slope, 0, 2 * most))
        return np.minimum(height, knee) * np.exp(np.minimum(logarithm, math.log(10 * PLOTTABLE / knee)))

    # The top lies a little above the highest cost, so that its marker is whole.
    top = float(cost(knee + 1.12 * slope * most))
    axes.set_yscale("function", functions=(height, cost))
    axes.set_ylim(bottom, top)
    axes.axhspan(knee, top, color="0.94", lw=0, zorder=0, label="compressed scale")
    round_costs = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(bottom, knee)
    ticks = [float(tick) for tick in round_costs if bottom <= tick <= knee]
    ticks += [_round_near(float(cost(knee + share * slope * most)), knee) for share in (0.45, 0.95)]
    ticks = [tick for tick in dict.fromkeys(ticks) if tick <= top]
    axes.set_yticks(ticks, [f"{tick:.0e}" if tick >= 1e5 else f"{tick:g}" for tick in ticks])


def height_of(axes: Axes, cost: float) -> float:
    """Where a cost lies, from 0 at the bottom of the axis to 1 at its top and beyond."""
    bottom, top = axes.get_ylim()
    low, place, high = axes.yaxis.get_transform().transform(np.array([bottom, min(cost, top), top]))
    return float((place - low) / (high - low))


def _round_near(cost: float, knee: float) -> float:
    """Rounded as coarsely as its distance from the knee allows."""
    return round(cost, -math.floor(math.log10((cost - knee) / 3)))
