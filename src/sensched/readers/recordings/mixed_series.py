"""Signs that the rows of a file are not one series in time, but several sensors', or several runs."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.recordings.choices import LONG
from sensched.readers.tables.columns import Column, distinct_rows
from sensched.readers.tables.vocabulary import SENDER_NAMES, is_called, is_number

# If more than this share of the rows repeat a time, those are no accidents.
REPEATED_TIMES = 0.2
# A label has at most so many values, and each of them in at least so many rows on average.
MOST_LABELS = 200
ROWS_FOR_A_LABEL = 5
SENSOR_NAMES = (
    rf"{SENDER_NAMES}|(sensor|station|entity|field|quantity|variable|parameter|metric|topic|file)(id|name)?"
)
UNIT_NAMES = "units?|unitofmeasure(ment)?|uom|einheit"
# These go round in turn by themselves.
CALENDAR_NAMES = r".*(day|dow|week|month|season|hour|min(ute)?|sec(ond)?|time|date).*"
FEWEST_STEPS = 20


def may_be_label(name: str, sample: Sequence[str]) -> bool:
    """Whether a column with this name and these first cells is worth reading, to look for a label."""
    words = not any(is_number(cell) for cell in sample)
    few_words = words and 1 < len(set(sample)) <= len(sample) / ROWS_FOR_A_LABEL
    return few_words or is_called(name, f"{SENSOR_NAMES}|{UNIT_NAMES}")


def is_label(column: Column) -> bool:
    """Whether it may say whose reading a row is: a few words or whole numbers, which are no dates."""
    few = 1 < len(column.texts) <= min(MOST_LABELS, len(column.codes) / ROWS_FOR_A_LABEL)
    fractions = any(text.lstrip("+-").replace(",", ".").partition(".")[2].isdigit() for text in column.texts)
    named = is_called(column.name, SENSOR_NAMES)
    return few and (named or not (fractions or is_called(column.name, CALENDAR_NAMES)))


Parting = Callable[[str], list[Advice]]
"""Gives the settings that would tell the rows apart by the column of this name."""


def check_one_series(
    times: np.ndarray,
    senders: np.ndarray,
    cells: np.ndarray,
    labels: Sequence[Column],
    averaged: bool,
    parting: Parting,
) -> None:
    """Refuse rows of several sensors, or of several quantities, that would be read as one's.

    Args:
        times, senders: (rows,). A row without a time or with the sender -1 is left out.
        cells: (rows, columns), which tell copies of a row from other rows.
        labels: the columns that might tell the series apart.
        averaged: whether the user has asked for slots that hold several readings.
        parting: gives the advice.
    """
    rows = np.flatnonzero(np.isfinite(times) & (senders >= 0))
    rows = rows[distinct_rows(np.column_stack([senders, times, cells])[rows])]
    keys = np.column_stack([senders, times])[rows]
    if len(distinct_rows(keys)) >= (1 - REPEATED_TIMES) * len(rows):
        _check_turns(labels, rows, parting)
        return
    for label in sorted(labels, key=lambda column: len(column.texts)):
        if len(distinct_rows(np.column_stack([keys, label.codes[rows]]))) >= 0.95 * len(rows):
            raise Unsettled(
                f"rows of the same time differ in {label.name}", *parting(label.name), otherwise=LONG
            )
    if not averaged:
        steps = np.diff(np.unique(times[rows]))
        slot = [Advice("to average them", sample_time=float(f"{np.median(steps):.6g}"))] if steps.size else []
        raise Unsettled(
            "many rows have the same time. For a row per reading, set system.sensor and system.value. Else",
            *slot,
            Advice("if the rows are evenly spaced", clock=False),
            otherwise="name another column of times with system.clock",
        )


def _check_turns(labels: Sequence[Column], rows: np.ndarray, parting: Parting) -> None:
    """Sensors whose times are staggered show by a label that keeps changing. The `rows` are in order."""
    for label in labels:
        codes = label.codes[rows]
        turn = len(np.unique(codes))
        if turn < 2 or np.mean(codes[1:] != codes[:-1]) < 0.3:
            continue
        if is_called(label.name, SENSOR_NAMES):
            raise Unsettled(f"{label.name} changes from row to row", *parting(label.name), otherwise=LONG)
        if np.mean(codes[turn:] == codes[:-turn]) > 0.8:
            text = f"{label.name} goes round in turn, so the rows may be of several sensors"
            assume(text, *parting(label.name), otherwise=LONG)


def check_never_restarts(name: str, times: np.ndarray, labels: Sequence[Column], parting: Parting) -> None:
    """A clock that counts from a device's start begins again at each reboot. `times` are in file order."""
    known = times[np.isfinite(times)]
    steps = np.diff(known)
    if steps.size < FEWEST_STEPS or np.mean(steps > 0) < 0.9:
        return
    runs = sorted((run[0], run[-1]) for run in np.split(known, np.flatnonzero(steps < 0) + 1))
    overlap = sum(max(min(end, next_end) - start, 0) for (_, end), (start, next_end) in pairwise(runs))
    if overlap > FEWEST_STEPS * np.median(steps):
        raise Unsettled(
            f"{name} falls back and covers the same times again",
            *(advice for label in labels for advice in parting(label.name)),
            Advice("if it restarts with the device", clock=False),
            otherwise=LONG,
        )
