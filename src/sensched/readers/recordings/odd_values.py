"""Finds values that are no plain readings: sentinels such as -999, spikes, totals and angles."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.tables.vocabulary import is_called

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
# A spike is so many times as high as nine in ten of its sensor's steps.
SPIKE = 6
# A total rises in this share of the steps in which it moves, and at least so often.
RISING = 0.98
FEWEST_STEPS = 20
ANGLE_NAMES = r".*(dir(ection)?|heading|bearing|azimuth|angle|course|yaw|richtung)(deg.*)?|wd\d*|dd"


def without_sentinels(
    readings: np.ndarray, sensors: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The `readings` of these `sensors` with NaN in place of each sentinel, and the sentinels.

    Any other value that stands far apart from its sensor's others, or from its neighbours, gets a warning.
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
    wild = [_wild(column[np.isfinite(column)], far) for column, far in zip(columns, apart)]
    suspects = [(name, own[0]) for name, own in zip(names, wild) if own]
    for name, value in suspects[:MOST_WARNINGS]:
        text = f"{name} holds {value:.10g}, far from the values around it"
        assume(text, Advice("if that marks a missing reading", missing=(float(value),)))

    cleared = np.empty_like(readings)
    cleared[order] = np.concatenate(columns)
    return cleared, [f"{value:.10g}" for value in sorted(found)]


def keeps_rising(values: np.ndarray, is_timed: bool) -> bool:
    """Whether `values` in the order of time never fall, as a total does. Untimed, they may run either way."""
    steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    if moves.size < FEWEST_STEPS:
        return False
    return bool(np.mean(moves > 0) >= RISING or (not is_timed and np.mean(steps < 0) >= RISING))


def lowest_angle(name: str, readings: np.ndarray) -> float | None:
    """0 or -180 for an angle in degrees that wraps round, which gets a warning. Otherwise None."""
    lowest = -180.0 if (readings < 0).any() else 0.0
    turned = readings - lowest
    steps = np.abs(np.diff(turned))
    if not (steps > 270).any() or turned.min() < 0 or turned.max() > 360:
        return None
    # A switch also jumps from end to end, but has few values near either.
    near_ends = min(len(np.unique(turned[end])) for end in (turned < 45, turned > 315))
    wraps = near_ends >= 2 * FEWEST_LEVELS and (steps > 270).sum() > ((steps > 90) & (steps <= 270)).sum()
    if not wraps and not is_called(name, ANGLE_NAMES):
        return None
    assume(
        f"{name} seems to be an angle. Within a slot it is averaged round the circle, but the model "
        "takes each wrap for a jump of 360: give it the sine and the cosine, or leave it out"
    )
    return lowest


def logs_changes(by_sensor: list[np.ndarray]) -> bool:
    """Whether the readings hardly ever repeat, though they often move by their smallest step."""
    repeats = smallest = 0
    for readings in by_sensor:
        steps = np.abs(np.diff(readings))
        repeats += int(np.sum(steps == 0))
        moves = steps[steps > 0]
        smallest += int(np.sum(moves < 1.01 * moves.min(initial=np.inf)))
    return smallest >= FEWEST_STEPS + len(by_sensor) and 10 * repeats < smallest


def _wild(readings: np.ndarray, apart: list[float]) -> list[float]:
    """The values that stand `apart`, or else those of lone spikes that seem to be faults."""
    # A machine that is often off reads zero.
    own = [one for one in apart if 0 < np.mean(readings == one) < (1 if one else FEW)]
    if own or len(np.unique(readings)) < FEWEST_LEVELS:
        return own
    steps = np.diff(readings)
    up, down = steps[:-1], -steps[1:]
    usual = np.quantile(np.abs(steps[steps != 0]), 0.9)
    # After a lone spike, the readings go on as if it had not been.
    is_spike = (np.abs(up - down) <= 2 * usual) & (np.abs(up) > SPIKE * usual)
    values, counts = np.unique(readings[1:-1][is_spike], return_counts=True)
    others = readings[~np.isin(readings, values)]
    # Real bursts have many sizes, which occur elsewhere too. A fault repeats itself, or lies far out.
    is_far = np.abs(values - (others.min() + others.max()) / 2) > np.ptp(others)
    repeats = [
        count > 1 and 2 * count > max(counts.sum(), (readings == one).sum())
        for one, count in zip(values, counts)
    ]
    return values[is_far | np.array(repeats, bool)].tolist()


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
