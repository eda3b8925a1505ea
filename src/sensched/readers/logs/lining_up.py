"""Puts the rows of a reception log into slots, and so gives the outcomes of each link."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.clock_checks import Timeline
from sensched.readers.audit.ledger import DUPLICATES
from sensched.readers.audit.reader_warnings import assume
from sensched.readers.logs.counters import oldest_first, to_slots
from sensched.readers.logs.interface import Link, LogSettings
from sensched.readers.logs.ping import NO_REQUEST
from sensched.readers.logs.received_rows import Coded, Receptions
from sensched.readers.logs.roles import Roles
from sensched.readers.logs.wild_counters import wild_rows
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import SENDER_NAMES, is_called, key

MAX_CELLS = 500_000_000
# A long id may be given by its beginning, if that has so many characters.
SHORTEST_PREFIX = 6
# In place of a slot, for a row whose counter is corrupt.
WILD = np.iinfo(np.int64).min

Members = dict[str, np.ndarray]
"""The indices of each link's rows, by its name."""


class LinedUp(NamedTuple):
    """The chosen `links`, how far the counter moves for each packet, and each counter's slots in time."""

    links: list[Link]
    step: int
    timelines: list[Timeline]


def line_up(
    table: Rows, rows: Receptions, roles: Roles, arrived: np.ndarray, settings: LogSettings
) -> LinedUp:
    """Put the `rows` of a `table` into slots. `arrived` says for each whether its packet did."""
    link = roles.link
    everyone = np.arange(len(arrived))
    members = {"link": everyone} if link is None else _members(rows.columns[link])
    chosen = _chosen(members, settings.columns)
    apart = link is not None and _count_apart(table.names[link], rows.columns[link], rows.counters, members)
    senders = [members[name] for name in chosen] if apart else [everyone]
    is_bound = np.isin(rows.lines, list(table.bounding_lines))
    slots, step, timelines = _slots(rows, senders, is_bound, settings)
    placed = {name: members[name][slots[members[name]] != WILD] for name in chosen}
    placed = {name: own for name, own in placed.items() if own.size}
    if not placed:
        raise InputError(f"{some(chosen)} has no row whose counter can be believed")
    # Where each record lists all receivers, one that is missing from it has missed the packet.
    listen_throughout = link in table.receiver_columns and not apart
    spans = [slots[slots != WILD] if listen_throughout else slots[own] for own in placed.values()]
    _check_size(spans)
    links = [
        _link(name, span, heard=slots[own[arrived[own]]]) for (name, own), span in zip(placed.items(), spans)
    ]
    in_chosen = sum(len(members[name]) for name in chosen)
    rows.ledger.skip("of other links", len(arrived) - in_chosen, by_setting=True)
    rows.ledger.skip("with a corrupt counter", in_chosen - sum(map(len, placed.values())))
    requests = [own[~is_bound[own]] for own in placed.values()]
    rows.ledger.skip(NO_REQUEST, sum(map(len, placed.values())) - sum(map(len, requests)))
    _count_fates(rows, slots, arrived, requests)
    return LinedUp(links, step, timelines)


def _count_fates(
    rows: Receptions, slots: np.ndarray, arrived: np.ndarray, links: Iterable[np.ndarray]
) -> None:
    """The first row of each link's slot is an arrival or a loss, and any other a duplicate."""
    fates = {"arrivals": 0, "listed losses": 0, DUPLICATES: 0}
    for requests in links:
        arrivals = len(np.unique(slots[requests[arrived[requests]]]))
        filled = len(np.unique(slots[requests]))
        fates["arrivals"] += arrivals
        fates["listed losses"] += filled - arrivals
        fates[DUPLICATES] += len(requests) - filled
    rows.ledger.kept = fates


def _members(links: Coded) -> Members:
    order = np.argsort(links.codes, kind="stable")
    starts = np.flatnonzero(np.diff(links.codes[order])) + 1
    names = [links.values[code] for code in links.present()]
    return dict(zip(names, np.split(order, starts)))


def _chosen(members: Members, wanted: tuple[str, ...]) -> list[str]:
    """The links that are `wanted`, as the log spells them, or else all in alphabetical order."""
    if not wanted:
        return sorted(members, key=key)
    return [_spelling(name, list(members)) for name in wanted]


def _spelling(wanted: str, names: list[str]) -> str:
    matches = [name for name in names if key(name) == key(wanted)]
    if not matches and len(wanted) >= SHORTEST_PREFIX:
        matches = [name for name in names if key(name).startswith(key(wanted))]
    if len(matches) != 1:
        raise InputError(f"there is no column or link {wanted}; the links are {some(names, 20)}")
    return matches[0]


def _count_apart(column_name: str, links: Coded, counters: np.ndarray, members: Members) -> bool:
    """Whether each link has a counter of its own. Receivers of one sender share its counter."""
    sorted_by_link = np.count_nonzero(np.diff(links.codes)) < len(members)
    if sorted_by_link or is_called(column_name, SENDER_NAMES):
        return True
    within_links = sum(_reversals(counters[own]) for own in members.values())
    return _reversals(counters) > 4 + 2 * within_links


def _reversals(counters: np.ndarray) -> int:
    """How often the counter moves against its usual direction."""
    steps = np.diff(counters)
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def _slots(
    rows: Receptions, senders: list[np.ndarray], is_bound: np.ndarray, settings: LogSettings
) -> tuple[np.ndarray, int, list[Timeline]]:
    """Each row's slot or else WILD, the counter's step, and a timeline for each of the `senders`.

    Those hold the indices of the rows of each counter. A row that only `is_bound` of the log is never wild.
    """
    lines = rows.lines
    slots = np.full_like(rows.counters, WILD)
    step = 1
    timelines = []
    for own in senders:
        packets = own[~is_bound[own]]
        is_wild = wild_rows(
            rows.counters[packets], lines[packets], _of(rows.times, packets), settings.counter_bits
        )
        own = np.setdiff1d(own, packets[is_wild], assume_unique=True)
        times = _of(rows.times, own)
        slots[own], restarted, step = to_slots(
            rows.counters[own],
            lines[own],
            settings.counter_bits,
            settings.counter_step,
            times,
            _of(rows.sessions, own),
            keep_time=len(senders) > 1,
        )
        if restarted and len(senders) > 1 and times is None:
            assume("without a clock, the links may be out of step after a restart of one of them")
        in_order = own[oldest_first(rows.counters[own], times)]
        timelines.append(Timeline(slots[in_order], lines[in_order], _of(rows.times, in_order)))
    return slots, step, timelines


def _of(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[rows]


def _check_size(spans: list[np.ndarray]) -> None:
    cells = sum(int(np.ptp(span)) + 1 for span in spans)
    if cells > MAX_CELLS:
        raise InputError(f"too large: the counters span {cells:,} packets, and the limit is {MAX_CELLS:,}")


def _link(name: str, span: np.ndarray, heard: np.ndarray) -> Link:
    """A link from the first of the slots `span` to the last, with arrivals in the slots `heard`."""
    first_slot = int(span.min())
    outcomes = np.zeros(np.ptp(span) + 1, bool)
    outcomes[heard - first_slot] = True
    return Link(name, first_slot, outcomes)
