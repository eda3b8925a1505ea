"""Turns the packet counters of a reception log into slot numbers.

Where a counter falls, it has wrapped, a packet is late, or the sender has restarted. They are tried in
that order. A row's *position* is the value that its counter would have without wraps and restarts.
"""

from typing import NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.readers.audit.cross_checks import ENOUGH_STEPS, SHORT_GAP
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.sender_counter import MAX_GAP, SenderCounter, count_wraps, oldest_first
from sensched.readers.tables.times import DAY

# So many late packets need no further evidence.
MAX_LATE_PACKETS = 3
# A longer burst of them must fill holes, and end within so many rows.
MAX_LATE_ROWS = 4096


class Unwrapped(NamedTuple):
    """Each row's slot, whether the counter ever restarted, and how far it moves for each packet."""

    slots: np.ndarray
    restarted: bool
    step: int


def to_slots(
    counters: np.ndarray,
    lines: np.ndarray,
    bits: int | None = None,
    step: int | None = None,
    times: np.ndarray | None = None,
    sessions: np.ndarray | None = None,
    keep_time: bool = False,
) -> Unwrapped:
    """Find the slot of each row of one sender.

    Args:
        counters: the counter in each row. Rows are oldest or newest first, or else `times` order them.
        lines: the line of each row, for messages.
        bits: the counter's width, or 0 if it never wraps. None lets the values decide.
        step: how far it moves for each packet. None lets the values decide.
        times: the time of each row, if the log has any.
        sessions: a number for each row that changes at a restart, if the log tells of those.
        keep_time: whether the slots that pass during a restart count, as they must beside other senders.
    """
    order = oldest_first(counters, times)
    values = counters[order]
    step = step or _common_step(np.diff(values))
    counter = SenderCounter(values, lines[order], bits, step, None if times is None else times[order])
    announced = np.zeros(len(counter.moves), bool) if sessions is None else np.diff(sessions[order]) != 0
    wraps = count_wraps(counter)
    # A wrap that the clock confirms outranks a column that happens to change with it.
    announced &= ~((wraps > 0) & np.isfinite(counter.elapsed))
    positions = _without_wraps(counter, np.where(announced, 0, wraps))
    shifts = _restart_shifts(counter, positions, announced)
    restarts = np.flatnonzero(shifts)
    if keep_time:
        slots_passed = np.nan_to_num(counter.elapsed[restarts - 1] / step).round().clip(1, MAX_GAP)
        shifts[restarts] += step * (slots_passed.astype(np.int64) - 1)
    _warn_of_restarts(counter, restarts, is_timed=keep_time and bool(np.isfinite(counter.elapsed).any()))
    positions = positions + np.cumsum(shifts)
    packets_since_first = (positions - positions[0] + step // 2) // step
    slots = np.empty_like(positions)
    slots[order] = positions[0] // step + packets_since_first
    return Unwrapped(slots, bool(shifts.any()), step)


def _common_step(moves: np.ndarray) -> int:
    """How far the counter moves for each packet. That is 1, unless it hardly ever does so."""
    rises = moves[moves > 0]
    if len(rises) < ENOUGH_STEPS or (rises == 1).mean() > 0.02:
        return 1
    sizes, counts = np.unique(rises, return_counts=True)
    frequent = sizes[counts >= max(counts.max() / 4, 2)]
    step = int(frequent.min(initial=sizes[-1]))
    if step > 1 and (rises % step == 0).mean() >= 0.95:
        assume(
            f"the counter moves in steps of {step}, which are taken as one packet",
            Advice("if the others were lost", counter_step=1),
        )
        return step
    if counts.max() > len(rises) / 2:
        usual = int(sizes[counts.argmax()])
        raise Unsettled(
            f"the counter mostly moves by {usual} and hardly ever by 1",
            Advice("if that is one packet", counter_step=usual),
            Advice("if the others were lost", counter_step=1),
            otherwise="give its step with channel.counter_step",
        )
    if len(rises) > 10 * ENOUGH_STEPS:
        assume(
            "the counter hardly ever moves by 1; if that is not loss, give its step with channel.counter_step"
        )
    return 1


def _without_wraps(counter: SenderCounter, wraps: np.ndarray) -> np.ndarray:
    """The value in each row, had the counter no limit and no leaps. It `wraps` so often in each move."""
    moves = _without_leaps(counter, counter.unwrapped_moves(wraps))
    if moves.max(initial=0) > MAX_GAP * counter.step:
        row = int(moves.argmax()) + 1
        raise InputError(
            f"line {counter.lines[row]}: the counter jumps from {counter.values[row - 1]} to "
            f"{counter.values[row]}, and a gap may be at most {MAX_GAP:,} packets"
        )
    return counter.values[0] + np.append(0, np.cumsum(moves))


def _without_leaps(counter: SenderCounter, moves: np.ndarray) -> np.ndarray:
    """The `moves`, of which those that outrun a steady clock go only as far as it does."""
    # The move that follows a late packet first makes up for that.
    leads = np.diff(np.maximum.accumulate(np.append(0, np.cumsum(moves))))
    leaps = (counter.elapsed >= 0) & (leads > 2 * counter.elapsed + SHORT_GAP * counter.step)
    for move in np.flatnonzero(leaps).tolist():
        leaps[move] = _clock_can_be_trusted(counter, move, leads[move])
    if not leaps.any():
        return moves
    first = leaps.argmax()
    assume(
        f"line {counter.lines[first + 1]}: the counter leaps from {counter.values[first]} to "
        f"{counter.values[first + 1]} in too short a time for an outage, "
        "so the clock says how many were lost",
        otherwise="if the clock is at fault, leave its column out with channel.ignore",
    )
    packets = np.maximum(np.nan_to_num(counter.elapsed / counter.step).round(), 1).astype(np.int64)
    return np.where(leaps, moves - leads + counter.step * packets, moves)


def _clock_can_be_trusted(counter: SenderCounter, move: int, lead: int) -> bool:
    """Not if the sender has another pace around this `move`, or a clock without dates may miss days."""
    around = slice(max(move - ENOUGH_STEPS, 0), move + ENOUGH_STEPS + 1)
    keeps_pace = np.abs(counter.moves[around] - counter.elapsed[around]) <= 0.5 * counter.step
    with np.errstate(invalid="ignore"):
        period = np.nanmedian(counter.waits[around] / counter.elapsed[around])
    days = (lead - counter.elapsed[move]) * period / DAY
    misses_days = days > 0.5 and abs(days - round(days)) < 0.002
    return bool(keeps_pace.mean() > 0.6 and not misses_days)


def _restart_shifts(counter: SenderCounter, positions: np.ndarray, announced: np.ndarray) -> np.ndarray:
    """At each restart, what to add from there on so that the count goes on without a gap. Elsewhere 0.

    `announced` says for each move whether the log tells of a new session.
    """
    shifts = np.zeros(len(positions), np.int64)
    falls = np.flatnonzero(np.diff(positions) < 0) + 1
    last_restart = 0
    late_until = 0
    for row in falls.tolist():
        if not announced[row - 1]:
            if row < late_until:
                continue
            dip = _Dip(counter, positions, row)
            earlier = positions[last_restart:row]
            if _is_late_packets(counter, dip, earlier) and not _took_its_time(counter, positions, row, dip):
                late_until = dip.end
                _warn_if_like_restart(counter, row, dip, earlier[-MAX_LATE_ROWS:])
                continue
            _check_restart(counter, row)
        shifts[row] = positions[last_restart:row].max() + counter.step - positions[row]
        last_restart = row
    return shifts


class _Dip:
    """The rows from `row` on that stay below the position from which the counter fell."""

    def __init__(self, counter: SenderCounter, positions: np.ndarray, row: int) -> None:
        ahead = positions[row : row + MAX_LATE_ROWS]
        is_back = ahead >= positions[row - 1]
        self.recovers = is_back.any()
        below = ahead[: is_back.argmax()] if self.recovers else ahead
        self.positions = np.unique(below)
        self.depth = positions[row - 1] - below.min()
        self.lands_on = counter.values[row + below.argmin()]  # The counter's own value at the lowest.
        self.end = row + len(below)  # The first row after it.


def _is_late_packets(counter: SenderCounter, dip: _Dip, earlier: np.ndarray) -> bool:
    """Whether a dip is no more than that. `earlier` are the positions since the last restart."""
    lowest = dip.positions[0]
    packets = len(dip.positions)
    if lowest < earlier[0] - SHORT_GAP * counter.step:
        return False
    if not dip.recovers and dip.end < len(counter.values):
        return False
    if packets <= MAX_LATE_PACKETS and (dip.recovers or dip.depth <= MAX_LATE_PACKETS * counter.step):
        return True
    recent = earlier[-MAX_LATE_ROWS:]
    shallow = dip.depth <= counter.believable_gap + packets * counter.step
    # A restart begins near zero, and then fills its way up as densely as the rows before it.
    is_sparse = 2 * packets < len(np.unique(recent[recent >= lowest]))
    if shallow and (dip.lands_on > counter.believable_gap or (dip.recovers and is_sparse)):
        return True
    # After a restart the counter runs through values that were seen. Late packets fill holes.
    shallow = shallow and dip.recovers
    if lowest <= recent.min() and not shallow:
        return False
    return bool(np.isin(dip.positions, recent).mean() <= 0.1)


def _took_its_time(counter: SenderCounter, positions: np.ndarray, row: int, dip: _Dip) -> bool:
    """Whether the clock ran on through a dip. Late packets come between the others, and take no slots."""
    last = min(dip.end, len(positions) - 1)
    rise = max(positions[last] - positions[row - 1], 0)
    surplus = counter.elapsed[row - 1 : last].sum() - rise
    return len(dip.positions) > MAX_LATE_PACKETS and bool(surplus > len(dip.positions) * counter.step * 0.75)


def _warn_if_like_restart(counter: SenderCounter, row: int, dip: _Dip, recent: np.ndarray) -> None:
    repeats = np.isin(dip.positions, recent).sum()
    goes_over_again = repeats > max(MAX_LATE_PACKETS, np.count_nonzero(recent >= dip.positions[0]) / 2)
    if goes_over_again or (len(dip.positions) > MAX_LATE_PACKETS and dip.lands_on <= counter.believable_gap):
        assume(
            f"line {counter.lines[row]}: the counter falls to {dip.lands_on}. "
            "That is taken for late packets, but may be a restart"
        )


def _check_restart(counter: SenderCounter, row: int) -> None:
    """Unless the user has given the width, a restart must land near zero and not be a possible wrap."""
    if counter.bits is not None:
        return
    before = int(counter.values[row - 1])
    after = int(counter.values[row])
    gap = after + counter.modulus - before
    too_soon = counter.elapsed[row - 1] < gap / 2
    could_wrap = counter.wrap_gap < gap <= min(4 * counter.wrap_gap, counter.modulus // 4) and not too_soon
    if after > counter.believable_gap or could_wrap:
        raise Unsettled(
            f"line {counter.lines[row]}: the counter falls from {before} to {after}, which may be a wrap, "
            "a restart or rows out of order",
            *_as_wrap(counter, before),
            Advice("if it restarts", counter_bits=0),
            otherwise="sort by time, pick one sender with channel.where, or give channel.counter_bits",
        )


def _as_wrap(counter: SenderCounter, before: int) -> list[Advice]:
    """The width at which a counter that fell from `before` would have wrapped, if it was near that limit."""
    bits = int(counter.values.max()).bit_length()
    is_near_limit = 4 * before > 3 * 2**bits
    return [Advice("if it wraps", counter_bits=bits)] if counter.bits is None and is_near_limit else []


def _warn_of_restarts(counter: SenderCounter, restarts: np.ndarray, is_timed: bool) -> None:
    if not restarts.size:
        return
    losses = "the clock says how many packets were lost there" if is_timed else "no losses are counted there"
    assume(
        f"the counter restarts {len(restarts)} time(s), first on line {counter.lines[restarts[0]]}; {losses}",
        *_as_wrap(counter, before=int(counter.values[restarts[0] - 1])),
    )
