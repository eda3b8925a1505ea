"""Reception logs: a row for each received packet, the losses being gaps in a counter."""

import numpy as np

from sensched.readers.audit.cross_checks import Evidence
from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.logs.empty_cells import with_counters, with_links
from sensched.readers.logs.interface import RECEPTION, Link, LogSettings, Reading, deliveries
from sensched.readers.logs.layout_detection import counting_columns
from sensched.readers.logs.lining_up import LinedUp, line_up
from sensched.readers.logs.listed_losses import arrivals_without_status
from sensched.readers.logs.ping import PING_FORMAT
from sensched.readers.logs.received_rows import gather
from sensched.readers.logs.roles import Roles, find_roles
from sensched.readers.logs.senders import one_named_sender, refuse_hidden_senders, uplinks
from sensched.readers.logs.sessions import session_columns
from sensched.readers.logs.statuses import Status, find_status, without_garbled
from sensched.readers.tables.rows import Rows

# A counter without a single gap in so many packets may only number the rows.
TOO_GOOD = 30
# Links that deliver in successive slots so often would also meet in one slot, if each had every packet.
MANY_TURNS = 20


def read_reception_layout(table: Rows, settings: LogSettings) -> Reading:
    """The links of a table that has a row for each packet."""
    roles = find_roles(table, settings)
    rows = gather(table, roles.counter, roles.time, roles.labels, lenient=roles.has_checksum)

    # Each step leaves out rows that are no packet of the sender, or refuses the log.
    rows = uplinks(table, rows)
    if table.sparse:
        # Records of other kinds have no checksum that could have failed.
        rows = with_links(table, rows, roles.link)
    status = find_status(table, rows, roles.status, settings.arrived)
    if status and roles.has_checksum:
        rows = without_garbled(rows, status, roles.labels)
    rows = with_links(table, rows, roles.link)
    rows = with_counters(table, rows, roles.counter, settings.blank)
    rows = rows.in_sessions([one for one in session_columns(table, rows, roles.link) if one != roles.status])
    rows = one_named_sender(table, rows, roles.link)
    refuse_hidden_senders(table, rows, roles.link, roles.status)

    arrived = status.arrivals(rows) if status else arrivals_without_status(table, rows, roles)
    lined_up = line_up(table, rows, roles, arrived, settings)
    links = lined_up.links
    has_row_for_each_slot = roles.link is None and len(links[0].outcomes) == len(rows.lines)
    if status and has_row_for_each_slot and table.format != PING_FORMAT:
        # This is a wide table as well, in which a link has the name of its column.
        links[0] = links[0]._replace(name=status.meaning.name)
    evidence = _evidence(table, roles, status, lined_up)
    if settings.counter is None and status is None:
        _warn_of_a_counter_without_gaps(evidence)
    if roles.link is not None:
        _warn_of_links_that_take_turns(links, table.names[roles.link])
    return Reading(
        links, table.format, RECEPTION, _explanation(table, roles, status, lined_up.step), evidence
    )


def _evidence(table: Rows, roles: Roles, status: Status | None, lined_up: LinedUp) -> Evidence:
    used = {
        roles.counter,
        roles.link,
        status.column if status else None,
        *roles.senders,
        *roles.time,
        *table.filters,
    }
    table.note_unused(used)
    other_counters = [table.names[column] for column in counting_columns(table) if column != roles.counter]
    other_readings = [Advice("if that counts the packets", counter=name) for name in other_counters[:3]]
    return Evidence(
        ledger=table.ledger,
        slots=max(len(link.outcomes) for link in lined_up.links),
        links=deliveries(lined_up.links),
        timelines=lined_up.timelines,
        other_readings=other_readings,
        names_are_cells=True,
    )


def _warn_of_a_counter_without_gaps(evidence: Evidence) -> None:
    is_confirmed = bool(evidence.ledger.claims)
    if not is_confirmed and all(link.arrivals == link.slots > TOO_GOOD for link in evidence.links.values()):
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


def _explanation(table: Rows, roles: Roles, status: Status | None, step: int) -> str:
    text = f"counter {table.names[roles.counter]}"
    if step > 1:
        text += f" in steps of {step}"
    if roles.link is not None:
        text += f", links by {table.names[roles.link]}"
    if status:
        text += f", status {status.meaning.describe()}"
    return text
