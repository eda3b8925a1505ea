"""Reception logs: a row for each received packet, the losses being gaps in a counter."""

from dataclasses import replace

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.cross_checks import Evidence, Reading, Timeline
from sensched.readers.audit.ledger import DUPLICATES
from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.logs.counters import to_slots
from sensched.readers.logs.interface import Link, LogSettings
from sensched.readers.logs.layout_detection import counting_columns
from sensched.readers.logs.ping import NO_REQUEST, PING_FORMAT
from sensched.readers.logs.received_rows import Receptions, gather, with_counters, with_links
from sensched.readers.logs.roles import Roles, find_roles
from sensched.readers.logs.sender_counter import oldest_first
from sensched.readers.logs.senders import in_sessions, one_named_sender, refuse_hidden_senders, uplinks
from sensched.readers.logs.statuses import Meaning, arrivals, find_status, without_garbled
from sensched.readers.logs.wild_counters import wild_rows
from sensched.readers.tables.columns import Column, rows_of_each
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import SENDER_NAMES, is_called, key

# A counter without a single gap in so many packets may only number the rows.
TOO_GOOD = 30
# Links that deliver in successive slots so often would also meet in one slot, if each had every packet.
MANY_TURNS = 20
MAX_CELLS = 500_000_000
# A long id may be given by its beginning, if that has so many characters.
SHORTEST_PREFIX = 6
# In place of a slot, for a row whose counter is corrupt.
WILD = np.iinfo(np.int64).min


def read_reception_layout(table: Rows, settings: LogSettings) -> Reading[list[Link]]:
    """The links of a table that has a row for each packet."""
    roles = find_roles(table, settings)
    rows = gather(table, roles.counter, roles.time, roles.labels, lenient=roles.has_checksum)

    # Each step leaves out rows that are no packet of the sender, or refuses the log.
    rows = uplinks(table, rows)
    if table.sparse:
        # Records of other kinds have no checksum that could have failed.
        rows = with_links(table, rows, roles.link)
    status = find_status(rows, roles.status, settings.arrived)
    if status and roles.has_checksum:
        rows = without_garbled(rows, arrivals(table, rows, roles, status), roles.owners)
    rows = with_links(table, rows, roles.link)
    rows = with_counters(table, rows, roles.counter, settings.blank)
    rows = in_sessions(rows, roles.link, roles.status)
    rows = one_named_sender(table, rows, roles.link)
    refuse_hidden_senders(table, rows, roles.link, roles.status)

    links, step, timelines = _line_up(table, rows, roles.link, arrivals(table, rows, roles, status), settings)
    has_row_for_each_slot = roles.link is None and len(links[0].outcomes) == len(rows.lines)
    if status and has_row_for_each_slot and table.format != PING_FORMAT:
        # This is a wide table as well, in which a link has the name of its column.
        links[0] = links[0]._replace(name=status.name)
    labels = roles.labels if status else roles.owners
    table.note_unused({roles.counter, *labels, *roles.time, *table.filters})
    other_counters = [table.names[column] for column in counting_columns(table) if column != roles.counter]
    evidence = Evidence(
        ledger=table.ledger,
        slots=max(len(link.outcomes) for link in links),
        links={link.name: link.outcomes for link in links},
        timelines=timelines,
        other_readings=[Advice("if that counts the packets", counter=name) for name in other_counters[:3]],
    )
    if settings.counter is None and status is None:
        _warn_of_a_counter_without_gaps(evidence)
    if roles.link is not None:
        _warn_of_links_that_take_turns(links, table.names[roles.link])
    return Reading(links, _explanation(table, roles, status, step), evidence)


def _warn_of_a_counter_without_gaps(evidence: Evidence) -> None:
    is_confirmed = bool(evidence.ledger.claims)
    if not is_confirmed and all(link.all() and len(link) > TOO_GOOD for link in evidence.links.values()):
        assume(
            "the counter has no gaps",
            *evidence.other_readings,
            otherwise="if it only numbers the rows, name the sender's own with channel.counter",
        )


def _warn_of_links_that_take_turns(links: list[Link], column: str) -> None:
    heard = [link.first_slot + np.flatnonzero(link.outcomes) for link in links]
    slots = np.concatenate(heard)
    order = np.argsort(slots)
    moves = np.diff(slots[order])
    hearers = np.repeat(np.arange(len(links)), [len(own) for own in heard])[order]
    turns = np.count_nonzero((moves == 1) & (np.diff(hearers) != 0))
    if turns >= MANY_TURNS and moves.all():
        assume(
            f"no packet is listed for two values of {column}. If it names only the best receiver, "
            "or the channel that was used, then each link's delivery is too low",
            Advice("to read them as one link", ignore=(column,)),
        )


def _explanation(table: Rows, roles: Roles, status: Meaning | None, step: int) -> str:
    text = f"counter {table.names[roles.counter]}"
    if step > 1:
        text += f" in steps of {step}"
    if roles.link is not None:
        text += f", links by {table.names[roles.link]}"
    if status:
        text += f", status {status.describe()}"
    return text


def _line_up(
    table: Rows, rows: Receptions, link: int | None, arrived: np.ndarray, settings: LogSettings
) -> tuple[list[Link], int, list[Timeline]]:
    """The chosen links, the counter's step, and its timelines. `arrived` says which rows' packets did."""
    everyone = np.arange(len(arrived))
    members = {"link": everyone} if link is None else _members(rows.columns[link])
    chosen = [_spelling(name, list(members)) for name in settings.columns] or sorted(members, key=key)
    apart = link is not None and _count_apart(rows.columns[link], rows.counters, members)
    senders = [members[name] for name in chosen] if apart else [everyone]
    is_bound = np.isin(rows.lines, list(table.bounding_lines))
    slots, step, timelines = _slots(replace(rows, columns={}), senders, is_bound, settings)
    placed = {name: members[name][slots[members[name]] != WILD] for name in chosen}
    placed = {name: own for name, own in placed.items() if own.size}
    if not placed:
        raise InputError(f"{some(chosen)} has no row whose counter can be believed")
    # Where each record lists all receivers, one that is missing from it has missed the packet.
    listen_throughout = link in table.receiver_columns and not apart
    spans = [slots[slots != WILD] if listen_throughout else slots[own] for own in placed.values()]
    cells = sum(int(np.ptp(span)) + 1 for span in spans)
    if cells > MAX_CELLS:
        raise InputError(f"too large: the counters span {cells:,} packets, and the limit is {MAX_CELLS:,}")
    links = [
        _link(name, span, heard=slots[own[arrived[own]]]) for (name, own), span in zip(placed.items(), spans)
    ]
    in_chosen = sum(len(members[name]) for name in chosen)
    rows.ledger.skip("of other links", len(arrived) - in_chosen, by_setting=True)
    rows.ledger.skip("with a corrupt counter", in_chosen - sum(map(len, placed.values())))
    rows.ledger.skip(NO_REQUEST, sum(is_bound[own].sum() for own in placed.values()))
    rows.ledger.kept = _fates(slots, arrived, [own[~is_bound[own]] for own in placed.values()])
    return links, step, timelines


def _fates(slots: np.ndarray, arrived: np.ndarray, links: list[np.ndarray]) -> dict[str, int]:
    """The first row of each link's slot is an arrival or a loss, and any other a duplicate."""
    heard = sum(len(np.unique(slots[own[arrived[own]]])) for own in links)
    filled = sum(len(np.unique(slots[own])) for own in links)
    return {"arrivals": heard, "listed losses": filled - heard, DUPLICATES: sum(map(len, links)) - filled}


def _members(links: Column) -> dict[str, np.ndarray]:
    """The indices of each link's rows, by its name."""
    return {
        name: own for name, own in zip(links.texts, rows_of_each(links.codes, len(links.texts))) if own.size
    }


def _spelling(wanted: str, names: list[str]) -> str:
    """The name of the `wanted` link as the log spells it."""
    matches = [name for name in names if key(name) == key(wanted)]
    if not matches and len(wanted) >= SHORTEST_PREFIX:
        matches = [name for name in names if key(name).startswith(key(wanted))]
    if len(matches) != 1:
        raise InputError(f"there is no column or link {wanted}; the links are {some(names, 20)}")
    return matches[0]


def _count_apart(links: Column, counters: np.ndarray, members: dict[str, np.ndarray]) -> bool:
    """Whether each link has a counter of its own. Receivers of one sender share its counter."""
    sorted_by_link = np.count_nonzero(np.diff(links.codes)) < len(members)
    if sorted_by_link or is_called(links.name, SENDER_NAMES):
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
    bits = settings.counter_bits
    slots = np.full_like(rows.counters, WILD)
    timelines = []
    has_others = len(senders) > 1
    for own in senders:
        packets = own[~is_bound[own]]
        own = np.setdiff1d(own, packets[wild_rows(rows.only(packets), bits)], assume_unique=True)
        sent = rows.only(own)
        slots[own], restarted, step = to_slots(
            sent.counters, sent.lines, bits, settings.counter_step, sent.times, sent.sessions, has_others
        )
        if restarted and has_others and rows.times is None:
            assume("without a clock, the links may be out of step after a restart of one of them")
        in_order = own[oldest_first(sent.counters, sent.times)]
        sent = rows.only(in_order)
        timelines.append(Timeline(slots[in_order], sent.lines, sent.times))
    return slots, step, timelines


def _link(name: str, span: np.ndarray, heard: np.ndarray) -> Link:
    """A link from the first of the slots `span` to the last, with arrivals in the slots `heard`."""
    first_slot = int(span.min())
    outcomes = np.zeros(np.ptp(span) + 1, bool)
    outcomes[heard - first_slot] = True
    return Link(name, first_slot, outcomes)
