"""Puts the rows of a reception log into slots, and so gives the outcomes of each link."""

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.counters import to_slots
from sensched.readers.logs.received_rows import Coded, Receptions
from sensched.readers.logs.results import Link
from sensched.readers.logs.settings import LogSettings
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import SENDER_NAMES, is_called, key

MAX_CELLS = 500_000_000
# A long id may be given by its beginning, if that has so many characters.
SHORTEST_PREFIX = 6

Members = dict[str, np.ndarray]
"""The indices of each link's rows, by its name."""


def line_up(
    table: Rows, rows: Receptions, link: int | None, arrived: np.ndarray, settings: LogSettings
) -> tuple[list[Link], int]:
    """The chosen links, and how far the counter moves for each packet.

    Args:
        table: the log that `rows` come from.
        rows: its packets.
        link: the column that names their links, if any.
        arrived: for each row, whether its packet arrived.
        settings: choose the links, and may describe the counter.
    """
    count = len(arrived)
    members = {"link": np.arange(count)} if link is None else _members(rows.columns[link])
    chosen = _chosen(members, settings.columns)
    apart = link is not None and _count_apart(table.names[link], rows.columns[link], rows.counters, members)
    senders = [members[name] for name in chosen] if apart else [np.arange(count)]
    slots, step = _slots(rows, senders, settings)
    # Where each record lists all receivers, one that is missing from it has missed the packet.
    listen_throughout = table.whole_frames and not apart
    spans = [slots if listen_throughout else slots[members[name]] for name in chosen]
    _check_size(spans)
    links = []
    for name, span in zip(chosen, spans):
        own = members[name]
        links.append(_link(name, span, heard=slots[own[arrived[own]]]))
    return links, step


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


def _slots(rows: Receptions, senders: list[np.ndarray], settings: LogSettings) -> tuple[np.ndarray, int]:
    """Each row's slot, and the counter's step. `senders` holds the indices of the rows of each counter."""
    times = _times(rows)
    slots = np.zeros_like(rows.counters)
    step = 1
    for own in senders:
        own_times = None if times is None else times[own]
        slots[own], restarted, step = to_slots(
            rows.counters[own], rows.lines[own], settings.counter_bits, settings.counter_step, own_times
        )
        if restarted and len(senders) > 1:
            raise InputError(
                "links whose counters restart cannot be lined up: choose one with channel.columns"
            )
    return slots, step


def _times(rows: Receptions) -> np.ndarray | None:
    """Each row's time. Parsing is slow, and a wide counter that runs one way does not need it."""
    if not rows.stamps:
        return None
    if rows.counters.max() >= 2**16 and _reversals(rows.counters) == 0:
        return None
    times = parse_times(rows.stamps)
    return None if times is None else times[rows.times]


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
