"""Reception logs: a row for each received packet, the losses being gaps in a counter."""

import numpy as np

from sensched.readers.logs.empty_cells import with_counters, with_links
from sensched.readers.logs.free_text import PING_FORMAT
from sensched.readers.logs.lining_up import line_up
from sensched.readers.logs.received_rows import gather
from sensched.readers.logs.results import RECEPTION, Reading
from sensched.readers.logs.roles import Roles, find_roles
from sensched.readers.logs.senders import one_named_sender, refuse_hidden_senders, uplinks
from sensched.readers.logs.settings import LogSettings
from sensched.readers.logs.statuses import Status, find_status, without_garbled
from sensched.readers.tables.rows import Rows


def read_reception_layout(table: Rows, settings: LogSettings) -> Reading:
    """The links of a table that has a row for each packet."""
    roles = find_roles(table, settings)
    rows = gather(table, roles.counter, roles.time, roles.labels, lenient=roles.has_checksum)

    # Each step leaves out rows that are no packet of the sender, or refuses the log.
    rows = uplinks(table, rows)
    status = find_status(table, rows, roles.status, settings.arrived)
    if status and roles.has_checksum:
        rows = without_garbled(rows, status, roles.labels)
    rows = with_links(table, rows, roles.link)
    rows = with_counters(table, rows, roles.counter, settings.blank)
    rows = one_named_sender(table, rows, roles.link)
    refuse_hidden_senders(table, rows, roles.link, roles.status)

    arrived = status.arrivals(rows) if status else np.ones(len(rows.lines), bool)
    links, step = line_up(table, rows, roles.link, arrived, settings)
    has_row_for_each_slot = roles.link is None and len(links[0].outcomes) == len(arrived)
    if status and has_row_for_each_slot and table.format != PING_FORMAT:
        # This is a wide table as well, in which a link has the name of its column.
        links = [links[0]._replace(name=status.meaning.name)]
    return Reading(links, table.format, RECEPTION, _explanation(table, roles, status, step))


def _explanation(table: Rows, roles: Roles, status: Status | None, step: int) -> str:
    text = f"counter {table.names[roles.counter]}"
    if step > 1:
        text += f" in steps of {step}"
    if roles.link is not None:
        text += f", links by {table.names[roles.link]}"
    if status:
        text += f", status {status.meaning.describe()}"
    return text
