"""Timestamps as seconds. dateutil reads the dates and their zones, once for each day that a file names."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from sensched.readers.tables.vocabulary import parse_number

HOUR = 3600
DAY = 86_400
CLOCK = re.compile(r"(?<![+\d])(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)(?:\s*([ap])\.?m\b\.?)?", re.IGNORECASE)
# dateutil takes almost any number for a date. It is asked only about text that has one of these.
DATE = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|^\d{4}-\d\d$|^\d{8}(T|\s|$)"
    r"|^(?=.*\d).*(?<![a-z])(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)",
    re.IGNORECASE,
)
# Stands in for a year that is left out. It has a 29 February.
NO_YEAR = 1904
# So many cells tell the form of all.
SAMPLE_CELLS = 50
COMMON_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


class Times(NamedTuple):
    """`seconds` (cells,) has NaN for a cell without a time.

    Attributes:
        period: after so many seconds the written times start again, as they do without a date. Else None.
        has_zone: whether the cells name their zone. Otherwise they are read as if they were in UTC.
    """

    seconds: np.ndarray
    period: float | None = None
    has_zone: bool = False


def parse_times(cells: Sequence[str]) -> np.ndarray | None:
    """The number or the time in each cell, or None unless nearly all hold one. The few others are NaN."""
    if _are_readable(np.array([parse_number(cell) for cell in cells[:SAMPLE_CELLS]])):
        return np.array([parse_number(cell) for cell in cells])
    times = read_times(cells)
    return None if times is None else times.seconds


def read_times(cells: Sequence[str]) -> Times | None:
    """Dates, times of day, or both, in the order of the file. None unless nearly all cells hold one."""
    has_dates = any(DATE.search(cell) for cell in cells[:SAMPLE_CELLS])
    days: dict[tuple[str, str], int] = {}
    places, clocks = np.empty(len(cells), int), np.empty(len(cells))
    lacks_hours = not has_dates
    for row, cell in enumerate(cells):
        clock = CLOCK.search(cell)
        around = (
            (cell[: clock.start()].rstrip(":T"), f" 00:00:00{cell[clock.end() :]}") if clock else (cell, "")
        )
        places[row] = days.setdefault(around, len(days))
        # A spreadsheet leaves out the time at midnight.
        clocks[row] = _seconds_of(clock, has_dates) if clock else 0 if has_dates else np.nan
        lacks_hours = lacks_hours and not (clock and (clock[1] or clock[4]))
    if has_dates:
        times = _with_dates(list(days), places, clocks)
    else:
        # A number before the time would be a date that nobody has read.
        is_bare = np.array([not re.search(r"\d", before) for before, _ in days])
        is_minutes = lacks_hours and not (clocks >= HOUR).any()
        times = Times(np.where(is_bare[places], clocks, np.nan), HOUR if is_minutes else DAY)
    known = np.isfinite(times.seconds)
    if times.period:
        times.seconds[known] = np.unwrap(times.seconds[known], period=times.period)
    return times if _are_readable(times.seconds[:SAMPLE_CELLS]) else None


def zones() -> Iterator[ZoneInfo]:
    """All time zones, the likeliest first."""
    yield from map(ZoneInfo, COMMON_ZONES)
    yield from map(ZoneInfo, sorted(available_timezones()))


def _are_readable(sample: np.ndarray) -> bool:
    return bool(np.isnan(sample).sum() <= len(sample) // 10)


def _seconds_of(clock: re.Match[str], has_dates: bool) -> float:
    hours, minutes, seconds, half_of_day = clock.groups()
    if hours is None and (has_dates or half_of_day):
        # Two numbers are then hours and minutes, and otherwise minutes and seconds.
        hours, minutes, seconds = minutes, seconds, "0"
    whole_hours = float(hours or 0)
    if half_of_day:
        whole_hours = whole_hours % 12 + 12 * (half_of_day in "pP")
    return HOUR * whole_hours + 60 * parse_number(minutes) + parse_number(seconds)


def _with_dates(days: list[tuple[str, str]], places: np.ndarray, clocks: np.ndarray) -> Times:
    """`days` hold the text before a time of day, and the rest with midnight in its place.

    `places` say which each cell has.
    """
    texts = [re.sub(r"[\[\]_]", " ", before + after) for before, after in days]
    starts_with_year = any(re.match(r"\s*\d{4}", text) for text in texts)
    orders = [{}] if starts_with_year else [{"dayfirst": True}, {}, {"yearfirst": True}]
    readings = []
    for order in orders:
        midnights = [_midnight(text, order) for text in texts]
        starts = np.array(
            [one.replace(tzinfo=one.tzinfo or UTC).timestamp() if one else np.nan for one in midnights]
        )
        lacks_years = all(one is None or one.year == NO_YEAR for one in midnights)
        has_zone = any(one and one.tzinfo for one in midnights)
        readings.append(Times(starts[places] + clocks, 366 * DAY if lacks_years else None, has_zone))
    # Read in the wrong order, the dates are impossible, or jump about.
    return min(
        readings, key=lambda one: (np.isnan(one.seconds).sum(), np.nansum(np.abs(np.diff(one.seconds))))
    )


def _midnight(text: str, order: dict[str, bool]) -> datetime | None:
    from dateutil import parser

    try:
        midnight = parser.parse(text, default=datetime(NO_YEAR, 1, 1), tzinfos=_offset, **order)
    except (ValueError, OverflowError):
        return None
    return midnight if DATE.search(text.removesuffix(" 00:00:00")) else None


@cache
def _offset(name: str | None, stated: int | None) -> int | None:
    """In seconds. Some names, such as CST, are those of several zones. Only the shift in summer matters."""
    if stated is not None or name is None:
        return stated
    seasons = (datetime(2024, month, 1, tzinfo=zone) for zone in zones() for month in (1, 7))
    offset = next((moment.utcoffset() for moment in seasons if moment.tzname() == name), None)
    return None if offset is None else int(offset.total_seconds())
