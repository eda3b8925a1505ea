"""Timestamps as numbers. Only their differences matter, so the unit and the zone do not."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from sensched.readers.tables.vocabulary import parse_number

DAY = 86_400
DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
# Where the year, the month and the day stand in a date: day first, month first, or year first.
DATE_ORDERS = ((2, 1, 0), (2, 0, 1), (0, 1, 2))
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
NAMED_DATES = (
    re.compile(rf"(?P<day>\d\d?)[-. ]+{MONTH_NAME}[-, ]+(?P<year>\d\d(\d\d)?)\b", re.IGNORECASE),
    re.compile(rf"{MONTH_NAME} +(?P<day>\d\d?),? +(?P<year>\d{{4}})", re.IGNORECASE),
    re.compile(rf"{MONTH_NAME} +(?P<day>\d\d?)(?= [\d:.]+ (\w+ )?(?P<year>\d{{4}})$)", re.IGNORECASE),
)
# So many cells tell the form of all.
SAMPLE_CELLS = 50

Date = tuple[str, ...]


def parse_times(cells: Sequence[str]) -> np.ndarray | None:
    """The time in each cell, or None unless nearly all of them hold one. The few others are NaN."""
    if any(without_month_name(cell) != cell for cell in cells[:SAMPLE_CELLS]):
        cells = [without_month_name(cell) for cell in cells]
    sample = cells[:SAMPLE_CELLS]
    for parse in (parse_number, _iso, _clock):
        unreadable = sum(np.isnan(parse(cell)) for cell in sample)
        if unreadable <= len(sample) // 10:
            times = np.array([parse(cell) for cell in cells])
            return _with_days(cells, times) if parse is _clock else times
    return None


def without_month_name(text: str) -> str:
    """5 Jan 2014 as 2014-01-05."""
    for pattern in NAMED_DATES:
        text = pattern.sub(_as_iso_date, text)
    return text


def _as_iso_date(match: re.Match[str]) -> str:
    year = match["year"].rjust(4, "#").replace("##", "20")
    return f"{year}-{MONTHS.index(match['month'].lower()) + 1:02}-{int(match['day']):02}"


def has_unread_date(cell: str) -> bool:
    """Whether there are numbers beside the time of day that `parse_times` does not take for a date."""
    cell = without_month_name(cell)
    clock = CLOCK.search(cell)
    return bool(
        clock and not DATE.search(cell) and re.search(r"\d", cell[: clock.start()]) and np.isnan(_iso(cell))
    )


def _iso(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell.strip().removesuffix(" UTC"))
        if not moment.tzinfo:
            moment = moment.replace(tzinfo=UTC)
        return moment.timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _clock(cell: str) -> float:
    """The seconds since midnight."""
    match = CLOCK.search(cell)
    if not match:
        return np.nan
    *digits, half_of_day = match.groups()
    parts = [float(part.replace(",", ".")) for part in digits if part]
    if len(parts) == 2:
        # Beside a date these are hours and minutes, and otherwise minutes and seconds.
        parts = [*parts, 0] if DATE.search(cell) else [0, *parts]
    hours, minutes, seconds = parts
    if half_of_day:
        hours %= 12
        if half_of_day.lower() == "pm":
            hours += 12
    return 3600 * hours + 60 * minutes + seconds


def _with_days(cells: Sequence[str], clock: np.ndarray) -> np.ndarray:
    """The times of day plus their dates. Without dates, the midnights are counted."""
    dates = [match.groups() if match else () for match in map(DATE.search, cells)]
    readings = []
    for order in DATE_ORDERS:
        days = _day_numbers(set(dates) - {()}, order)
        if days:
            readings.append(clock + DAY * np.array([days.get(date, np.nan) for date in dates]))
    if readings:
        # Read in the wrong order, the dates jump about.
        return min(readings, key=lambda times: np.nansum(np.abs(np.diff(times))))
    known = np.isfinite(clock)
    clock[known] = np.unwrap(clock[known], period=DAY)
    return clock


def _day_numbers(dates: set[Date], order: tuple[int, int, int]) -> dict[Date, int]:
    """The number of each day. Empty if some date is impossible in this order."""
    days = {}
    for date in dates:
        year, month, day = (int(date[place]) for place in order)
        try:
            days[date] = datetime(year, month, day).toordinal()
        except ValueError:
            return {}
    return days
