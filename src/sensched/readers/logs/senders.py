"""Keeps rows that count apart from being merged: downlinks, other sessions and other senders."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensched.checks import some
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.free_text import tells_of_no_arrival
from sensched.readers.logs.ping import PING_FORMAT
from sensched.readers.logs.received_rows import Receptions
from sensched.readers.logs.sender_counter import runs_backwards
from sensched.readers.tables.columns import Column, moves_within
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import MEASURE_NAMES, SENDER_NAMES, SESSION_NAMES, is_called, key

UP = re.compile(r"(.*[\W_]|.*data)?(up(link)?|ul)")
DOWN = re.compile(r"(.*[\W_]|.*data)?(down(link)?|dl|dn)")
# A column counts as telling senders apart if it explains this share of the counter's disorder.
EXPLAINED = 0.8
# A rise of so many usual ones is a leap.
LEAP = 100
# Fewer repeats of the counter than this are no sign of another sender.
FEW_REPEATS = 3
# A column with more values than this differs between any two rows, by chance.
FEW_RECEIVERS = 20


def uplinks(table: Rows, rows: Receptions) -> Receptions:
    """Without the rows that some column calls downlinks."""
    for coded in rows.columns.values():
        down = coded.where(lambda value: DOWN.fullmatch(key(value)))
        if down.any() and coded.where(lambda value: UP.fullmatch(key(value))).any():
            reason = f"that {coded.name} calls downlinks"
            assume(f"leaving out {down.sum():,} row(s) {reason}: they have a counter of their own")
            return uplinks(table, rows.without(down, reason))
    return rows


def in_sessions(rows: Receptions, link: int | None, status: int | None) -> Receptions:
    """The rows with their sessions, in each of which the sender counts anew, as after a LoRaWAN rejoin.

    A column tells of them if its values follow one another for good, just where the counter falls.
    Several senders can stand one after another too. So the column's name has to tell, or else the clock.
    """
    links = rows.link_codes(link)
    direction = -1 if runs_backwards(rows.counters[np.argsort(links, kind="stable")]) else 1
    falls = direction * moves_within(links, rows.counters) < 0
    if not falls.any():
        return rows
    keeps_time = rows.times is not None and not (direction * moves_within(links, rows.times) < 0).any()
    found = [
        column
        for column, coded in rows.columns.items()
        if _may_name_sessions(coded.name, keeps_time) and _changes_for_good(coded, links, falls)
    ]
    names = [rows.columns[column].name for column in found]
    if names and not any(is_called(name, SESSION_NAMES) for name in names):
        advice = [Advice("if it names several senders", link=names[0])] if link is None else []
        assume(f"the counter falls where {names[0]} changes, and the rows are taken as one sender's", *advice)
    sessions = [column for column in found if column != status]
    others = {column: coded for column, coded in rows.columns.items() if column not in sessions}
    return replace(rows, columns=others, sessions=rows.columns[sessions[0]].codes) if sessions else rows


def _may_name_sessions(name: str, keeps_time: bool) -> bool:
    names_sender = is_called(name, SENDER_NAMES) and not is_called(name, "devaddr")
    return is_called(name, SESSION_NAMES) or (keeps_time and not names_sender)


def _changes_for_good(coded: Column, links: np.ndarray, falls: np.ndarray) -> bool:
    """Whether a column mostly changes where the counter `falls`, and no link returns to an earlier value."""
    changes = moves_within(links, coded.codes) != 0
    if 2 * (changes & falls).sum() <= changes.sum():
        return False
    pairs = np.unique(links * len(coded.texts) + coded.codes)
    return len(pairs) == len(np.unique(links)) + changes.sum()


def one_named_sender(table: Rows, rows: Receptions, link: int | None) -> Receptions:
    """Refuses several senders, unless they are the links in the column `link`.

    Rows that name no sender, as acknowledgements do, are left out.
    """
    senders = [column for column in table.named(SENDER_NAMES) if column in rows.columns]
    if link in senders:
        return rows
    # A LoRaWAN device gets a new address when it rejoins, so its fixed name decides if there is one.
    fixed = [column for column in senders if is_called(table.names[column], "deveui|deviceid")]
    for column in fixed or senders:
        nameless = ~rows.columns[column].where(bool)
        if nameless.all():
            continue
        _refuse_second_sender(rows.columns[column], rows.lines, may_be_link=link is None)
        # Ping names no host where a reply is missing.
        if nameless.any() and table.format != PING_FORMAT:
            assume(f"leaving out {nameless.sum():,} row(s) in which {table.names[column]} is empty")
            rows = rows.without(nameless, "that name no sender")
    return rows


def _refuse_second_sender(senders: Column, lines: np.ndarray, may_be_link: bool) -> None:
    named = senders.where(bool)
    codes = senders.codes[named]
    others = codes != codes[0]
    if not others.any():
        return
    line = lines[named][others][0]
    first = senders.texts[codes[0]]
    second = senders.texts[codes[others][0]]
    raise Unsettled(
        f"line {line}: {senders.name} changes from {first} to {second}, and each sender has its own counter",
        *_ways_to_part(senders, may_be_link),
        otherwise="pick one with channel.where",
    )


def _ways_to_part(coded: Column, may_be_link: bool) -> list[Advice]:
    # A column that says TX or RX holds the sender's own lines too.
    values = [value for value in coded.commonest_first() if value]
    received = [value for value in values if not tells_of_no_arrival(value)] or values
    pick = Advice("to pick one", where={coded.name: received[0]})
    if not may_be_link or received != values:
        return [pick]
    link_each = Advice("for a link each", link=coded.name)
    # A value with a few stray rows is more likely something to leave out than a link.
    _, counts = np.unique(coded.codes, return_counts=True)
    return [link_each, pick] if counts.min() > counts.max() / 5 else [pick, link_each]


class _Disorder(NamedTuple):
    """How often a counter repeats, and how often it breaks: falls or leaps."""

    repeats: int
    breaks: int


def refuse_hidden_senders(table: Rows, rows: Receptions, link: int | None, status: int | None) -> None:
    """Refuses a log whose counter is in order only within the values of some column, of any name.

    The columns `link` and `status` are not suspected.
    """
    counters = -rows.counters if runs_backwards(rows.counters) else rows.counters
    links = rows.link_codes(link)
    moves = np.diff(counters)
    leap = LEAP * (np.median(moves[moves > 0]) if (moves > 0).any() else 1)
    merged = _disorder(counters, links, leap)
    if merged.repeats < FEW_REPEATS and merged.breaks == 0:
        return
    # Each sender needs a few rows, and each but the first must cause some of the disorder.
    most_senders = min(len(counters) / 5, sum(merged) + 1)
    suspects = []
    unexplained = []
    for column, coded in rows.columns.items():
        name = table.names[column]
        senders = len(np.unique(coded.codes))
        if column in (link, status) or is_called(name, SENDER_NAMES) or not 1 < senders <= most_senders:
            continue
        split = _disorder(counters, links * len(coded.texts) + coded.codes, leap)
        is_measurement = is_called(name, MEASURE_NAMES)
        # Two gateways' copies of a packet differ in every measurement, so repeats prove little there.
        has_repeats = merged.repeats >= FEW_REPEATS and not is_measurement
        explains_repeats = has_repeats and split.repeats <= (1 - EXPLAINED) * merged.repeats
        # A few doubled rows differ in any noisy column. Senders repeat about as often as the rarer ones send.
        repeats_often = merged.repeats >= 0.3 * (len(counters) - np.bincount(coded.codes).max())
        if (explains_repeats and repeats_often) or _explains_breaks(senders, merged, split, is_measurement):
            # The likeliest sorts first.
            suspects.append((is_measurement, sum(split), senders, column))
        elif explains_repeats and senders <= FEW_RECEIVERS:
            unexplained.append(coded)
    if suspects:
        coded = rows.columns[min(suspects)[-1]]
        values = some([value or '""' for value in coded.commonest_first()], 6)
        raise Unsettled(
            f"the counter runs separately for each value of {coded.name} ({values}), so these are "
            "several senders or receivers",
            *_ways_to_part(coded, may_be_link=link is None),
            Advice(f"if {coded.name} means nothing of the kind", ignore=(coded.name,)),
            otherwise="pick one with channel.where",
        )
    for coded in unexplained[:1]:
        assume(
            f"rows with the same counter differ in {coded.name}, which may name receivers. They count as one",
            *_ways_to_part(coded, may_be_link=link is None),
        )


def _disorder(counters: np.ndarray, groups: np.ndarray, leap: float) -> _Disorder:
    """The disorder that is left when each group of rows is taken by itself."""
    moves = moves_within(groups, counters)
    return _Disorder(repeats=int((moves == 0).sum()), breaks=int(((moves < 0) | (moves > leap)).sum()))


def _explains_breaks(senders: int, merged: _Disorder, split: _Disorder, is_measurement: bool) -> bool:
    if merged.breaks == 0 or (is_measurement and merged.breaks <= 2 * senders):
        return False
    allowed = (1 - EXPLAINED) * merged.breaks
    if merged.breaks > 4 * senders:
        # Each sender may wrap or restart once.
        allowed += senders
    return split.breaks <= allowed
