"""Puts the readings of a table into slots."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sensched.checks import InputError, some
from sensched.problem.sources.recording import AsRead
from sensched.readers.audit.ledger import DUPLICATES, Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.recordings import odd_values
from sensched.readers.recordings.choices import Choices
from sensched.readers.recordings.clocks import Clock
from sensched.readers.recordings.layouts import MAX_SENSORS, Samples
from sensched.readers.recordings.odd_values import Circle
from sensched.readers.recordings.row_order import checked_clock
from sensched.readers.recordings.slots import find_slots
from sensched.readers.tables.columns import rows_of_each

MAX_READINGS = 10_000_000
LEAST_FILLED = 0.1
# An outage is cut to so many slots. They would only take time, since nothing in them is sent or scored.
LONGEST_GAP = 100
NO_CLOCK = "rows in order, without a clock"
HOLD = Advice("if a value stands until the next row", hold=True)

Circles = dict[int, Circle]


class Gridded(NamedTuple):
    """The readings by slot and sensor, and how they were read.

    Attributes:
        totals: (N,), the series that only ever rise, unless the user has asked for them.
        marks: the words and sentinels that stand for missing readings.
    """

    series: AsRead
    totals: np.ndarray
    slot_seconds: float | None
    layout: str
    timing: str
    marks: list[str]
    ledger: Ledger

    def values_of(self, names: list[str]) -> np.ndarray:
        return self.series.values[:, [self.series.names.index(name) for name in names]]


def on_grid(samples: Samples, choices: Choices) -> Gridded:
    """From the first slot with a reading to the last."""
    names, rows, sensors = samples.names, samples.rows, samples.sensors
    readings, marks, totals, circles = _examined(samples, choices)
    if totals.all():
        raise InputError(f"{some(names)} only ever rise, like totals; system.columns can keep them")
    counted = np.isfinite(readings) & ~totals[sensors]
    filled = np.bincount(rows, counted, len(samples.devices)) > 0
    # The weights tell rows apart whose readings only have the same sum.
    contents = np.bincount(rows, np.where(counted, readings, 0) * np.sqrt(2 + sensors), len(filled))
    contents[~filled] = np.nan
    clock, slots, length = _clock_and_slots(samples, contents, choices)
    _count_rows(samples.ledger, slots, samples.devices, filled, choices)
    used = np.unique(slots[filled & (slots >= 0)])
    if not used.size:
        raise InputError("it holds no readings")
    kept = _kept_slots(used, len(names), choices)
    inside = np.flatnonzero(np.isin(slots[rows], kept))
    inside = inside[np.argsort(clock.times[rows[inside]], kind="stable")]
    cells = np.searchsorted(kept, slots[rows[inside]]) * len(names) + sensors[inside]
    shape = (len(kept), len(names))
    values = (_held if choices.hold else partial(_averaged, circles))(cells, readings[inside], shape)
    dropped = np.isnan(values) & (np.bincount(cells, minlength=values.size) > 0).reshape(shape)
    if np.isnan(values[:, np.isfinite(values).any(0)]).mean() > 0.5:
        assume("most slots lack most readings: check the dates, system.sample_time and system.hold")
    starts = clock.is_dated * clock.times[slots == used[0]].min() + length * (kept - kept[0])
    series = AsRead(names, values, dropped, starts, clock.is_dated, clock.is_dated and not clock.is_local)
    timing = f"{clock.duration(length)} apart by {clock.name}" if clock.name else NO_CLOCK
    seconds = length if clock.in_seconds else None
    return Gridded(series, totals, seconds, samples.layout, timing, marks, samples.ledger)


def _examined(samples: Samples, choices: Choices) -> tuple[np.ndarray, list[str], np.ndarray, Circles]:
    """The readings without sentinels, all marks of missing ones, the totals and the angles."""
    names, readings, marks = samples.names, samples.values.copy(), list(samples.marks)
    times = samples.rows if samples.clock is None else samples.clock.times[samples.rows]
    places = rows_of_each(samples.sensors, len(names), by=times)
    for own, sentinels in zip(places, odd_values.sentinels_in([readings[own] for own in places])):
        readings[own[np.isin(readings[own], sentinels)]] = np.nan
        marks += [f"{value:.10g}" for value in sentinels]
    places = [own[np.isfinite(readings[own])] for own in places]
    series = [readings[own] for own in places]
    totals = np.array([odd_values.keeps_rising(own, is_timed=samples.clock is not None) for own in series])
    found = [odd_values.circle_of(called, own) for *called, own in zip(names, samples.quantities, series)]
    circles = {sensor: circle for sensor, circle in enumerate(found) if circle}
    if circles:
        assume(
            f"these seem to be angles: {some([names[one] for one in circles])}. Within a slot they are "
            "averaged round the circle, but the model takes each wrap for a jump: give it the sine and "
            "the cosine, or leave them out"
        )
    timed = [(times[places[one]], series[one]) for one in np.flatnonzero(~totals)]
    logs_changes = odd_values.logs_changes(timed) if choices.hold is None else choices.hold
    if logs_changes and not choices.hold:
        text = "the rows come at uneven times and hardly ever repeat a value, as in a log of changes"
        assume(text, HOLD, otherwise="system.hold is for such a log")
    totals &= choices.columns is None
    plain = {names[one]: series[one] for one in np.flatnonzero(~totals).tolist() if one not in circles}
    odd_values.warn_of_odd_values(plain, logs_changes)
    return readings, marks, totals, circles


def _clock_and_slots(
    samples: Samples, contents: np.ndarray, choices: Choices
) -> tuple[Clock, np.ndarray, float]:
    """The checked clock, or one that counts the slots; each row's slot or else -1; and a slot's length."""
    devices = samples.devices
    slots = np.full(len(devices), -1)
    if samples.clock is None:
        for name in ("sample_time", "timezone"):
            if getattr(choices, name) is not None:
                raise InputError(f"system.{name} needs a column of times: name it with system.clock")
        by_device = rows_of_each(devices, devices.max() + 1)
        if np.ptp([len(own) for own in by_device]) > 1:
            raise InputError(
                "the sensors have different numbers of rows: name the column of times with system.clock"
            )
        for own in by_device:
            slots[own] = np.arange(len(own))
        return Clock([], slots.astype(float), in_seconds=False), slots, 1.0
    if unread := np.count_nonzero(np.isfinite(contents) & np.isnan(samples.clock.times)):
        assume(f"{unread} row(s) have no readable time in {samples.clock.name}, and are left out")
    series = devices + (devices.max() + 2) * samples.files
    clock = checked_clock(samples.clock, series, contents, choices.timezone)
    known = np.isfinite(clock.times) & (devices >= 0)
    slots[known], length = find_slots(clock.times[known], devices[known], contents[known], choices)
    return clock, slots, length


def _kept_slots(used: np.ndarray, sensors: int, choices: Choices) -> np.ndarray:
    """Those from the first `used` one to the last, without the ends of long outages."""
    # In a log of changes, a long silence is no outage.
    stretches = np.diff(used, append=used[-1] + 1)
    stretches = stretches if choices.hold else np.minimum(stretches, LONGEST_GAP + 1)
    count = stretches.sum()
    if count * sensors > MAX_READINGS or (len(used) < LEAST_FILLED * count and not choices.hold):
        raise Unsettled(
            f"its times span {count:,} slots, of which {len(used):,} hold a reading",
            HOLD,
            otherwise="give a longer slot with system.sample_time",
        )
    return np.arange(count) + np.repeat(used - stretches.cumsum() + stretches, stretches)


def _averaged(
    circles: Circles, cells: np.ndarray, readings: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """The mean of the `readings` in each of their `cells`, which count through an array of this `shape`."""
    cells, readings = cells[np.isfinite(readings)], readings[np.isfinite(readings)]
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    with np.errstate(invalid="ignore"):
        values = np.bincount(cells, readings, counts.size).reshape(shape) / counts
    for sensor, (lowest, turn) in circles.items():
        own = cells % shape[1] == sensor
        sums = np.zeros(shape[0], complex)
        np.add.at(sums, cells[own] // shape[1], np.exp(2j * np.pi * readings[own] / turn))
        several = counts[:, sensor] > 1
        values[several, sensor] = (np.angle(sums[several]) / (2 * np.pi) * turn - lowest) % turn + lowest
    return values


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
    others = "more in the same slots" if choices.hold or choices.sample_time else DUPLICATES
    ledger.kept = {"with readings": cells}
    if used.sum() > cells:
        ledger.kept[others] = int(used.sum()) - cells
