"""Finds values that are no plain readings: sentinels such as -999, spikes, jumps, totals and angles."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import chain

import numpy as np

from sensched.checks import some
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
# So many wild values are looked for in a sensor, and advised as marks of missing readings.
MOST_WILD = 4
# A spike is so many times as high as all but two of its sensor's other steps.
SPIKE = 2.5
# A total rises in this share of the steps in which it moves, and at least so often.
RISING = 0.98
FEWEST_STEPS = 20
ANGLE_NAMES = (
    r".*(dir(ection)?|heading|bearing|azimuth|angle|course|yaw|richtung|vane)((deg|rad).*)?"
    r"|.*w(ind)?dir.*|wd\d*|dd"
)

Circle = tuple[float, float]
"""An angle's lowest value, and its full turn."""


def sentinels_in(series: list[np.ndarray]) -> list[list[float]]:
    """For each of the `series`, the numbers that stand for a missing reading."""
    by_digits = [_known_sentinels(own) for own in series]
    apart = [_standing_apart(own[~np.isin(own, known)]) for own, known in zip(series, by_digits)]
    # A negative number that stands apart in several series is a sentinel, whatever its digits.
    counts = Counter(value for own in apart for value in own if value < 0)
    return [known + [value for value in far if counts[value] > 1] for known, far in zip(by_digits, apart)]


def warn_of_odd_values(series: Mapping[str, np.ndarray], logs_changes: bool) -> None:
    """Name the sensors that jump for good, which no linear model fits, and wild values on either side."""
    jumps, wild, usual = [], {}, {}
    for name, own in series.items():
        sides = [own]
        if at := _lasting_jump(own):
            # A spike beside the jump may move it by one reading.
            sides = [own[: at - 1], own[at + 1 :]]
            jumps.append(f"{name} from about {np.median(sides[0]):.6g} to {np.median(sides[1]):.6g}")
        found = [_wild(side, logs_changes) for side in sides]
        usual[name] = np.concatenate([side[~np.isin(side, values)] for side, values in zip(sides, found)])
        if any(found):
            wild[name] = sorted(set(chain(*found)))
    if wild:
        _warn_of_wild_values(wild, usual)
    if jumps:
        assume(f"some readings jump for good, as after a change of unit, place or column: {some(jumps, 5)}")


def _warn_of_wild_values(wild: dict[str, list[float]], usual: dict[str, np.ndarray]) -> None:
    found = [f"{name} holds {' and '.join(f'{one:.10g}' for one in own[:2])}" for name, own in wild.items()]
    marks = sorted({value for own in wild.values() for value in own})
    real = [name for name, own in usual.items() if np.isin(own, marks).any()]
    when = "if that marks a missing reading"
    if real:
        when += f". It applies to all sensors, so {some(real, 5)} would lose real readings"
    advice = [Advice(when, missing=tuple(marks))] if len(marks) <= MOST_WILD else []
    assume(f"some values lie far from those around them ({some(found, 5)})", *advice)


def _lasting_jump(readings: np.ndarray) -> int | None:
    """The index after one leap to another range, if any. A switch has too few levels on either side."""
    # Every command loads this module, and most read no recording.
    from scipy.ndimage import median_filter

    if len(readings) < FEWEST_STEPS:
        return None
    # The median of three keeps a jump, and removes the single spikes that would hide it.
    smooth = median_filter(readings, 3, mode="mirror")
    # A change of unit scales the steps too. On a logarithmic scale they stay alike.
    for scaled in (smooth, np.arcsinh(smooth)):
        steps = np.abs(np.diff(scaled))
        at = int(steps.argmax()) + 1
        gap = max(scaled[at:].min() - scaled[:at].max(), scaled[:at].min() - scaled[at:].max())
        varies = min(len(np.unique(side)) for side in np.split(readings, [at])) >= FEWEST_LEVELS
        if varies and gap > SPIKE * np.sort(steps)[-2]:
            return at
    return None


def keeps_rising(values: np.ndarray, is_timed: bool) -> bool:
    """Whether `values` in the order of time never fall, as a total does. Untimed, they may run either way."""
    steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    if moves.size < FEWEST_STEPS:
        return False
    return bool(np.mean(moves > 0) >= RISING or (not is_timed and np.mean(steps < 0) >= RISING))


def circle_of(names: list[str], readings: np.ndarray) -> Circle | None:
    """None unless the `readings`, which go by these `names`, are an angle that wraps round."""
    is_named = any(is_called(name, ANGLE_NAMES) for name in names)
    in_radians = is_named and (np.abs(readings) < 6.3).all() and (readings % 1).any()
    turn = 2 * np.pi if in_radians else 360.0
    lowest = -turn / 2 if (readings < 0).any() else 0.0
    turned = (readings - lowest) / turn
    steps = np.abs(np.diff(turned))
    if not (steps > 0.5).any() or turned.min() < -0.001 or turned.max() > 1.001:
        return None
    # A switch also jumps from end to end, but has few values near either.
    near_ends = min(len(np.unique(turned[end])) for end in (turned < 1 / 8, turned > 7 / 8))
    wraps = near_ends >= 2 * FEWEST_LEVELS and (steps > 0.75).sum() > ((steps > 0.25) & (steps <= 0.75)).sum()
    # A vane has 16 or 36 points, and has shown over half of them.
    levels = np.unique(readings)
    is_vane = any(len(levels) > 180 / step and not (levels % step).any() for step in (10, 22.5))
    return (lowest, turn) if is_named or wraps or (is_vane and steps.max() > 0.75) else None


def logs_changes(series: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether `series` of times and readings are uneven and hardly repeat, though by chance they would."""
    repeats = expected = 0.0
    for times, readings in series:
        steps, pauses = np.abs(np.diff(readings)), np.diff(times)
        repeats += int(np.sum(steps == 0))
        if steps.any() and np.mean(pauses > 1.5 * np.median(pauses)) > FEW:
            # A slow sensor would stand still about as often as it takes its smallest step.
            smallest = np.sum((steps > 0) & (steps < 1.01 * steps[steps > 0].min())) - 1
            counts = np.unique(readings, return_counts=True)[1]
            expected += max(float(smallest), np.sum(counts * (counts - 1)) / len(readings))
    return expected >= FEWEST_STEPS and 10 * repeats < expected


def _wild(readings: np.ndarray, logs_changes: bool) -> list[float]:
    """The values that stand apart from all others, or that are reached and left only by a leap."""
    runs = readings[np.diff(readings, prepend=np.nan) != 0]
    # A machine or a rain gauge often rests at zero, and leaps from there. A log of changes hides how long.
    if np.sum(runs == 0) > 1 and (logs_changes or np.mean(readings == 0) >= FEW):
        return [value for value in _standing_apart(readings) if value]
    return _standing_apart(readings) or _spikes(runs)


def _spikes(runs: np.ndarray) -> list[float]:
    """`runs` has one value for each run of equal readings. Real bursts have many sizes, but faults do not."""
    if len(runs) < FEWEST_STEPS:
        return []
    steps = np.abs(np.diff(runs))
    leaps = np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1]))
    # A value between its neighbours is part of a steep rise or fall.
    leaps[1:-1] *= np.diff(np.diff(runs) > 0)
    places = np.unique(runs, return_inverse=True)[1]
    heights = np.bincount(places, leaps) / np.bincount(places)
    for height in np.sort(heights)[-MOST_WILD:]:
        is_spike = heights[places] >= height
        others = steps[~is_spike[1:] & ~is_spike[:-1]]
        if len(others) > len(steps) / 2 and np.sum(SPIKE * others >= height) <= 2:
            return np.unique(runs[is_spike]).tolist()
    return []


def _known_sentinels(column: np.ndarray) -> list[float]:
    present = column[np.isfinite(column)]
    levels = np.unique(present[np.abs(present) >= 99]).tolist()
    suspects = [value for value in levels if SENTINEL.fullmatch(f"{value:.10g}")]
    others = present[~np.isin(present, suspects)]
    if not suspects or not others.size:
        return suspects
    # Its neighbours lie near it, or on its side that faces away from the middle.
    outward = np.sign(suspects - np.median(others))
    neighbours = [(side * (others - one) > -NEAR * abs(one)).sum() for one, side in zip(suspects, outward)]
    return [value for value, count in zip(suspects, neighbours) if count < NEIGHBOURS]


def _standing_apart(column: np.ndarray) -> list[float]:
    """The values beyond a wide gap, at either end."""
    levels = np.unique(column[np.isfinite(column)])
    if len(levels) < FEWEST_LEVELS:
        return []
    # The body leaves out the few levels at each end, however often they occur.
    edge = max(int(FEW * len(levels)), 1)
    gaps = np.diff(levels)
    low = int(gaps[:edge].argmax())
    high = len(gaps) - edge + int(gaps[-edge:].argmax())
    wide = APART * (levels[high] - levels[low + 1])
    below = levels[: low + 1].tolist() if gaps[low] > wide else []
    return below + (levels[high + 1 :].tolist() if gaps[high] > wide else [])
