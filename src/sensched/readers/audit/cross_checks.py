"""Holds a reading against the other evidence in its file: its rows, its clock and its summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sensched.checks import some
from sensched.readers.audit.ledger import DUPLICATES, Claim, Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume, conflict

# So many duplicates for each other row are no accident. Nor are so many rows for each of a few slots.
MANY_DUPLICATES = 3
FEW_SLOTS = 10
ROWS_FOR_A_SLOT = 20
# Beyond this share, the duplicates of a single link may be another receiver's.
SOME_DUPLICATES = 0.25
# A link with so few arrivals, beside others, is more often a name that a row has misspelt.
RARE = 2

# With fewer rises of a counter, a common step or a steady clock may be chance.
ENOUGH_STEPS = 8
# A move of up to so many slots is an ordinary one, and believable in any log.
SHORT_GAP = 16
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

Result = TypeVar("Result")


class Timeline(NamedTuple):
    """The rows of one counter, oldest first: their slots, their lines, and their times if the log has any."""

    slots: np.ndarray
    lines: np.ndarray
    times: np.ndarray | None


@dataclass(frozen=True)
class Evidence:
    """All that the checks look at.

    Attributes:
        ledger: what became of the rows.
        slots: how many were read.
        links: each one's outcomes, by its name. A survey has one for each round: whether any packet arrived.
        timelines: the slots beside the clock, for each counter. Only a reception log has any.
        other_readings: settings with which the same rows would be read quite otherwise.
        link_word: what a message puts before a link's name.
    """

    ledger: Ledger
    slots: int
    links: Mapping[str, np.ndarray] = field(default_factory=dict)
    timelines: Sequence[Timeline] = ()
    other_readings: Sequence[Advice] = ()
    link_word: str = ""


class Reading(NamedTuple, Generic[Result]):
    """What a reader has found, a few words on how it understood the file, and what to check that against."""

    result: Result
    summary: str
    evidence: Evidence


def cross_check(evidence: Evidence) -> None:
    """Warn, or refuse, wherever the evidence disagrees with the reading."""
    _check_rows(evidence)
    _check_links(evidence)
    for timeline in evidence.timelines:
        _check_timeline(*timeline)
    for claim in evidence.ledger.claims:
        _check_claim(claim, evidence)


def _check_rows(evidence: Evidence) -> None:
    ledger = evidence.ledger
    if unaccounted := ledger.rows - sum(ledger.kept.values()) - ledger.skipped.total():
        conflict(f"{unaccounted:,} of its {ledger.rows:,} rows are not accounted for")
    duplicates = ledger.kept.get(DUPLICATES, 0)
    others = sum(ledger.kept.values()) - duplicates
    rows = ledger.rows - ledger.unwanted
    few_slots = f"its {rows:,} rows give only {evidence.slots:,} slot(s)"
    has_one_counted_link = bool(evidence.timelines) and len(evidence.links) == 1
    if duplicates > MANY_DUPLICATES * others:
        text = f"{few_slots}, since {duplicates:,} of them repeat what an earlier one has counted"
        if evidence.slots <= 2:
            raise Unsettled(text, *evidence.other_readings, otherwise="its counter or its clock is stuck")
        conflict(text, *evidence.other_readings)
    elif evidence.slots <= FEW_SLOTS and rows > ROWS_FOR_A_SLOT * evidence.slots:
        conflict(few_slots, *evidence.other_readings)
    elif has_one_counted_link and duplicates > max(SOME_DUPLICATES * others, FEW_SLOTS):
        assume(
            f"{duplicates:,} of its {rows:,} rows repeat a packet. "
            "They count once, but may be several receivers'"
        )


def _check_links(evidence: Evidence) -> None:
    links = evidence.links
    dead = [name for name, link in links.items() if not link.any()]
    if dead:
        text = f"{evidence.link_word}{some(dead)} never delivers, so it may be no link, or be misread"
        conflict(text, *_without(dead, links), *evidence.other_readings)
    rare = [name for name, link in links.items() if 0 < link.sum() <= RARE]
    if rare and len(links) > 1 and evidence.timelines:
        assume(
            f"heard only once or twice, which may be a misspelt name: {some(rare)}", *_without(rare, links)
        )


def _without(names: list[str], links: Mapping[str, np.ndarray]) -> list[Advice]:
    others = tuple(name for name in links if name not in names)
    return [Advice("to leave it out", columns=others)] if others else []


def _check_claim(claim: Claim, evidence: Evidence) -> None:
    links = [link for name, link in evidence.links.items() if claim.link in (None, name)]
    if not links or evidence.ledger.unwanted:
        return
    slots, arrivals = sum(map(len, links)), sum(link.sum() for link in links)
    most = arrivals + (evidence.ledger.kept.get(DUPLICATES, 0) if claim.errors is None else claim.errors)
    summary = f"the summary on line {claim.line}" + ("" if claim.link is None else f" for {claim.link}")
    if not arrivals <= claim.received <= most:
        conflict(f"{summary} counts {claim.received:,} arrivals, but {arrivals:,} were read")
    # Receivers of one sender share its packets.
    elif claim.sent not in (None, slots, evidence.slots):
        conflict(f"{summary} counts {claim.sent:,} packets sent, but {slots:,} slots were read")


def _check_timeline(slots: np.ndarray, lines: np.ndarray, times: np.ndarray | None) -> None:
    # Late packets do not move the newest slot.
    newest = np.maximum.accumulate(slots)
    _check_order(slots < newest, lines)
    _check_never_sticks(slots, lines)
    firsts = np.flatnonzero(np.diff(newest, prepend=newest[0] - 1))
    moves = np.diff(newest[firsts])
    if len(moves) < ENOUGH_STEPS:
        return
    waits = None if times is None else np.diff(times[firsts])
    if waits is None or not np.nansum(waits[moves <= SHORT_GAP]) > 0:
        _check_gaps_without_clock(moves, lines[firsts[1:]])
    else:
        _check_leaps(moves, waits, lines[firsts[1:]])


def _check_order(late: np.ndarray, lines: np.ndarray) -> None:
    if late.sum() > max(DISORDER * len(late), SHORT_GAP):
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
    ordinary = (moves <= SHORT_GAP) & np.isfinite(waits)
    period = np.median(waits[ordinary] / moves[ordinary])
    if period > 0 and np.mean(np.abs(waits / period - moves)[ordinary] < 0.5) >= EXACT:
        leaps = moves > 1.1 * waits / period + LEAST_LEAD
    else:
        mean_period = waits[ordinary].sum() / moves[ordinary].sum()
        # Times may be rounded to the clock's smallest step.
        longest_waits = waits + waits[waits > 0].min()
        leaps = (moves > SHORT_GAP) & (moves * (period or mean_period) > TOO_FAST * longest_waits)
    # A clock that was set back says nothing of that moment.
    leaps &= waits >= 0
    if leaps.any():
        first = leaps.argmax()
        conflict(
            f"line {lines[first]}: the counter leaps by {moves[first]:,} in too short a time for that, "
            "so the losses there may be none"
        )
