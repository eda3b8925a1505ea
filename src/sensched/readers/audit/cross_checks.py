"""Holds a reading against the other evidence in its file: its rows, its clock and its summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensched.checks import some
from sensched.readers.audit.clock_checks import Timeline, check_timeline
from sensched.readers.audit.ledger import DUPLICATES, Claim, Ledger
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume, conflict

# So many duplicates for each other row are no accident. Nor are so many rows for each of a few slots.
MANY_DUPLICATES = 3
FEW_SLOTS = 10
ROWS_FOR_A_SLOT = 20
# Beyond this share, the duplicates of a single link may be another receiver's.
SOME_DUPLICATES = 0.25
# A link with so few arrivals, beside others, is more often a misspelt name.
RARE = 2


class Delivery(NamedTuple):
    """In how many of its `slots` a link delivered. A survey counts rounds, and those with any arrival."""

    slots: int
    arrivals: int


@dataclass(frozen=True)
class Evidence:
    """All that the checks look at.

    Attributes:
        ledger: what became of the rows.
        slots: how many were read.
        links: each one's delivery, by its name.
        timelines: the slots beside the clock, for each counter.
        other_readings: settings with which the same rows would be read quite otherwise.
        names_are_cells: whether the links' names stand in the rows, where they can be misspelt.
        link_word: what a message puts before a link's name.
    """

    ledger: Ledger
    slots: int
    links: Mapping[str, Delivery] = field(default_factory=dict)
    timelines: Sequence[Timeline] = ()
    other_readings: Sequence[Advice] = ()
    names_are_cells: bool = False
    link_word: str = ""


def cross_check(evidence: Evidence) -> None:
    """Warn, or refuse, wherever the evidence disagrees with the reading."""
    _check_rows(evidence)
    _check_links(evidence)
    for timeline in evidence.timelines:
        check_timeline(timeline)
    for claim in evidence.ledger.claims:
        _check_claim(claim, evidence)


def _check_rows(evidence: Evidence) -> None:
    ledger = evidence.ledger
    if ledger.unaccounted:
        conflict(f"{ledger.unaccounted:,} of its {ledger.rows:,} rows are not accounted for")
    duplicates = ledger.kept.get(DUPLICATES, 0)
    others = sum(ledger.kept.values()) - duplicates
    rows = ledger.rows - ledger.unwanted
    few_slots = f"its {rows:,} rows give only {evidence.slots:,} slot(s)"
    if duplicates > MANY_DUPLICATES * others:
        text = f"{few_slots}, since {duplicates:,} of them repeat what an earlier one has counted"
        if evidence.slots <= 2:
            raise Unsettled(text, *evidence.other_readings, otherwise="its counter or its clock is stuck")
        conflict(text, *evidence.other_readings)
    elif evidence.slots <= FEW_SLOTS and rows > ROWS_FOR_A_SLOT * evidence.slots:
        conflict(few_slots, *evidence.other_readings)
    elif (
        evidence.timelines
        and len(evidence.links) == 1
        and duplicates > max(SOME_DUPLICATES * others, FEW_SLOTS)
    ):
        assume(
            f"{duplicates:,} of its {rows:,} rows repeat a packet. "
            "They count once, but may be several receivers'"
        )


def _check_links(evidence: Evidence) -> None:
    links = evidence.links
    dead = [name for name, link in links.items() if not link.arrivals]
    if dead:
        text = f"{evidence.link_word}{some(dead)} never delivers, so it may be no link, or be misread"
        conflict(text, *_without(dead, links), *evidence.other_readings)
    rare = [name for name, link in links.items() if 0 < link.arrivals <= RARE]
    if rare and len(links) > 1 and evidence.names_are_cells:
        assume(
            f"heard only once or twice, which may be a misspelt name: {some(rare)}", *_without(rare, links)
        )


def _without(names: list[str], links: Mapping[str, Delivery]) -> list[Advice]:
    others = tuple(name for name in links if name not in names)
    return [Advice("to leave it out", columns=others)] if others else []


def _check_claim(claim: Claim, evidence: Evidence) -> None:
    links = [link for name, link in evidence.links.items() if claim.link in (None, name)]
    if not links or evidence.ledger.unwanted:
        return
    slots, arrivals = np.sum(links, axis=0)
    most = arrivals + (evidence.ledger.kept.get(DUPLICATES, 0) if claim.errors is None else claim.errors)
    summary = f"the summary on line {claim.line}" + ("" if claim.link is None else f" for {claim.link}")
    if not arrivals <= claim.received <= most:
        conflict(f"{summary} counts {claim.received:,} arrivals, but {arrivals:,} were read")
    # Receivers of one sender share its packets.
    elif claim.sent not in (None, slots, evidence.slots):
        conflict(f"{summary} counts {claim.sent:,} packets sent, but {slots:,} slots were read")
