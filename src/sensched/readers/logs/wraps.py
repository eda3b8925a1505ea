"""Finds where a packet counter passed its limit and went on from zero."""

import logging

import numpy as np

from sensched.readers.logs.sender_counter import MAX_GAP, SHORT_GAP, SenderCounter

log = logging.getLogger(__name__)


def count_wraps(counter: SenderCounter) -> np.ndarray:
    """How often the counter wrapped in each move. It is -1 on the move back to a late packet."""
    if counter.bits == 0:
        return np.zeros_like(counter.moves)
    longest_gap = counter.modulus // 2 if counter.bits else counter.wrap_gap
    wraps = (counter.moves + counter.modulus <= longest_gap).astype(np.int64)
    timed = np.isfinite(counter.elapsed)
    if timed.any():
        wraps = _by_the_clock(counter, wraps, timed)
    if counter.bits is None:
        lands_on_zero = counter.values[1:] <= counter.step
        for move in np.flatnonzero((wraps > 0) & ~timed & lands_on_zero).tolist():
            wraps[move] = _wraps_to_zero(counter, move)
    wraps[_back_over_a_wrap(counter, wraps, timed)] = -1
    return wraps


def _by_the_clock(counter: SenderCounter, wraps: np.ndarray, timed: np.ndarray) -> np.ndarray:
    """Corrects `wraps` in the moves that are `timed`, where the clock says how far the counter went."""
    moves = counter.moves
    modulus = counter.modulus
    elapsed = np.where(timed, counter.elapsed, 0)
    slack = np.minimum(2.5 * counter.step + 0.03 * elapsed, modulus / 8)
    turns = np.rint((elapsed - moves) / modulus).clip(0, MAX_GAP).astype(np.int64)
    fits = timed & (turns > 0) & (np.abs(moves + turns * modulus - elapsed) <= slack)
    # A fall shows one wrap, and a rise none. Any more are hidden in an outage.
    shown = (moves < 0).astype(np.int64)
    hidden = timed & (turns > shown)
    _warn_of_long_outages(counter, counted=hidden & fits, doubted=hidden & ~fits)
    if counter.bits is None:
        # Packets cannot have been lost in time that did not pass, so such a fall is a restart.
        gaps = moves + modulus
        too_soon = timed & (gaps > elapsed + slack) & (gaps > 4 * counter.step)
        near_zero = counter.values[1:] <= counter.believable_gap
        wraps = np.where(too_soon & near_zero, 0, wraps)
    return np.where(fits, turns, wraps)


def _warn_of_long_outages(counter: SenderCounter, counted: np.ndarray, doubted: np.ndarray) -> None:
    if counted.any():
        log.warning(
            "line %d: by the timestamps, an outage is longer than the counter's range of %d, "
            "and counts in full; if the sender only paused, add channel.counter_bits=0",
            counter.lines[counted.argmax() + 1],
            counter.modulus,
        )
    if doubted.any():
        log.warning(
            "line %d: the timestamps leave room for an outage longer than the counter's range of %d, "
            "but it is taken as a pause of the sender",
            counter.lines[doubted.argmax() + 1],
            counter.modulus,
        )


def _wraps_to_zero(counter: SenderCounter, move: int) -> bool:
    """Whether a fall to zero is a wrap. After an unusually long gap, it may as well be a restart."""
    gap = counter.moves[move] + counter.modulus
    if gap <= 4 * counter.step or (counter.moves >= gap).mean() >= 0.01:
        return True
    # A narrow counter is often near its limit, so a restart there is no coincidence.
    if gap > counter.longest_gap and counter.modulus <= 2**8:
        return False
    log.warning(
        "line %d: the counter is taken to wrap and lose %d packets; "
        "if it restarted, add channel.counter_bits=0",
        counter.lines[move + 1],
        gap // counter.step - 1,
    )
    return True


def _back_over_a_wrap(counter: SenderCounter, wraps: np.ndarray, timed: np.ndarray) -> np.ndarray:
    """The rises by nearly the whole range, which lead to a late packet from before the last wrap."""
    nearly_whole_range = counter.moves >= counter.modulus - SHORT_GAP
    after_a_wrap = (np.cumsum(wraps) > 0) & (wraps == 0)
    took_that_long = timed & (counter.elapsed > counter.modulus / 2)
    return nearly_whole_range & after_a_wrap & ~took_that_long
