"""One sender's packet counter: its width, its gaps, its pace, and where it passed its limit and wrapped."""

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.cross_checks import ENOUGH_STEPS, SHORT_GAP
from sensched.readers.audit.reader_warnings import Advice, assume

MAX_GAP = 10_000_000
COUNTER_BITS = (8, 16, 32)
# A counter too wide for those is given a limit that it never reaches.
UNLIMITED_BITS = 62
# Losses that all fall on the counter 0 get a warning if they have less than this chance.
UNLIKELY = 0.02


class SenderCounter:
    """One sender's counter, with an entry for each row, oldest first. Gaps are in units of the counter.

    Args:
        values: the counter in each row.
        lines: the line of each row.
        bits: the counter's width, 0 if it never wraps, or None if the user has not said.
        step: how far it moves for each packet.
        times: the time of each row, if the log has any.

    Attributes:
        moves: the change from each row to the next.
        waits: the time that each move took.
        modulus: the value at which it wraps to zero.
        longest_gap: the longest rise that the log shows.
        believable_gap: the longest gap that would be no surprise in this log.
        wrap_gap: a fall counts as a wrap if that leaves no longer gap than this.
        period: the mean time that the counter takes to rise by one, however uneven the clock. Else NaN.
        elapsed: how far each move should have gone by the clock. NaN unless the sender keeps a steady pace.
    """

    def __init__(
        self, values: np.ndarray, lines: np.ndarray, bits: int | None, step: int, times: np.ndarray | None
    ) -> None:
        self.values = values
        self.lines = lines
        self.bits = bits
        self.step = step
        self.moves = np.diff(values)
        top = int(values.max())
        self.modulus = modulus_for(top, bits)
        if top >= self.modulus:
            raise InputError(f"line {lines[values.argmax()]}: the counter {top} does not fit {bits} bits")
        half_range = self.modulus // 2
        self.longest_gap = int(self.moves[self.moves < half_range].max(initial=0))
        self.believable_gap = max(SHORT_GAP * step, 2 * self.longest_gap)
        # A restart rarely happens just below a wide counter's limit, so there a longer gap is a wrap.
        near_limit = min(self.modulus // 64, 1024)
        self.wrap_gap = min(max(self.believable_gap, near_limit), half_range)
        self.waits = np.full(len(self.moves), np.nan) if times is None else np.diff(times)
        self.period, steady_period = _periods(self.moves, self.waits, step)
        self.elapsed = self.waits / steady_period

    def unwrapped_moves(self, wraps: np.ndarray) -> np.ndarray:
        """How many values it took in each move, given its `wraps`. Some counters go on from 1 after those."""
        moves = self.moves + self.modulus * wraps
        wrapped = wraps > 0
        if not wrapped.any() or self.step > 1 or (self.values == 0).any():
            return moves
        surplus = (moves - self.elapsed)[wrapped]
        if (np.abs(surplus - wraps[wrapped]) < 0.5).all():
            assume(
                "by the timestamps, the counter passes over 0 when it wraps, so that is not taken as a loss"
            )
            return moves - wraps
        count = wraps.sum()
        loss_rate = 1 - np.count_nonzero(self.moves) / moves.sum()
        if np.isnan(surplus).all() and count > 1 and max(loss_rate, 0) ** count < UNLIKELY:
            assume(f"the counter wraps {count} times and never shows 0, which counts as a loss each time")
        return moves


def runs_backwards(counters: np.ndarray) -> bool:
    """Whether the counter falls more often than it rises, as in a log with the newest row first."""
    return bool(np.sign(np.diff(counters)).sum() < 0)


def oldest_first(counters: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """The rows in the file's order, its reverse or the clock's: that in which the counter falls least."""
    order = np.arange(len(counters))
    if runs_backwards(counters):
        order = order[::-1]
    if times is None or not np.isfinite(times).all():
        return order
    by_time = order[np.argsort(times[order], kind="stable")]
    return min(order, by_time, key=lambda rows: np.count_nonzero(np.diff(counters[rows]) < 0))


def modulus_for(top: int, bits: int | None) -> int:
    """That of the given number of `bits`, or else of the narrowest usual counter that holds `top`."""
    return 2 ** (bits or next((width for width in COUNTER_BITS if top < 2**width), UNLIMITED_BITS))


def _periods(moves: np.ndarray, waits: np.ndarray, step: int) -> tuple[float, float]:
    """The time in which the counter rises by one: on average, and if the pace is steady. NaN is unknown."""
    short = np.isfinite(waits) & (moves > 0) & (moves <= SHORT_GAP * step)
    moves, waits = moves[short], waits[short]
    if len(moves) < ENOUGH_STEPS:
        return np.nan, np.nan
    mean = waits.sum() / moves.sum() if waits.sum() > 0 else np.nan
    median = np.median(waits / moves)
    if median <= 0:
        return mean, np.nan
    regular = np.abs(waits / median - moves) <= 0.5 * step + 0.1 * moves
    gaps = moves > step
    is_steady = regular.mean() >= 0.8 and regular[gaps].sum() >= 0.7 * gaps.sum()
    # A mean of the regular waits is finer than a median of rounded timestamps.
    return mean, waits[regular].sum() / moves[regular].sum() if is_steady else np.nan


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
