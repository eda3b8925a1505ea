"""Linear and logarithmic axes that end where the values of interest do, and marks for the values beyond."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Transform, offset_copy

# Values that span this factor get a logarithmic axis.
LOGARITHMIC_FROM = 10
MARGIN = 0.06
# Curves stand so many points apart, so that their error bars do not hide each other.
DODGE_POINTS = 2.2
# As a share of the axis.
SHORTEST_BAR = 0.04
MARK_POINTS = 7
# A title stands above the marks.
TITLE_POINTS = 12
MOST_MARKS = 6


class Interval(NamedTuple):
    """A value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float = 0.0) -> "Interval":
        if math.isinf(value):
            return cls(value, value, value)
        return cls(value, value - half_width, value + half_width)


def scale(axis: Axis, low: float, high: float, unit: str = "") -> None:
    """Let `axis` show the values from `low` to `high`, each followed by `unit`."""
    is_log = 0 < LOGARITHMIC_FROM * low <= high
    if is_log:
        factor = (high / low) ** MARGIN
        limits = (low / factor, high * factor)
    else:
        margin = MARGIN * (high - low) or 0.01 * abs(high) or 1
        limits = (low - margin, high + margin)
    name = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{name}scale": "log" if is_log else "linear", f"{name}lim": limits})
    if is_log:
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=6))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}{unit}"))


def scale_to(axis: Axis, intervals: Sequence[Interval], reach: float, unit: str = "") -> None:
    """Show the `intervals` whose values are at most `reach`. One that is wider than all values is cut."""
    shown = [one for one in intervals if one.value <= reach]
    if not shown:
        return
    low = min(one.value for one in shown)
    high = max(one.value for one in shown)
    if not 0 < LOGARITHMIC_FROM * low <= high:
        room = max((high - low) / 2, 0.2 * abs(high))
        # An interval must not turn the axis into a logarithmic one, or take it below zero.
        least = low - room if low <= 0 else max(low - room, min(low, high / 3))
        low = max(min(one.low for one in shown), least)
        high = min(max(one.high for one in shown), high + room)
    scale(axis, low, high, unit)


def dodged(axes: Axes, position: int, count: int) -> Transform:
    """The place of the data, moved sideways for the curve at `position` among `count`."""
    points = DODGE_POINTS * (position - (count - 1) / 2)
    return offset_copy(axes.transData, axes.get_figure(root=True), x=points, units="points")


class CurvePlotter:
    """Draws curves with error bars on `axes`, whose limits must be final.

    An arrow above the axes marks a value beyond them, and ∞ one that is infinite.
    """

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._marks: Counter[float] = Counter()

    def has_bars(self, intervals: Sequence[Interval]) -> bool:
        """Whether any would show beyond its marker."""
        bottom, top = self._axes.get_ylim()
        return any(sum(_bar(one, bottom, top)) > SHORTEST_BAR * (top - bottom) for one in intervals)

    def line(self, places: np.ndarray, values: np.ndarray, **style: Any) -> None:
        """Without bars and marks."""
        self._axes.plot(places, self._drawable(values), **style)

    def draw(self, places: Sequence[float], intervals: Sequence[Interval], **style: Any) -> None:
        bottom, top = self._axes.get_ylim()
        values = self._drawable(np.array([one.value for one in intervals]))
        bars = np.array([_bar(one, bottom, top) for one in intervals]).T
        self._axes.errorbar(places, values, yerr=bars, ms=3, lw=1, elinewidth=0.5, **style)
        beyond = [(place, one.value) for place, one in zip(places, intervals) if one.value > top]
        for place, value in beyond[:: math.ceil(len(beyond) / MOST_MARKS) or 1]:
            self._mark(place, value, style["color"])

    def _drawable(self, values: np.ndarray) -> np.ndarray:
        """Matplotlib's arithmetic overflows on huge numbers, and a line to a lower height looks the same."""
        bottom, top = self._axes.get_ylim()
        return np.where(np.isinf(values), np.nan, values.clip(max=top + 1000 * (top - bottom)))

    def _mark(self, place: float, value: float, colour: str) -> None:
        """The marks at one place stand side by side, in turn to the right and to the left."""
        earlier = self._marks[place]
        steps = math.ceil(earlier / 2) * (1 if earlier % 2 else -1)
        self._axes.annotate(
            "∞" if math.isinf(value) else "↑",
            xy=(place, 1),
            xycoords=self._axes.get_xaxis_transform(),
            xytext=(MARK_POINTS * steps, 0),
            textcoords="offset points",
            color=colour,
            ha="center",
            va="bottom",
            size=MARK_POINTS + 1,
        )
        self._marks[place] += 1


def _bar(interval: Interval, bottom: float, top: float) -> tuple[float, float]:
    """Its lengths below and above the value, as far as the axis reaches."""
    if not bottom <= interval.value <= top:
        return 0, 0
    return interval.value - max(interval.low, bottom), min(interval.high, top) - interval.value
