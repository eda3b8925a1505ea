"""Timestamps as numbers. Only their differences matter, so the unit and the zone do not."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

DAY = 86_400
DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)


def parse_times(cells: Sequence[str]) -> np.ndarray | None:
    """None unless nearly all of the cells are times. The few others are NaN."""
    for parse in (_number, _iso, _clock):
        if sum(np.isnan(parse(cell)) for cell in cells[:50]) <= len(cells[:50]) // 10:
            times = np.array([parse(cell) for cell in cells])
            return _with_days(cells, times) if parse is _clock else times
    return None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _iso(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell.strip().removesuffix(" UTC"))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _clock(cell: str) -> float:
    """The seconds since midnight. Beside a date, two parts are hours and minutes."""
    if not (match := CLOCK.search(cell)):
        return np.nan
    parts = [float(part.replace(",", ".")) for part in match.groups()[:3] if part]
    hours, minutes, seconds = parts if len(parts) == 3 else (*parts, 0) if DATE.search(cell) else (0, *parts)
    hours = hours % 12 + 12 * (match[4].lower() == "pm") if match[4] else hours
    return 3600 * hours + 60 * minutes + seconds


def _with_days(cells: Sequence[str], clock: np.ndarray) -> np.ndarray:
    """Of day first and month first, the reading with fewer jumps counts.

    Without dates, midnights are counted.
    """
    dates = [match.groups() if (match := DATE.search(cell)) else None for cell in cells]
    readings = []
    for order in ((2, 1, 0), (2, 0, 1), (0, 1, 2)):
        try:
            days = {one: datetime(*(int(one[at]) for at in order)).toordinal() for one in set(dates) if one}  # type: ignore[arg-type]
        except ValueError:
            continue
        readings += [clock + DAY * np.array([days.get(date, np.nan) for date in dates])] * bool(days)  # type: ignore[arg-type]
    if readings:
        return min(readings, key=lambda times: np.nansum(np.abs(np.diff(times))))
    known = np.isfinite(clock)
    clock[known] = np.unwrap(clock[known], period=DAY)
    return clock
