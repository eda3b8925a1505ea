"""Turns the packet counters of a reception log into slot numbers."""

import logging

import numpy as np

from sensched.checks import InputError

log = logging.getLogger(__name__)

MAX_GAP = 10_000_000
COUNTER_BITS = (8, 16, 32)
# Gaps this short are believable in any log.
SHORT_GAP = 16
# A dip of more distinct values than this is no longer a few late packets.
MAX_LATE_PACKETS = 3


def unwrap(counters: np.ndarray, lines: np.ndarray, bits: int | None = None) -> tuple[np.ndarray, bool]:
    """Each row's slot, and whether the counter was reset. Rows are oldest or newest first.

    Where the counter falls, it has wrapped, a packet is late, or the sender has restarted.
    `bits` is the counter's width; 0 says that it never wraps, and None lets the values decide.
    """
    if np.sign(np.diff(counters)).sum() < 0:
        slots, reset = _unwrap_oldest_first(counters[::-1], lines[::-1], bits)
        return slots[::-1], reset
    return _unwrap_oldest_first(counters, lines, bits)


def _unwrap_oldest_first(
    counters: np.ndarray, lines: np.ndarray, bits: int | None
) -> tuple[np.ndarray, bool]:
    top, steps = int(counters.max()), np.diff(counters)
    if bits and top >= 2**bits:
        raise InputError(f"line {lines[counters.argmax()]}: the counter {top} does not fit {bits} bits")
    modulus = 2 ** (bits or next((width for width in COUNTER_BITS if top < 2**width), 62))
    believable = max(SHORT_GAP, 2 * int(steps[steps < modulus // 2].max(initial=0)))
    # A restart rarely happens just below a wide counter's limit, so there a longer gap is a wrap.
    reach = min(max(believable, min(modulus // 64, 1024)), modulus // 2)
    wraps = (steps + modulus <= (modulus // 2 if bits else reach)) & (bits != 0)
    late_across_wrap = (steps >= modulus - SHORT_GAP) & (np.cumsum(wraps) > 0)
    steps = steps + modulus * (wraps.astype(int) - late_across_wrap)
    if steps.max(initial=0) > MAX_GAP:
        row = int(steps.argmax()) + 1
        raise InputError(
            f"line {lines[row]}: the counter jumps from {counters[row - 1]} to {counters[row]}, "
            f"and a gap may be at most {MAX_GAP:,} packets"
        )
    positions = counters[0] + np.append(0, np.cumsum(steps))
    shifts, start, handled = np.zeros(len(counters), np.int64), 0, 0
    for row in (np.flatnonzero(steps < 0) + 1).tolist():
        if row < handled:
            continue
        if (end := _end_of_late_packets(positions, start, row)) is not None:
            handled = end
            continue
        before, after = int(counters[row - 1]), int(counters[row])
        could_wrap = bits is None and after + modulus - before <= min(4 * reach, modulus // 4)
        if bits is None and (after > believable or could_wrap):
            raise InputError(
                f"line {lines[row]}: the counter falls from {before} to {after}, which may be a wrap, "
                "a restart or rows out of order. Sort by time, pick one sender with channel.where, or give "
                "channel.counter_bits (0 if it never wraps), which makes any other fall a restart"
            )
        shifts[row], start = positions[start:row].max() + 1 - positions[row], row
    if restarts := np.count_nonzero(shifts):
        first = lines[np.flatnonzero(shifts)[0]]
        log.warning(
            "the counter restarts %d time(s), first on line %d; no losses are counted there", restarts, first
        )
    return positions + np.cumsum(shifts), bool(restarts)


def _end_of_late_packets(positions: np.ndarray, start: int, row: int) -> int | None:
    """The row at which a short dip, from `row` on, is over; None if it is more than that."""
    high, ahead = positions[row - 1], positions[row : row + 8 * MAX_LATE_PACKETS]
    recovered = np.flatnonzero(ahead >= high)
    dip = ahead[: recovered[0]] if len(recovered) else ahead
    near = high - dip.min() <= MAX_LATE_PACKETS
    within = len(recovered) > 0 and dip.min() >= positions[start] - SHORT_GAP
    return row + len(dip) if len(set(dip)) <= MAX_LATE_PACKETS and (near or within) else None
