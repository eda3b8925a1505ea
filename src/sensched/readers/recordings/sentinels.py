"""Finds the numbers, such as -999, that loggers write in place of a reading."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, assume

SENTINEL = re.compile(r"-?9{3,}(\.9+)?|-9{2,}\d?(\.\d+)?|-127|-3276[78]|32767|65535|-?\d(\.\d+)?e\+[23]\d")
# Such a number is a reading if so many others lie beyond it, or within this share of it. 999 hPa is one.
NEIGHBOURS = 3
NEAR = 0.1
# A few readings stand apart if a gap of this many times the range of the rest lies between.
APART = 2.0
FEW = 0.1
# Of a switch or a count, every level stands apart.
FEWEST_LEVELS = 6
MOST_WARNINGS = 5


def without_sentinels(
    readings: np.ndarray, sensors: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The `readings` of these `sensors` with NaN in place of each sentinel, and the sentinels.

    Any other value that stands far apart from the rest of its sensor's gets a warning.
    """
    order = np.argsort(sensors, kind="stable")
    columns = np.split(readings[order], np.searchsorted(sensors[order], np.arange(1, len(names))))
    by_digits = [_known_sentinels(column) for column in columns]
    apart = [_standing_apart(column[~np.isin(column, own)]) for column, own in zip(columns, by_digits)]
    # A negative number that stands apart in several columns is a sentinel, whatever its digits.
    in_columns = Counter(value for own in apart for value in own if value < 0)
    by_habit = {value for value, count in in_columns.items() if count > 1}

    found: set[float] = set()
    for column, known, far in zip(columns, by_digits, apart):
        own = [*known, *by_habit.intersection(far)]
        column[np.isin(column, own)] = np.nan
        found.update(own)
    suspects = [(name, left[0]) for name, far in zip(names, apart) if (left := sorted(set(far) - by_habit))]
    for name, value in suspects[:MOST_WARNINGS]:
        text = f"{name} holds {value:.10g}, far from its other values"
        assume(text, Advice("if that marks a missing reading", missing=(float(value),)))

    cleared = np.empty_like(readings)
    cleared[order] = np.concatenate(columns)
    return cleared, [f"{value:.10g}" for value in sorted(found)]


def _known_sentinels(column: np.ndarray) -> list[float]:
    present = column[np.isfinite(column)]
    levels = np.unique(present[np.abs(present) >= 99]).tolist()
    suspects = [value for value in levels if SENTINEL.fullmatch(f"{value:.10g}")]
    others = present[~np.isin(present, suspects)]
    return [value for value in suspects if _count_neighbours(value, others) < NEIGHBOURS]


def _count_neighbours(value: float, others: np.ndarray) -> int:
    """Those near `value`, and those on its side that faces away from the middle of the `others`."""
    if not others.size:
        return 0
    beyond = others > value if value > np.median(others) else others < value
    return int(np.count_nonzero(beyond | (np.abs(others - value) < NEAR * abs(value))))


def _standing_apart(column: np.ndarray) -> list[float]:
    """The values beyond a wide gap, at either end."""
    present = column[np.isfinite(column)]
    levels = np.unique(present)
    if len(levels) < FEWEST_LEVELS:
        return []
    # The body leaves out the few levels at each end, however often they occur.
    edge = max(int(FEW * len(levels)), 1)
    gaps = np.diff(levels)
    apart = []
    low = int(gaps[:edge].argmax())
    high = len(gaps) - edge + int(gaps[-edge:].argmax())
    wide = APART * (levels[high] - levels[low + 1])
    if gaps[low] > wide:
        apart += levels[: low + 1].tolist()
    if gaps[high] > wide:
        apart += levels[high + 1 :].tolist()
    return apart
