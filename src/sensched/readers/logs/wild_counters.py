"""Finds the rows whose counter is corrupt: far from both of its neighbours, which agree with each other."""

import numpy as np

from sensched.readers.audit.cross_checks import ENOUGH_STEPS, SHORT_GAP
from sensched.readers.audit.reader_warnings import assume, conflict
from sensched.readers.logs.received_rows import Receptions
from sensched.readers.logs.sender_counter import modulus_for, oldest_first

# The first or the last value has one neighbour, and must lie so many times further out than any other.
AT_AN_END = 10
# A wait of so many usual ones may hold a real outage.
LONG_WAIT = 8
# If more than this share of the values is wild, they are no accidents.
TOO_MANY = 0.1


def wild_rows(rows: Receptions, bits: int | None) -> np.ndarray:
    """For each row of one sender, whether its counter is to be left out. `bits` is its width, if given."""
    order = oldest_first(rows.counters, rows.times)
    # Copies of a packet, as from several receivers, count as one value.
    is_new = np.diff(rows.counters[order], prepend=-1) != 0
    firsts = rows.only(order[is_new])
    values = firsts.counters
    if len(values) <= ENOUGH_STEPS:
        return np.zeros(len(order), bool)
    # A single value does not widen the counter.
    modulus = modulus_for(np.minimum(values[1:], values[:-1]).max(), bits)
    wild = _far_out(values, modulus)
    if firsts.times is not None and np.isfinite(firsts.times).all():
        wild &= ~_between_pauses(values, firsts.times, modulus)
    late = wild & (modulus > 2**8) & (values >= values[0]) & (np.diff(values, prepend=values[0]) < 0)
    if rows.times is None:
        wild &= ~_outages_at_ends(values, firsts.lines, wild, modulus)
    _tell_of(values, firsts.lines, wild & ~late, fills_hole=late & ~np.isin(values, values[~late]))
    return (wild & ~late)[is_new.cumsum() - 1][np.argsort(order)]


def _distances(start: np.ndarray, end: np.ndarray, modulus: int) -> np.ndarray:
    """How far it is from `start` to `end`, the short way round if both are within the counter's range."""
    around = (end - start + modulus // 2) % modulus - modulus // 2
    return np.where(np.maximum(start, end) < modulus, around, end - start)


def _far_out(values: np.ndarray, modulus: int) -> np.ndarray:
    moves = np.abs(_distances(values[:-1], values[1:], modulus))
    believable = SHORT_GAP * np.median(moves)
    nearer = np.minimum(moves[:-1], moves[1:])
    bridges = np.abs(_distances(values[:-2], values[2:], modulus))
    inner = (nearer > believable) & (4 * bridges <= nearer)
    tame_moves = moves[1:-1][~(inner[:-1] | inner[1:])]
    far = max(believable, AT_AN_END * tame_moves.max(initial=0))
    first = moves[0] > far and not inner[0]
    # A last value near zero is a restart.
    last = moves[-1] > far and not inner[-1] and values[-1] > believable
    return np.concatenate([[first], inner, [last]])


def _between_pauses(values: np.ndarray, times: np.ndarray, modulus: int) -> np.ndarray:
    """Where the clock leaves room for the outage that a value stands for."""
    waits = np.diff(times)
    usual = np.median(waits)
    moves = np.diff(values) % modulus
    has_room = (waits > LONG_WAIT * usual) & (2 * waits * np.median(moves) > usual * moves)
    return np.append(True, has_room) & np.append(has_room, True) & (values < modulus)


def _outages_at_ends(values: np.ndarray, lines: np.ndarray, wild: np.ndarray, modulus: int) -> np.ndarray:
    """The first or the last value, if an outage would explain it. Without a clock, it is then kept."""
    rises = _distances(values[:-1], values[1:], modulus) > 0
    kept = np.zeros(len(values), bool)
    kept[[0, -1]] = wild[[0, -1]] & rises[[0, -1]]
    for end in np.flatnonzero(kept):
        assume(
            f"line {lines[end]}: the counter {values[end]} lies beyond a long gap. "
            "It is kept, but may be corrupt"
        )
    return kept


def _tell_of(values: np.ndarray, lines: np.ndarray, wild: np.ndarray, fills_hole: np.ndarray) -> None:
    if wild.any():
        warn = conflict if wild.mean() > TOO_MANY and wild.sum() > 2 else assume
        warn(
            f"line {lines[wild][0]}: the counter {values[wild][0]} is far from its neighbours, "
            f"and is left out as corrupt; there are {wild.sum():,} such values"
        )
    if fills_hole.any():
        assume(
            f"line {lines[fills_hole][0]}: the counter {values[fills_hole][0]} is far behind its neighbours, "
            "and is taken as a late packet, but may be corrupt"
        )
