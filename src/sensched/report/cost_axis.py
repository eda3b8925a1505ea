"""An axis on which every cost has a place: linear where the good ones differ, and logarithmic above."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sensched.report.style import PLOTTABLE

# The logarithmic part is so high, as a share of the linear one.
UPPER_SHARE = 0.45
# Costs that lie less than this share above the linear part only lengthen it.
STRETCH = 0.5
MARGIN = 0.06


def scale_costs(axes: Axes, lowest: float, knee: float, highest: float) -> None:
    """Let the vertical axis show all from `lowest` to `highest`. Above `knee` it is shaded and compressed."""
    highest = min(highest, PLOTTABLE)
    knee = min(knee, highest)
    if highest - knee <= STRETCH * (knee - lowest):
        knee = highest
    margin = MARGIN * (knee - lowest) or 0.01 * knee or 1
    bottom = lowest - margin
    knee += margin
    if highest <= knee:
        axes.set_ylim(bottom, knee)
        return
    # The top lies a little above the highest cost, so that its marker is whole.
    log_range = 1.1 * math.log(highest / knee)
    top = knee * math.exp(min(log_range, math.log(10 * PLOTTABLE / knee)))
    slope = UPPER_SHARE * (knee - bottom) / log_range

    def height(cost: np.ndarray) -> np.ndarray:
        return np.minimum(cost, knee) + slope * np.log(np.maximum(cost, knee) / knee)

    def cost(height: np.ndarray) -> np.ndarray:
        above = np.clip((height - knee) / slope, 0, math.log(100 * PLOTTABLE / knee))
        return np.minimum(height, knee) * np.exp(above)

    axes.set_yscale("function", functions=(height, cost))
    axes.set_ylim(bottom, top)
    axes.axhspan(knee, top, color="0.95", lw=0, zorder=0)
    axes.text(0.99, 0.99, "log scale", transform=axes.transAxes, ha="right", va="top", size=6.5, color="0.4")
    ticks = _ticks(bottom, knee, top)
    axes.set_yticks(ticks, [f"{tick:.0e}" if tick >= 1e6 else f"{tick:g}" for tick in ticks])


def height_of(axes: Axes, cost: float) -> float:
    """Where a cost lies, from 0 at the bottom of the axis to 1 at its top and beyond."""
    bottom, top = axes.get_ylim()
    low, place, high = axes.yaxis.get_transform().transform(np.array([bottom, min(cost, top), top]))
    return float((place - low) / (high - low))


def _ticks(bottom: float, knee: float, top: float) -> list[float]:
    linear = [float(tick) for tick in MaxNLocator(5).tick_values(bottom, knee) if bottom <= tick <= knee]
    # Two round numbers divide the logarithmic part.
    digits = 1 if top > 4 * knee else 2 if top > 1.3 * knee else 4
    upper = {float(f"{knee * (top / knee) ** share:.{digits}g}") for share in (0.42, 0.85)}
    return [*linear, *sorted(tick for tick in upper if knee * (top / knee) ** 0.2 < tick <= top)]
