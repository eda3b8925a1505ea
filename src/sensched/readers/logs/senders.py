"""Keeps rows that count apart from being merged: other senders, and downlinks."""

import re
from typing import NamedTuple

import numpy as np

from sensched.checks import some
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.free_text import tells_of_no_arrival
from sensched.readers.logs.ping import PING_FORMAT
from sensched.readers.logs.received_rows import Coded, Receptions
from sensched.readers.logs.sender_counter import runs_backwards
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import MEASURE_NAMES, SENDER_NAMES, is_called, key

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
    for column, coded in rows.columns.items():
        down = _says(coded, DOWN)
        if down.any() and _says(coded, UP).any():
            reason = f"that {table.names[column]} calls downlinks"
            assume(f"leaving out {down.sum():,} row(s) {reason}: they have a counter of their own")
            return uplinks(table, rows.without(down, reason))
    return rows


def _says(coded: Coded, direction: re.Pattern[str]) -> np.ndarray:
    """For each row, whether its cell names this direction."""
    return np.array([bool(direction.fullmatch(key(value))) for value in coded.values])[coded.codes]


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
        name = table.names[column]
        nameless = rows.columns[column].blank()
        if nameless.all():
            continue
        _refuse_second_sender(name, rows.columns[column], rows.lines, may_be_link=link is None)
        # Ping names no host where a reply is missing.
        if nameless.any() and table.format != PING_FORMAT:
            assume(f"leaving out {nameless.sum():,} row(s) in which {name} is empty")
            rows = rows.without(nameless, "that name no sender")
    return rows


def _refuse_second_sender(name: str, senders: Coded, lines: np.ndarray, may_be_link: bool) -> None:
    named = ~senders.blank()
    first_code = senders.codes[named][0]
    others = named & (senders.codes != first_code)
    if not others.any():
        return
    row = others.argmax()
    first = senders.values[first_code]
    second = senders.values[senders.codes[row]]
    raise Unsettled(
        f"line {lines[row]}: {name} changes from {first} to {second}, and each sender has its own counter",
        *_ways_to_part(name, senders, may_be_link),
        otherwise="pick one with channel.where",
    )


def _ways_to_part(name: str, coded: Coded, may_be_link: bool) -> list[Advice]:
    # A column that says TX or RX holds the sender's own lines too.
    values = [value for value in coded.commonest_first() if value]
    received = [value for value in values if not tells_of_no_arrival(value)] or values
    pick = Advice("to pick one", where={name: received[0]})
    if not may_be_link or received != values:
        return [pick]
    link_each = Advice("for a link each", link=name)
    # A value with a few stray rows is more likely something to leave out than a link.
    _, counts = np.unique(coded.codes, return_counts=True)
    return [link_each, pick] if counts.min() > counts.max() / 5 else [pick, link_each]


class _Disorder(NamedTuple):
    """How often a counter repeats, and how often it breaks: falls or leaps."""

    repeats: int
    breaks: int


class _Suspect(NamedTuple):
    """A column that may tell senders apart. The likeliest sorts first."""

    is_measurement: bool
    disorder_left: int
    senders: int
    column: int


def refuse_hidden_senders(table: Rows, rows: Receptions, link: int | None, status: int | None) -> None:
    """Refuses a log whose counter is in order only within the values of some column, of any name.

    The columns `link` and `status` are not suspected.
    """
    counters = -rows.counters if runs_backwards(rows.counters) else rows.counters
    links = np.zeros_like(counters) if link is None else rows.columns[link].codes.astype(np.int64)
    leap = LEAP * _usual_rise(counters)
    merged = _disorder(counters, links, leap)
    if merged.repeats < FEW_REPEATS and merged.breaks == 0:
        return
    # Each sender needs a few rows, and each but the first must cause some of the disorder.
    most_senders = min(len(counters) / 5, sum(merged) + 1)
    suspects = []
    unexplained = []
    for column, coded in rows.columns.items():
        name = table.names[column]
        senders = len(coded.present())
        if column in (link, status) or is_called(name, SENDER_NAMES) or not 1 < senders <= most_senders:
            continue
        split = _disorder(counters, links * len(coded.values) + coded.codes, leap)
        is_measurement = is_called(name, MEASURE_NAMES)
        # Two gateways' copies of a packet differ in every measurement, so repeats prove little there.
        by_repeats = not is_measurement and _explains_repeats(coded, merged, split)
        if by_repeats or _explains_breaks(senders, merged, split, is_measurement):
            suspects.append(_Suspect(is_measurement, sum(split), senders, column))
        elif not is_measurement and senders <= FEW_RECEIVERS and _explains_most_repeats(merged, split):
            unexplained.append(column)
    if suspects:
        column = min(suspects).column
        raise _several_senders(table.names[column], rows.columns[column], may_be_link=link is None)
    for column in unexplained[:1]:
        name = table.names[column]
        assume(
            f"rows with the same counter differ in {name}, which may name receivers. They count as one",
            *_ways_to_part(name, rows.columns[column], may_be_link=link is None),
        )


def _usual_rise(counters: np.ndarray) -> float:
    moves = np.diff(counters)
    rises = moves[moves > 0]
    return float(np.median(rises)) if rises.size else 1


def _disorder(counters: np.ndarray, groups: np.ndarray, leap: float) -> _Disorder:
    """The disorder that is left when each group of rows is taken by itself."""
    order = np.argsort(groups, kind="stable")
    same_group = np.diff(groups[order]) == 0
    moves = np.diff(counters[order])[same_group]
    return _Disorder(repeats=int((moves == 0).sum()), breaks=int(((moves < 0) | (moves > leap)).sum()))


def _explains_most_repeats(merged: _Disorder, split: _Disorder) -> bool:
    return merged.repeats >= FEW_REPEATS and split.repeats <= (1 - EXPLAINED) * merged.repeats


def _explains_repeats(coded: Coded, merged: _Disorder, split: _Disorder) -> bool:
    if not _explains_most_repeats(merged, split):
        return False
    # A few doubled rows differ in any noisy column. Senders repeat about as often as the rarer ones send.
    counts = np.bincount(coded.codes)
    rarer_rows = counts.sum() - counts.max()
    return bool(merged.repeats >= 0.3 * rarer_rows)


def _explains_breaks(senders: int, merged: _Disorder, split: _Disorder, is_measurement: bool) -> bool:
    if merged.breaks == 0 or (is_measurement and merged.breaks <= 2 * senders):
        return False
    allowed = (1 - EXPLAINED) * merged.breaks
    if merged.breaks > 4 * senders:
        # Each sender may wrap or restart once.
        allowed += senders
    return split.breaks <= allowed


def _several_senders(name: str, coded: Coded, may_be_link: bool) -> Unsettled:
    values = [value or '""' for value in coded.commonest_first()]
    return Unsettled(
        f"the counter runs separately for each value of {name} ({some(values, 6)}), so these are "
        "several senders or receivers",
        *_ways_to_part(name, coded, may_be_link),
        Advice(f"if {name} means nothing of the kind", ignore=(name,)),
        otherwise="pick one with channel.where",
    )
