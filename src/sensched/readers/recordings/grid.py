"""Puts the readings of a table into slots."""

from typing import NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.ledger import DUPLICATES, Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.recordings.choices import Choices
from sensched.readers.recordings.layouts import Samples
from sensched.readers.recordings.odd_values import keeps_rising, logs_changes, lowest_angle, without_sentinels
from sensched.readers.recordings.row_order import checked_clock
from sensched.readers.recordings.slots import find_slots

MAX_SENSORS = 200
MAX_READINGS = 10_000_000
LEAST_FILLED = 0.1
# An outage is cut to so many slots. They would only take time, since nothing in them is sent or scored.
LONGEST_GAP = 100
# With this share of the readings missing, the gaps may be no gaps.
MANY_MISSING = 0.1
HOLD = Advice("if a value stands until the next row", hold=True)


class Gridded(NamedTuple):
    """The readings by slot and sensor, and how they were read.

    Attributes:
        values: (slots, N), with NaN where a reading is missing.
        dropped: (slots, N), where the file has a word or a sentinel in place of one.
        totals: (N,), the series that only ever rise, unless the user has asked for them.
        starts: (slots,), when each slot begins: in seconds since 1970 if `is_dated`, or else from 0.
        marks: those words and sentinels.
    """

    names: list[str]
    values: np.ndarray
    dropped: np.ndarray
    totals: np.ndarray
    starts: np.ndarray
    is_dated: bool
    slot_seconds: float | None
    layout: str
    timing: str
    marks: list[str]
    ledger: Ledger


def on_grid(samples: Samples, choices: Choices) -> Gridded:
    """From the first slot with a reading to the last."""
    names, rows, sensors = samples.names, samples.rows, samples.sensors
    if len(names) > MAX_SENSORS:
        raise InputError(
            f"too large: it has {len(names):,} sensors, and the limit is {MAX_SENSORS}; "
            "choose with system.columns"
        )
    readings, sentinels = without_sentinels(samples.values, sensors, names)
    totals = _totals(samples, readings) & (choices.columns is None)
    counted = np.isfinite(readings) & ~totals[sensors]
    filled = np.bincount(rows, counted, len(samples.devices)) > 0
    # The weights tell rows apart whose readings only have the same sum.
    contents = np.bincount(rows, np.where(counted, readings, 0) * np.sqrt(2 + sensors), len(filled))
    contents[~filled] = np.nan
    times, slots, length = _times_and_slots(samples, contents, choices)
    _count_rows(samples.ledger, slots, samples.devices, filled, choices)
    used = np.unique(slots[filled & (slots >= 0)])
    if not used.size:
        raise InputError("it holds no readings")
    kept = _kept_slots(used, len(names), choices)
    inside = np.flatnonzero(np.isin(slots[rows], kept))
    inside = inside[np.argsort(times[rows[inside]], kind="stable")]
    cells = np.searchsorted(kept, slots[rows[inside]]) * len(names) + sensors[inside]
    values, dropped = _filled_in(cells, readings[inside], (len(kept), len(names)), names, choices)
    clock = samples.clock
    is_dated = clock is not None and clock.is_dated
    starts = is_dated * times[slots == used[0]].min() + length * (kept - kept[0])
    timing = (
        "rows in order, without a clock"
        if clock is None
        else f"{clock.duration(length)} apart by {clock.name}"
    )
    seconds = length if clock is not None and clock.in_seconds else None
    marks = samples.marks + sentinels
    return Gridded(
        names,
        values,
        dropped,
        totals,
        starts,
        is_dated,
        seconds,
        samples.layout,
        timing,
        marks,
        samples.ledger,
    )


def _totals(samples: Samples, readings: np.ndarray) -> np.ndarray:
    clock = samples.clock
    order = np.lexsort((samples.rows if clock is None else clock.times[samples.rows], samples.sensors))
    ends = np.searchsorted(samples.sensors[order], np.arange(1, len(samples.names)))
    return np.array(
        [keeps_rising(own, is_timed=clock is not None) for own in np.split(readings[order], ends)]
    )


def _times_and_slots(
    samples: Samples, contents: np.ndarray, choices: Choices
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's time, its slot or else -1, and the length of a slot."""
    devices = samples.devices
    slots = np.full(len(devices), -1)
    if samples.clock is None:
        for name in ("sample_time", "timezone"):
            if getattr(choices, name) is not None:
                raise InputError(f"system.{name} needs a column of times: name it with system.clock")
        slots[devices >= 0] = _in_file_order(devices[devices >= 0])
        return slots.astype(float), slots, 1.0
    if unread := np.count_nonzero(np.isfinite(contents) & np.isnan(samples.clock.times)):
        assume(f"{unread} row(s) have no readable {samples.clock.name}, and are left out")
    series = devices + (devices.max() + 2) * samples.files
    times = checked_clock(samples.clock, series, contents, choices.timezone).times
    known = np.isfinite(times) & (devices >= 0)
    slots[known], length = find_slots(times[known], devices[known], contents[known], choices)
    return times, slots, length


def _in_file_order(devices: np.ndarray) -> np.ndarray:
    """The k-th row of each device is slot k."""
    counts = np.bincount(devices)
    if np.ptp(counts) > 1:
        raise InputError(
            "the sensors have different numbers of rows: name the column of times with system.clock"
        )
    slots = np.empty_like(devices)
    slots[np.argsort(devices, kind="stable")] = np.concatenate([np.arange(count) for count in counts])
    return slots


def _kept_slots(used: np.ndarray, sensors: int, choices: Choices) -> np.ndarray:
    """Those from the first `used` one to the last, without the ends of long outages."""
    # In a log of changes, a long silence is no outage.
    stretches = np.append(np.minimum(np.diff(used), np.inf if choices.hold else LONGEST_GAP + 1), 1).astype(
        int
    )
    count = stretches.sum()
    if count * sensors > MAX_READINGS or (len(used) < LEAST_FILLED * count and not choices.hold):
        raise Unsettled(
            f"its times span {count:,} slots, of which {len(used):,} hold a reading",
            HOLD,
            otherwise="give a longer slot with system.sample_time",
        )
    return np.arange(count) + np.repeat(used - stretches.cumsum() + stretches, stretches)


def _filled_in(
    cells: np.ndarray, readings: np.ndarray, shape: tuple[int, int], names: list[str], choices: Choices
) -> tuple[np.ndarray, np.ndarray]:
    """The `values` and `dropped` of `Gridded`, from `readings` in the order of time, and their `cells`."""
    size = shape[0] * shape[1]
    present = np.isfinite(readings)

    def means(weights: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            totals = np.bincount(cells[present], weights[present], size)
            return (totals / np.bincount(cells[present], minlength=size)).reshape(shape)

    dropped = (np.bincount(cells, ~present, size) > 0).reshape(shape)
    values = _held(cells, readings, shape) if choices.hold else means(readings)
    owners = cells % shape[1]
    by_sensor = [readings[present & (owners == sensor)] for sensor in range(shape[1])]
    for sensor, lowest in enumerate(map(lowest_angle, names, by_sensor)):
        several = (np.bincount(cells[present], minlength=size).reshape(shape)[:, sensor] > 1) & (
            not choices.hold
        )
        if lowest is not None and several.any():
            angles = np.degrees(
                np.arctan2(means(np.sin(np.radians(readings))), means(np.cos(np.radians(readings))))
            )
            values[several, sensor] = (angles[several, sensor] - lowest) % 360 + lowest
    missing = np.isnan(values).mean()
    if choices.hold is None and missing > MANY_MISSING and logs_changes(by_sensor):
        assume(
            f"no sensor repeats its last value, as in a log of changes, and {missing:.0%} count as missing",
            HOLD,
        )
    elif missing > 0.5:
        assume(
            "most slots lack most readings: check the slot's length, which system.sample_time sets, "
            "and that the dates were read right. For a log of changes, add system.hold=true"
        )
    return values, dropped & np.isnan(values)


def _held(cells: np.ndarray, readings: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each slot has the last value up to its end. After a word such as `unavailable`, that is missing."""
    newest = np.full(shape, -1)
    np.maximum.at(newest.reshape(-1), cells, np.arange(len(cells)))
    return np.append(readings, np.nan)[np.maximum.accumulate(newest)]


def _count_rows(
    ledger: Ledger, slots: np.ndarray, devices: np.ndarray, filled: np.ndarray, choices: Choices
) -> None:
    """A `filled` row is a duplicate if an earlier one has its slot and its device."""
    ledger.skip("of other sensors, or of none", np.count_nonzero(devices < 0), by_setting=True)
    ledger.skip("without a reading", np.count_nonzero(~filled & (devices >= 0)))
    ledger.skip("without a time", np.count_nonzero(filled & (slots < 0)))
    used = filled & (slots >= 0)
    cells = len(np.unique(slots[used] * MAX_SENSORS + devices[used]))
    others = (
        "in a slot with those"
        if choices.hold
        else DUPLICATES
        if choices.sample_time is None
        else "averaged with those"
    )
    ledger.kept = {"with readings": cells, others: int(used.sum()) - cells}
