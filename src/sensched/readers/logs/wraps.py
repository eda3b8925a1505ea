"""Finds where a packet counter passed its limit and went on from zero."""

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.logs.sender_counter import MAX_GAP, SHORT_GAP, SenderCounter

# Losses that all fall on the counter 0 get a warning if they have less than this chance.
UNLIKELY = 0.02


def count_wraps(counter: SenderCounter) -> np.ndarray:
    """How often the counter wrapped in each move. It is -1 on the move back to a late packet."""
    if counter.bits == 0:
        return np.zeros_like(counter.moves)
    longest_gap = counter.modulus // 2 if counter.bits else counter.wrap_gap
    wraps = (counter.moves + counter.modulus <= longest_gap).astype(np.int64)
    timed = np.isfinite(counter.elapsed)
    if timed.any():
        wraps = _by_the_clock(counter, wraps, timed)
    else:
        roughly_elapsed = counter.waits / counter.period
        has_room = roughly_elapsed > counter.moves + (wraps + 0.75) * counter.modulus
        _warn_of_long_outages(counter, counted=timed, possible=has_room)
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
    _warn_of_long_outages(counter, counted=hidden & fits, possible=hidden & ~fits)
    if counter.bits is None:
        # Packets cannot have been lost in time that did not pass, so such a fall is a restart.
        gaps = moves + modulus
        too_soon = timed & (gaps > elapsed + slack) & (gaps > 4 * counter.step)
        near_zero = counter.values[1:] <= counter.believable_gap
        wraps = np.where(too_soon & near_zero, 0, wraps)
    return np.where(fits, turns, wraps)


def _warn_of_long_outages(counter: SenderCounter, counted: np.ndarray, possible: np.ndarray) -> None:
    outage = f"an outage is longer than the counter's range of {counter.modulus}"
    if counted.any():
        assume(
            f"line {counter.lines[counted.argmax() + 1]}: by the timestamps, {outage}, and counts in full",
            Advice("if the sender only paused", counter_bits=0),
        )
    if possible.any():
        assume(
            f"line {counter.lines[possible.argmax() + 1]}: by the timestamps, it may be that {outage}, "
            "but it is taken as a pause of the sender"
        )


def _wraps_to_zero(counter: SenderCounter, move: int) -> bool:
    """Whether a fall to zero is a wrap. After an unusually long gap, it may as well be a restart."""
    gap = counter.moves[move] + counter.modulus
    if gap <= 4 * counter.step or (counter.moves >= gap).mean() >= 0.01:
        return True
    # A narrow counter is often near its limit, so a restart there is no coincidence.
    if gap > counter.longest_gap and counter.modulus <= 2**8:
        return False
    lost = gap // counter.step - 1
    assume(
        f"line {counter.lines[move + 1]}: the counter is taken to wrap and lose {lost} packets",
        Advice("if it restarted", counter_bits=0),
    )
    return True


def _back_over_a_wrap(counter: SenderCounter, wraps: np.ndarray, timed: np.ndarray) -> np.ndarray:
    """The rises by nearly the whole range, which lead to a late packet from before the last wrap."""
    nearly_whole_range = counter.moves >= counter.modulus - SHORT_GAP
    after_a_wrap = (np.cumsum(wraps) > 0) & (wraps == 0)
    took_that_long = timed & (counter.elapsed > counter.modulus / 2)
    return nearly_whole_range & after_a_wrap & ~took_that_long


def skipped_zeros(counter: SenderCounter, wraps: np.ndarray) -> np.ndarray:
    """For each move, how many of its values the counter passed over. Some go on from 1 when they wrap."""
    wrapped = wraps > 0
    if not wrapped.any() or counter.step > 1 or (counter.values == 0).any():
        return np.zeros_like(wraps)
    surplus = (counter.moves + counter.modulus * wraps - counter.elapsed)[wrapped]
    if (np.abs(surplus - wraps[wrapped]) < 0.5).all():
        assume("by the timestamps, the counter passes over 0 when it wraps, so that is not taken as a loss")
        return wraps
    loss_rate = 1 - np.count_nonzero(counter.moves) / (counter.moves + counter.modulus * wraps).sum()
    if np.isnan(surplus).all() and wraps.sum() > 1 and max(loss_rate, 0) ** wraps.sum() < UNLIKELY:
        assume(f"the counter wraps {wraps.sum()} times and never shows 0, which counts as a loss each time")
    return np.zeros_like(wraps)
