"""Deals with the rows of a reception log that lack a link or a counter."""

from dataclasses import replace

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.received_rows import BLANK, UNREADABLE, Receptions
from sensched.readers.logs.sender_counter import SHORT_GAP, runs_backwards
from sensched.readers.tables.rows import Rows

NO_COUNTER = "without a counter"


def with_links(table: Rows, rows: Receptions, link: int | None) -> Receptions:
    """The rows that name a link in the column `link`. Only among records of many kinds may some not."""
    if link is None:
        return rows
    nameless = rows.columns[link].blank()
    if nameless.any() and not table.sparse:
        line = rows.lines[nameless][0]
        raise InputError(f"line {line}: the cell of {table.names[link]} is empty, but must name a link")
    return rows.without(nameless, "that name no receiver")


def with_counters(table: Rows, rows: Receptions, counter: int, blank: str | None) -> Receptions:
    """The rows that have a value in the column `counter`.

    Some formats write a counter of zero as nothing. So `blank` says whether an empty cell is a "zero"
    or a row to "skip", and None lets the neighbouring rows decide.
    """
    name = table.names[counter]
    unreadable = rows.counters == UNREADABLE
    if unreadable.any():
        raise InputError(f"line {rows.lines[unreadable][0]}: the cell of {name} must be a whole number")
    empty = rows.counters == BLANK
    if empty.all():
        raise InputError(f"no row has a value of {name}")
    if not empty.any() or blank == "skip":
        return rows.without(empty, NO_COUNTER)
    zero = empty if blank == "zero" else _look_like_zero(rows.counters, empty)
    skipped = empty & ~zero
    if skipped.any() and not table.sparse:
        _check_are_totals(rows, skipped, name)
    return replace(rows, counters=np.where(zero, 0, rows.counters)).without(skipped, NO_COUNTER)


def _look_like_zero(counters: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """The empty cells next to which the counter begins or falls, in a log that never writes 0."""
    values = counters[~empty]
    # How many values come before each row.
    places = np.cumsum(~empty)
    if runs_backwards(values):
        values = values[::-1]
        places = len(values) - places
    before = np.append(np.inf, values)[places]
    after = np.append(values, np.inf)[places]
    longest_gap = max(SHORT_GAP, np.diff(values).max(initial=0))
    return empty & (after < before) & (after <= longest_gap) & (values.min() > 0)


def _check_are_totals(rows: Receptions, skipped: np.ndarray, name: str) -> None:
    """Under the last counter, a row without one holds totals. Anywhere else, the user has to decide."""
    first_skipped = skipped.argmax()
    last_counted = np.flatnonzero(rows.counters != BLANK)[-1]
    line = rows.lines[first_skipped]
    if first_skipped < last_counted:
        raise Unsettled(
            f"line {line}: the cell of {name} is empty, or holds no counter",
            Advice("to leave such rows out", blank="skip"),
            Advice("if that stands for 0", blank="zero"),
            otherwise="channel.blank says what to do with such rows",
        )
    assume(f"leaving out line {line}, where {name} is empty")
