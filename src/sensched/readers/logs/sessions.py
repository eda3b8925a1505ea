"""Finds where a sender began to count anew, as a LoRaWAN device does when it rejoins."""

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.logs.received_rows import Receptions
from sensched.readers.logs.sender_counter import runs_backwards
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import SENDER_NAMES, SESSION_NAMES, is_called


def session_columns(table: Rows, rows: Receptions, link: int | None) -> list[int]:
    """The columns whose values follow one another for good, just where the counter falls.

    Several senders can stand one after another too. So the column's name has to tell, or else the clock.
    """
    links = np.zeros(len(rows.lines), int) if link is None else rows.columns[link].codes
    order = np.argsort(links, kind="stable")
    same_link = np.diff(links[order]) == 0
    direction = -1 if runs_backwards(rows.counters[order]) else 1
    falls = same_link & (direction * np.diff(rows.counters[order]) < 0)
    if not falls.any():
        return []
    keeps_time = rows.times is not None and not (direction * np.diff(rows.times[order])[same_link] < 0).any()
    found = []
    for column, coded in rows.columns.items():
        name = table.names[column]
        may_be_session = is_called(name, SESSION_NAMES) or (keeps_time and not is_called(name, SENDER_NAMES))
        if is_called(name, "devaddr"):
            may_be_session = keeps_time
        changes = same_link & (np.diff(coded.codes[order]) != 0)
        if may_be_session and 0 < changes.sum() <= 2 * (changes & falls).sum() - 1:
            pairs = np.unique(links.astype(np.int64) * len(coded.values) + coded.codes)
            never_returns = len(pairs) == 1 + (~same_link).sum() + changes.sum()
            if never_returns:
                found.append(column)
    _warn_unless_named([table.names[column] for column in found], may_be_link=link is None)
    return found


def _warn_unless_named(names: list[str], may_be_link: bool) -> None:
    if names and not any(is_called(name, SESSION_NAMES) for name in names):
        advice = [Advice("if it names several senders", link=names[0])] if may_be_link else []
        assume(f"the counter falls where {names[0]} changes, and the rows are taken as one sender's", *advice)
