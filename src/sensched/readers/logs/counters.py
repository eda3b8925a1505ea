"""Turns the packet counters of a reception log into slot numbers."""

import logging
from typing import NamedTuple

import numpy as np

from sensched.checks import InputError

log = logging.getLogger(__name__)

MAX_GAP = 10_000_000
COUNTER_BITS = (8, 16, 32)
# Gaps this short are believable in any log.
SHORT_GAP = 16
# So many late packets need no further evidence. Longer bursts must fill holes, and end within the limit.
MAX_LATE_PACKETS, MAX_LATE_ROWS = 3, 4096
# With fewer rises of the counter, a common step or a steady clock may be chance.
ENOUGH_STEPS = 8


class Unwrapped(NamedTuple):
    slots: np.ndarray
    restarted: bool
    step: int


def unwrap(counters: np.ndarray, lines: np.ndarray, bits: int | None = None) -> tuple[np.ndarray, bool]:
    """Each row's slot, and whether the counter was reset."""
    return to_slots(counters, lines, bits)[:2]


def to_slots(
    counters: np.ndarray,
    lines: np.ndarray,
    bits: int | None = None,
    step: int | None = None,
    times: np.ndarray | None = None,
) -> Unwrapped:
    """Rows are oldest or newest first, or else their `times` put them in order.

    Where the counter falls, it has wrapped, a packet is late, or the sender has restarted. `bits` is
    its width, and 0 says that it never wraps. `step` is how far it moves for each packet. Where
    either is None, the values decide.
    """
    order = np.arange(len(counters))[:: -1 if np.sign(np.diff(counters)).sum() < 0 else 1]
    if times is not None and np.isfinite(times).all():
        by_time = order[np.argsort(times[order], kind="stable")]
        order = min(order, by_time, key=lambda rows: np.count_nonzero(np.diff(counters[rows]) < 0))
    counters, lines = counters[order], lines[order]
    step = step or _common_step(np.diff(counters))
    positions, restarted = _Counter(
        counters, lines, bits, step, None if times is None else times[order]
    ).positions()
    slots = np.empty_like(positions)
    slots[order] = (positions - positions[0] + step // 2) // step + positions[0] // step
    return Unwrapped(slots, restarted, step)


def _common_step(steps: np.ndarray) -> int:
    rises = steps[steps > 0]
    if len(rises) < ENOUGH_STEPS or (rises == 1).mean() > 0.02:
        return 1
    sizes, counts = np.unique(rises, return_counts=True)
    usual = int(sizes[counts >= max(counts.max() / 4, 2)].min(initial=sizes[-1]))
    if usual > 1 and (rises % usual == 0).mean() >= 0.95:
        message = (
            "the counter moves in steps of %d, which are taken as one packet; if the others were lost, add %s"
        )
        log.warning(message, usual, "channel.counter_step=1")
        return usual
    if counts.max() > len(rises) / 2:
        raise InputError(
            f"the counter mostly moves by {sizes[counts.argmax()]} and hardly ever by 1: add "
            "channel.counter_step="
            f"{sizes[counts.argmax()]} if that is one packet, or channel.counter_step=1 if the "
            "others were lost"
        )
    if len(rises) > 10 * ENOUGH_STEPS:
        log.warning("the counter hardly ever moves by 1; if that is not loss, add channel.counter_step")
    return 1


class _Counter:
    """One sender's counters, oldest first."""

    def __init__(
        self, counters: np.ndarray, lines: np.ndarray, bits: int | None, step: int, times: np.ndarray | None
    ) -> None:
        self.counters, self.lines, self.bits, self.step = counters, lines, bits, step
        top, self.steps = int(counters.max()), np.diff(counters)
        if bits and top >= 2**bits:
            raise InputError(f"line {lines[counters.argmax()]}: the counter {top} does not fit {bits} bits")
        self.modulus = 2 ** (bits or next((width for width in COUNTER_BITS if top < 2**width), 62))
        self.longest = int(self.steps[self.steps < self.modulus // 2].max(initial=0))
        self.believable = max(SHORT_GAP * step, 2 * self.longest)
        # A restart rarely happens just below a wide counter's limit, so there a longer gap is a wrap.
        self.reach = min(max(self.believable, min(self.modulus // 64, 1024)), self.modulus // 2)
        self.elapsed = _elapsed(self.steps, times, step)

    def positions(self) -> tuple[np.ndarray, bool]:
        steps = self.steps + self.modulus * self._wraps()
        if steps.max(initial=0) > MAX_GAP * self.step:
            row = int(steps.argmax()) + 1
            raise InputError(
                f"line {self.lines[row]}: the counter jumps from {self.counters[row - 1]} to "
                f"{self.counters[row]}, and a gap may be at most {MAX_GAP:,} packets"
            )
        positions = self.counters[0] + np.append(0, np.cumsum(steps))
        shifts, start, handled = np.zeros(len(positions), np.int64), 0, 0
        for row in (np.flatnonzero(steps < 0) + 1).tolist():
            if row < handled:
                continue
            if (end := self._end_of_late_packets(positions, start, row)) is not None:
                handled = end
                continue
            self._check_restart(row)
            shifts[row], start = positions[start:row].max() + self.step - positions[row], row
        if restarts := np.count_nonzero(shifts):
            message = "the counter restarts %d time(s), first on line %d; no losses are counted there"
            advice = "; if it wraps instead, add channel.counter_bits" * (self.bits is None)
            log.warning(message + advice, restarts, self.lines[np.flatnonzero(shifts)[0]])
        return positions + np.cumsum(shifts), bool(restarts)

    def _wraps(self) -> np.ndarray:
        """How often the counter passed its limit in each step."""
        steps, modulus = self.steps, self.modulus
        if self.bits == 0:
            return np.zeros_like(steps)
        wraps = (steps + modulus <= (modulus // 2 if self.bits else self.reach)).astype(np.int64)
        timed = np.zeros(len(steps), bool) if self.elapsed is None else np.isfinite(self.elapsed)
        if self.elapsed is not None:
            wraps = self._timed_wraps(wraps, np.where(timed, self.elapsed, 0), timed)
        for row in np.flatnonzero(
            (wraps > 0) & ~timed & (self.counters[1:] <= self.step) & (self.bits is None)
        ):
            # Landing on zero after an unusually long gap is what a restart looks like.
            if (gap := steps[row] + modulus) > 4 * self.step and (self.steps >= gap).mean() < 0.01:
                wraps[row] = restart_unlikely = gap <= self.longest or modulus > 2**8
                if restart_unlikely:
                    message = (
                        "line %d: the counter is taken to wrap and lose %d packets; if it restarted, add %s"
                    )
                    log.warning(message, self.lines[row + 1], gap // self.step - 1, "channel.counter_bits=0")
        return wraps - (
            (steps >= modulus - SHORT_GAP) & (np.cumsum(wraps) > 0) & (wraps == 0) & ~self._paused(timed)
        )

    def _paused(self, timed: np.ndarray) -> np.ndarray:
        return timed if self.elapsed is None else timed & (np.nan_to_num(self.elapsed) > self.modulus / 2)

    def _timed_wraps(self, wraps: np.ndarray, elapsed: np.ndarray, timed: np.ndarray) -> np.ndarray:
        """The clock of a steady sender says how far the counter really went."""
        steps, modulus = self.steps, self.modulus
        turns = np.rint((elapsed - steps) / modulus).clip(0, MAX_GAP).astype(np.int64)
        slack = np.minimum(2.5 * self.step + 0.03 * elapsed, modulus / 8)
        fits = timed & (turns > 0) & (np.abs(steps + turns * modulus - elapsed) <= slack)
        # A packet cannot have been lost in time that did not pass, and a long pause is no proof of a wrap.
        too_soon = timed & (steps + modulus > elapsed + slack) & (self.counters[1:] <= self.believable)
        too_soon &= (steps + modulus > 4 * self.step) & (self.bits is None)
        if (hidden := np.flatnonzero(fits & (turns > (steps < 0)))).size:
            message = (
                "line %d: by the timestamps, an outage is longer than the counter's range of %d, "
                "and counts in full; %s"
            )
            log.warning(
                message,
                self.lines[hidden[0] + 1],
                modulus,
                "if the sender only paused, add channel.counter_bits=0",
            )
        if (unclear := np.flatnonzero(timed & ~fits & (turns > (steps < 0)))).size:
            message = (
                "line %d: the timestamps leave room for an outage longer than the counter's range of %d, %s"
            )
            log.warning(
                message, self.lines[unclear[0] + 1], modulus, "but it is taken as a pause of the sender"
            )
        return np.where(fits, turns, wraps * ~too_soon)

    def _end_of_late_packets(self, positions: np.ndarray, start: int, row: int) -> int | None:
        """The row at which a dip, from `row` on, is over; None if it is more than late packets."""
        high, ahead = positions[row - 1], positions[row : row + 8 * MAX_LATE_PACKETS]
        if not (ahead >= high).any():
            ahead = positions[row : row + MAX_LATE_ROWS]
        recovered = np.flatnonzero(ahead >= high)
        dip = np.unique(ahead[: recovered[0]] if len(recovered) else ahead)
        end = row + int(recovered[0] if len(recovered) else len(ahead))
        if dip[0] < positions[start] - SHORT_GAP * self.step or not (len(recovered) or end == len(positions)):
            return None
        if len(dip) <= MAX_LATE_PACKETS and (len(recovered) or high - dip[0] <= MAX_LATE_PACKETS * self.step):
            return end
        # After a restart the counter runs through values that were seen. Late packets fill holes.
        before = positions[max(start, row - MAX_LATE_ROWS) : row]
        inside = dip[0] > before.min() or (
            len(recovered) and high - dip[0] <= self.believable + len(dip) * self.step
        )
        return end if inside and np.isin(dip, before).mean() <= 0.1 else None

    def _check_restart(self, row: int) -> None:
        before, after = int(self.counters[row - 1]), int(self.counters[row])
        gap = after + self.modulus - before
        could_wrap = self.reach < gap <= min(4 * self.reach, self.modulus // 4)
        if self.elapsed is not None and self.elapsed[row - 1] < gap / 2:
            could_wrap = False
        if self.bits is None and (after > self.believable or could_wrap):
            raise InputError(
                f"line {self.lines[row]}: the counter falls from {before} to {after}, which may be a wrap, "
                "a restart or rows out of order. Sort by time, pick one sender with channel.where, or give "
                "channel.counter_bits (0 if it never wraps), which makes any other fall a restart"
            )


def _elapsed(steps: np.ndarray, times: np.ndarray | None, step: int) -> np.ndarray | None:
    """The time between rows in units of the counter; None unless the sender keeps a steady pace."""
    if times is None:
        return None
    waits = np.diff(times)
    rises = np.isfinite(waits) & (steps > 0) & (steps <= SHORT_GAP * step)
    if rises.sum() < ENOUGH_STEPS or not (period := np.median(waits[rises] / steps[rises])) > 0:
        return None
    # A mean of the regular waits is finer than a median of rounded timestamps.
    regular = rises & (np.abs(waits / period - steps) <= 0.5 * step + 0.1 * steps)
    gaps = rises & (steps > step)
    if regular.sum() < 0.8 * rises.sum() or (regular & gaps).sum() < 0.7 * gaps.sum():
        return None
    return waits * steps[regular].sum() / waits[regular].sum()
