"""Keeps rows that count apart from being merged: other senders, and downlinks."""

import logging
import re

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.received_rows import Coded, Receptions
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.vocabulary import MEASURE_NAMES, SENDER_NAMES, is_called, key

log = logging.getLogger(__name__)

UP, DOWN = re.compile(r"(.*[\W_]|.*data)?(up(link)?|ul)"), re.compile(r"(.*[\W_]|.*data)?(down(link)?|dl|dn)")
# A column counts as telling senders apart if it explains this share of the counter's disorder.
EXPLAINED = 0.8
LEAP = 100


def uplinks(table: Rows, rows: Receptions) -> Receptions:
    """Without the rows that some column calls downlinks."""
    for column, coded in rows.columns.items():
        ups, downs = (np.array([bool(way.fullmatch(key(one))) for one in coded.values]) for way in (UP, DOWN))
        if ups[coded.codes].any() and (down := downs[coded.codes]).any():
            log.warning(
                "leaving out %d downlink(s), by %s: they have a counter of their own",
                down.sum(),
                table.names[column],
            )
            return uplinks(table, rows.only(~down))
    return rows


def one_named_sender(table: Rows, rows: Receptions, link: int | None) -> Receptions:
    """Refuses several senders. Rows that name none, as acknowledgements do, are left out.

    A LoRaWAN device gets a new address when it rejoins, so its fixed name decides if there is one.
    """
    named = [column for column in table.named(SENDER_NAMES) if column in rows.columns]
    if link in named:
        return rows
    fixed = [column for column in named if is_called(table.names[column], "deveui|deviceid")]
    for column in fixed or named:
        coded, name = rows.columns[column], table.names[column]
        if not (known := ~coded.blank()).any():
            continue
        first = coded.codes[known][0]
        if (other := known & (coded.codes != first)).any():
            row, value = other.argmax(), coded.values[first]
            pick = f"+channel.where.{name}={value}"
            advice = (
                f"{pick} to pick one"
                if link is not None
                else f"channel.link={name} for a link each, or {pick}"
            )
            raise InputError(
                f"line {rows.lines[row]}: {name} changes from {value} to {coded.values[coded.codes[row]]}; "
                f"each sender has its own counter: add {advice}"
            )
        if table.format != "ping output" and not known.all():
            log.warning("leaving out %d row(s) in which %s is empty", (~known).sum(), name)
            rows = rows.only(known)
    return rows


def refuse_hidden_senders(table: Rows, rows: Receptions, link: int | None, status: int | None) -> None:
    """A column of any name tells senders apart if the counter is in order only within its values."""
    links = (
        np.zeros(len(rows.counters), np.int64) if link is None else rows.columns[link].codes.astype(np.int64)
    )
    counters = rows.counters if np.sign(np.diff(rows.counters)).sum() >= 0 else -rows.counters
    rises = (steps := np.diff(counters))[steps > 0]
    leap = LEAP * (np.median(rises) if rises.size else 1)
    repeats, breaks = _disorder(counters, links, leap)
    if repeats < 3 and not breaks:
        return
    suspects = []
    for column, coded in rows.columns.items():
        measure = is_called(table.names[column], MEASURE_NAMES)
        if column in (link, status) or is_called(table.names[column], SENDER_NAMES):
            continue
        if not 1 < (count := len(coded.present())) <= max(min(len(counters) / 5, repeats + breaks + 1), 1):
            continue
        split = _disorder(counters, links * len(coded.values) + coded.codes, leap)
        # Two gateways' copies of a packet differ in every measurement, so repeats alone prove little there.
        by_repeats = (
            repeats >= 3 and not measure and split[0] <= (1 - EXPLAINED) * repeats and _steady(coded, repeats)
        )
        by_breaks = breaks and split[1] <= (1 - EXPLAINED) * breaks + (count if breaks > 4 * count else 0)
        if by_repeats or (by_breaks and (not measure or breaks > 2 * count)):
            suspects.append((measure, sum(split), count, column))
    if suspects:
        raise _several(table.names[column := min(suspects)[-1]], rows.columns[column], link is None)


def _disorder(counters: np.ndarray, groups: np.ndarray, leap: float) -> tuple[int, int]:
    """Within groups: how often the counter repeats, and how often it falls or leaps."""
    order = np.argsort(groups, kind="stable")
    steps = np.diff(counters[order])[np.diff(groups[order]) == 0]
    return int((steps == 0).sum()), int(((steps < 0) | (steps > leap)).sum())


def _steady(coded: Coded, repeats: int) -> bool:
    """A few doubled rows differ in any noisy column.

    Senders repeat the counter about as often as the rarer ones send.
    """
    counts = np.bincount(coded.codes)
    return bool(repeats >= 0.3 * (counts.sum() - counts.max()))


def _several(name: str, coded: Coded, may_be_link: bool) -> InputError:
    counts = np.bincount(coded.codes)
    values = [coded.values[code] or '""' for code in np.argsort(-counts, kind="stable") if counts[code]]
    ways = [f"+channel.where.{name}={values[0]} to pick one", f"channel.link={name} for a link each"][
        : 1 + may_be_link
    ]
    # A value with a few stray rows is more likely something to leave out than a link.
    ways = ways[:: -1 if counts[counts > 0].min() > counts.max() / 5 else 1]
    return InputError(
        f"the counter runs separately for each value of {name} ({some(values, 6)}), so these are "
        f"several senders or receivers: add {', or '.join(ways)}; "
        f"if {name} means nothing of the kind, add channel.ignore=[{name}]"
    )
