"""The values of one sender's packet counter, and what they show of its width, its gaps and its pace."""

import numpy as np

from sensched.checks import InputError

MAX_GAP = 10_000_000
COUNTER_BITS = (8, 16, 32)
# A counter too wide for those is given a limit that it never reaches.
UNLIMITED_BITS = 62
# Gaps this short are believable in any log.
SHORT_GAP = 16
# With fewer rises of the counter, a common step or a steady clock may be chance.
ENOUGH_STEPS = 8


class SenderCounter:
    """One sender's counter, with an entry for each row, oldest first. Gaps are in units of the counter.

    Args:
        values: the counter in each row.
        lines: the line of each row.
        bits: the counter's width, 0 if it never wraps, or None if the user has not said.
        step: how far it moves for each packet.
        times: the time of each row, if the log has any.
    """

    moves: np.ndarray
    """The change from each row to the next."""
    modulus: int
    """The value at which it wraps to zero."""
    longest_gap: int
    """The longest rise that the log shows."""
    believable_gap: int
    """The longest gap that would be no surprise in this log."""
    wrap_gap: int
    """A fall counts as a wrap if that leaves no longer gap than this."""
    elapsed: np.ndarray
    """How far each move should have gone by the clock. NaN where the clock does not tell."""
    period: float
    """The mean time that the counter takes to rise by one, however uneven the clock. NaN without one."""
    waits: np.ndarray
    """The time that each move took."""

    def __init__(
        self, values: np.ndarray, lines: np.ndarray, bits: int | None, step: int, times: np.ndarray | None
    ) -> None:
        self.values = values
        self.lines = lines
        self.bits = bits
        self.step = step
        self.moves = np.diff(values)
        self.modulus = 2 ** _width(values, lines, bits)
        half_range = self.modulus // 2
        self.longest_gap = int(self.moves[self.moves < half_range].max(initial=0))
        self.believable_gap = max(SHORT_GAP * step, 2 * self.longest_gap)
        # A restart rarely happens just below a wide counter's limit, so there a longer gap is a wrap.
        near_limit = min(self.modulus // 64, 1024)
        self.wrap_gap = min(max(self.believable_gap, near_limit), half_range)
        self.elapsed = _elapsed(self.moves, times, step)
        self.waits = np.full(len(self.moves), np.nan) if times is None else np.diff(times)
        short = np.isfinite(self.waits) & (self.moves > 0) & (self.moves <= SHORT_GAP * step)
        has_pace = short.sum() >= ENOUGH_STEPS and self.waits[short].sum() > 0
        self.period = self.waits[short].sum() / self.moves[short].sum() if has_pace else np.nan


def runs_backwards(counters: np.ndarray) -> bool:
    """Whether the counter falls more often than it rises, as in a log with the newest row first."""
    return bool(np.sign(np.diff(counters)).sum() < 0)


def _width(values: np.ndarray, lines: np.ndarray, bits: int | None) -> int:
    """The given number of bits, or else the narrowest usual one that holds all values."""
    top = int(values.max())
    if not bits:
        return next((width for width in COUNTER_BITS if top < 2**width), UNLIMITED_BITS)
    if top >= 2**bits:
        raise InputError(f"line {lines[values.argmax()]}: the counter {top} does not fit {bits} bits")
    return bits


def _elapsed(moves: np.ndarray, times: np.ndarray | None, step: int) -> np.ndarray:
    """The time between rows in units of the counter. All NaN unless the sender keeps a steady pace."""
    unknown = np.broadcast_to(np.nan, moves.shape)
    if times is None:
        return unknown
    waits = np.diff(times)
    rises = np.isfinite(waits) & (moves > 0) & (moves <= SHORT_GAP * step)
    if rises.sum() < ENOUGH_STEPS:
        return unknown
    period = np.median(waits[rises] / moves[rises])
    if period <= 0:
        return unknown
    regular = rises & (np.abs(waits / period - moves) <= 0.5 * step + 0.1 * moves)
    gaps = rises & (moves > step)
    if regular.sum() < 0.8 * rises.sum() or (regular & gaps).sum() < 0.7 * gaps.sum():
        return unknown
    # A mean of the regular waits is finer than a median of rounded timestamps.
    return waits * moves[regular].sum() / waits[regular].sum()
