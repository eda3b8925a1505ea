"""The order of the rows is evidence of their times. Where the clock disagrees with it, the user is told."""

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.recordings.clocks import Clock
from sensched.readers.tables.columns import distinct_rows, moves_within
from sensched.readers.tables.times import DAY, HOUR, zones

# A file is in order if this share of its steps go one way.
IN_ORDER = 0.9
YEAR = 365 * DAY
# Clocks overflow to 2036 and later.
OVERFLOW = 66 * YEAR
# Zones change their offsets at multiples of this.
QUARTER = HOUR // 4
# So many steps back are tried for the end of summer time.
TRIED_STEPS = 5


def checked_clock(clock: Clock, series: np.ndarray, contents: np.ndarray, timezone: str | None) -> Clock:
    """The `clock` without the times that were never set, and in UTC if it keeps summer time.

    Args:
        series: (rows,), equal for the rows that one device has written into one file.
        contents: (rows,), equal for rows with the same readings, and NaN for a row without any.
        timezone: that of the written times, if the user knows it.
    """
    if timezone is not None and not clock.is_local:
        raise InputError("system.timezone is for dates and times that do not say their zone")
    if clock.is_dated:
        clock = _without_unset_times(clock)
    rows = _oldest_first(clock.times, series, contents)
    steps_back = _steps_back(clock.times, series, contents, rows)
    zone = ZoneInfo(timezone) if timezone else _zone_of(clock, steps_back) if clock.is_local else None
    written = clock
    if zone is not None:
        clock = clock._replace(times=_in_utc(clock.times, zone, series, contents, rows), is_local=False)
        steps_back = _steps_back(clock.times, series, contents, rows)
    if steps_back.size:
        assume(
            f"{clock.name} steps back or stands still {len(steps_back):,} time(s), first at "
            f"{clock.written(written.times[steps_back[0]])}. The rows are sorted, and averaged within a slot",
            Advice("if they are in order and evenly spaced", clock=False),
            otherwise="for local time, set system.timezone" if clock.is_local else "",
        )
    return clock


def _without_unset_times(clock: Clock) -> Clock:
    """Pauses of over a year part the eras. One is wrong if it is brief, or ten years before the latest."""
    known = np.unique(clock.times[np.isfinite(clock.times)])
    steps = np.diff(known, prepend=known[0])
    eras = np.split(known, np.flatnonzero(steps > max(YEAR, 10 * np.median(steps))))
    longest = max(eras, key=len)
    likely = [era for era in eras if 10 * len(era) > len(longest) and era[0] < OVERFLOW] or [longest]
    kept = np.concatenate([era for era in likely if likely[-1][0] - era[-1] < 10 * YEAR])
    stray = np.isfinite(clock.times) & ~np.isin(clock.times, kept)
    if stray.any():
        assume(
            f"{stray.sum():,} row(s) have a clock that was not set or is years off, such as "
            f"{clock.written(clock.times[stray][0])}, and are left out"
        )
    return clock._replace(times=np.where(stray, np.nan, clock.times))


def _oldest_first(times: np.ndarray, series: np.ndarray, contents: np.ndarray) -> np.ndarray:
    """The rows of each series in the file's order, or its reverse."""
    rows = np.flatnonzero(np.isfinite(times) & np.isfinite(contents))
    rows = rows[np.lexsort((rows, series[rows]))]
    steps = moves_within(series[rows], times[rows])
    return rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows


def _steps_back(times: np.ndarray, series: np.ndarray, contents: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of the `rows` that are not later than the one before. In a file without order, there are none."""
    # A copy of an earlier row, as where two exports overlap, is no step.
    rows = rows[np.sort(distinct_rows(np.column_stack([series, times, contents])[rows]))]
    follows = np.diff(series[rows]) == 0
    is_back = follows & (np.diff(times[rows]) <= 0)
    return rows[1:][is_back] if is_back.sum() <= (1 - IN_ORDER) * follows.sum() else rows[:0]


def _zone_of(clock: Clock, steps_back: np.ndarray) -> ZoneInfo | None:
    """One that repeats an hour just where the clock steps back."""
    for time in clock.times[steps_back[:TRIED_STEPS]]:
        for zone in zones():
            if _offset(time, zone, fold=0) > _offset(time, zone, fold=1):
                assume(
                    f"{clock.name} steps back at {clock.written(time)}, as at the end of summer time. It is "
                    f"read as local time in {zone.key}; system.timezone names another zone"
                )
                return zone
    return None


def _in_utc(
    times: np.ndarray, zone: ZoneInfo, series: np.ndarray, contents: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """In the hour that comes twice, a series has reached the second once its clock has stepped back."""
    quarters, places = np.unique(np.nan_to_num(times) // QUARTER * QUARTER, return_inverse=True)
    first, second = (np.array([_offset(one, zone, fold) for one in quarters])[places] for fold in (0, 1))
    twice = rows[(first > second)[rows]]
    is_second = np.zeros(len(times), bool)
    for before, row in pairwise(twice):
        if series[before] == series[row] and abs(times[row] - times[before]) < HOUR:
            stands = times[row] == times[before] and contents[row] != contents[before]
            is_second[row] = is_second[before] or times[row] < times[before] or stands
    return times - np.where(is_second, second, first)


def _offset(local: float, zone: ZoneInfo, fold: int) -> float:
    offset = datetime.fromtimestamp(local, UTC).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0
