"""Holds the slots of a log's rows against their times."""

from typing import NamedTuple

import numpy as np

from sensched.readers.audit.reader_warnings import assume, conflict

# With fewer moves than this, a clock tells no pace.
ENOUGH_MOVES = 8
# A move of up to so many slots is an ordinary one.
SHORT_MOVE = 16
# A clock is exact if this share of the ordinary moves keep time to half a slot. A lead of 3 is then a leap.
EXACT = 0.95
LEAST_LEAD = 3
# On any other clock, a leap is so many times as fast as the sender's usual pace.
TOO_FAST = 10
# Without a clock, one gap that holds this share of all slots gets a warning.
MOST_OF_THE_LOG = 0.8
# A counter is stuck if one slot has so many rows, and so many times as many as is usual.
STUCK_ROWS = 10
STUCK_FACTOR = 5
# If this share of the rows come after a later slot, they are more than late packets.
DISORDER = 0.25


class Timeline(NamedTuple):
    """The rows of one counter, oldest first: their slots, their lines, and their times if the log has any."""

    slots: np.ndarray
    lines: np.ndarray
    times: np.ndarray | None


def check_timeline(timeline: Timeline) -> None:
    slots, lines, times = timeline
    # Late packets do not move the newest slot.
    newest = np.maximum.accumulate(slots)
    _check_order(slots < newest, lines)
    _check_never_sticks(slots, lines)
    firsts = np.flatnonzero(np.diff(newest, prepend=newest[0] - 1))
    moves = np.diff(newest[firsts])
    if len(moves) < ENOUGH_MOVES:
        return
    waits = None if times is None else np.diff(times[firsts])
    if waits is None or not np.nansum(waits[moves <= SHORT_MOVE]) > 0:
        _check_gaps_without_clock(moves, lines[firsts[1:]])
    else:
        _check_leaps(moves, waits, lines[firsts[1:]])


def _check_order(late: np.ndarray, lines: np.ndarray) -> None:
    if late.sum() > max(DISORDER * len(late), SHORT_MOVE):
        assume(
            f"line {lines[late][0]}: {late.sum():,} of {len(late):,} rows come after a later packet. "
            "They are taken as late, but may be another sender's"
        )


def _check_never_sticks(slots: np.ndarray, lines: np.ndarray) -> None:
    """The receivers of one record stand on one line, and count once."""
    records = np.flatnonzero(np.diff(lines, prepend=-1))
    _, first_records, counts = np.unique(slots[records], return_index=True, return_counts=True)
    if counts.max() >= max(STUCK_ROWS, STUCK_FACTOR * np.median(counts)):
        line = lines[records[first_records[counts.argmax()]]]
        conflict(
            f"line {line}: {counts.max():,} rows have this counter, which seems stuck. They count as one slot"
        )


def _check_gaps_without_clock(moves: np.ndarray, lines: np.ndarray) -> None:
    if moves.max() > MOST_OF_THE_LOG * moves.sum():
        assume(
            f"line {lines[moves.argmax()]}: one gap in the counter holds {moves.max() - 1:,} of the "
            f"{moves.sum() + 1:,} slots. It is taken as an outage, but no clock confirms that"
        )


def _check_leaps(moves: np.ndarray, waits: np.ndarray, lines: np.ndarray) -> None:
    """Packets cannot have been lost in time that did not pass."""
    ordinary = (moves <= SHORT_MOVE) & np.isfinite(waits)
    period = np.median(waits[ordinary] / moves[ordinary])
    if period > 0 and np.mean(np.abs(waits / period - moves)[ordinary] < 0.5) >= EXACT:
        leaps = moves > 1.1 * waits / period + LEAST_LEAD
    else:
        mean_period = waits[ordinary].sum() / moves[ordinary].sum()
        # Times may be rounded to the clock's smallest step.
        longest_waits = waits + waits[waits > 0].min()
        leaps = (moves > SHORT_MOVE) & (moves * (period or mean_period) > TOO_FAST * longest_waits)
    # A clock that was set back says nothing of that moment.
    leaps &= waits >= 0
    if leaps.any():
        first = leaps.argmax()
        conflict(
            f"line {lines[first]}: the counter leaps by {moves[first]:,} in too short a time for that, "
            "so the losses there may be none"
        )
