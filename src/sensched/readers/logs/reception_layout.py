"""Reception logs: a row for each received packet, the losses being gaps in a counter."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.counters import SHORT_GAP, to_slots
from sensched.readers.logs.received_rows import BLANK, UNREADABLE, Coded, Receptions, gather
from sensched.readers.logs.results import Link
from sensched.readers.logs.senders import one_named_sender, refuse_hidden_senders, uplinks
from sensched.readers.logs.statuses import Meaning
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import (
    CHECKSUM_NAMES,
    CODE_NAMES,
    COUNTER_NAMES,
    FRAME_NAMES,
    LINK_NAMES,
    LOSS_NAMES,
    SENDER_NAMES,
    STATUS_NAMES,
    TIME_NAMES,
    is_called,
    key,
    outcome,
)

log = logging.getLogger(__name__)

MAX_CELLS = 500_000_000
MAX_STATUSES = 12


@dataclass(frozen=True)
class Hints:
    """What the user has said about a reception log. conf/channel/trace.yaml explains each."""

    counter: Any = None
    link: Any = None
    status: Any = None
    arrived: Sequence[Any] = ()
    counter_bits: int | None = None
    counter_step: int | None = None
    blank: str | None = None


def read_receptions(
    table: Rows, wanted: list[str], counter: str | None, link: str | None, bits: int | None
) -> list[Link]:
    return understand_receptions(table, wanted, Hints(counter, link, counter_bits=bits))[0]


def counter_columns(table: Rows) -> list[int]:
    """Those that may count packets, by their names. tshark's frame.number counts the rows of a capture."""
    found = table.named(COUNTER_NAMES) or table.named(FRAME_NAMES)
    return [column for column in found if table.names[column] != "frame.number"]


def understand_receptions(table: Rows, wanted: list[str], hints: Hints) -> tuple[list[Link], str]:
    """The links, and a few words on how they were found."""
    counter = _role(table, "counter", hints.counter, counter_columns(table))
    if counter is None:
        raise InputError(f"name the counter with channel.counter; the columns are {some(table.names, 40)}")
    link = _role(table, "link", hints.link, table.named(LINK_NAMES))
    status = _role(table, "status", hints.status, _status_columns(table, bool(hints.arrived)))
    checksum = status is not None and is_called(table.names[status], CHECKSUM_NAMES)
    needed = [column for column in (link, status, *table.named(SENDER_NAMES)) if column is not None]
    rows = uplinks(table, gather(table, counter, _time_columns(table, counter), needed, lenient=checksum))
    meaning = None if status is None else _meaning(table, rows, status, hints.arrived)
    if meaning and status is not None and checksum:
        rows = rows.only(_believable(rows, _arrivals(rows.columns[status], meaning), needed, status))
    rows = one_named_sender(table, _counted(table, rows, counter, link, hints.blank), link)
    refuse_hidden_senders(table, rows, link, status)
    arrived = (
        _arrivals(rows.columns[status], meaning)
        if meaning and status is not None
        else np.ones(len(rows.lines), bool)
    )
    links, step = _links(table, rows, link, arrived, wanted, hints)
    if link is None and meaning and table.format != "ping output" and len(links[0].outcomes) == len(arrived):
        links = [links[0]._replace(name=meaning.name)]
    how = f"counter {table.names[counter]}" + f" in steps of {step}" * (step > 1)
    how += ("" if link is None else f", links by {table.names[link]}") + (
        f", status {meaning.describe()}" if meaning else ""
    )
    return links, how


def _role(table: Rows, setting: str, given: Any, found: list[int]) -> int | None:
    """The column that the user gave for a role, or else the only one whose name fits it."""
    if given is not None:
        return table.column(str(given))
    if len(found) > 1 and table.sparse:
        # The other kinds of record, such as downlinks and joins, have fields of the same name.
        most = max(len(table.cells(column)) for column in found)
        found = [
            one
            for one in found
            if 2 * len(table.cells(one)) > most and "downlink" not in table.names[one].lower()
        ]
    if len(found) > 1:
        names = [table.names[column] for column in found]
        raise InputError(f"choose one of {', '.join(names)}, as with channel.{setting}={names[0]}")
    return found[0] if found else None


def _status_columns(table: Rows, explained: bool) -> list[int]:
    """Those named like a status, unless they hold a checksum itself or a count."""
    found = []
    for column in table.named(f"{STATUS_NAMES}|replystatus"):
        name, values = table.names[column], {key(cell) for cell in table.cells(column)}
        known = values and all(outcome(value) is not None for value in values)
        coded = is_called(name, f"{CODE_NAMES}|{CHECKSUM_NAMES}") and len(values) <= MAX_STATUSES
        # A flag among a sensor's own readings is about the sensor.
        if (known or coded or explained) and not any(
            part in name.lower() for part in ("payload.", "object.")
        ):
            found.append(column)
    return found


def _time_columns(table: Rows, counter: int) -> list[int]:
    """A timestamp, or a date and a time of day. Without such names, a column of dates."""
    named = [
        column
        for column in table.named(TIME_NAMES)
        if 10 * len(table.cells(column)) >= 9 * len(table.sample) > 0
    ]
    clocks = [
        column
        for column in range(len(table.names))
        if column not in table.ignored and all(":" in cell for cell in table.cells(column))
    ]
    for column in (*[one for one in named if one in clocks], *named, *clocks):
        if column != counter and (cells := table.cells(column)) and parse_times(cells) is not None:
            return [*table.named("date|datum")[:1], column] if ":" in cells[0][:3] else [column]
    return []


def _meaning(table: Rows, rows: Receptions, status: int, arrived: Sequence[Any]) -> Meaning | None:
    """None if the column turns out to say nothing of arrivals."""
    coded, name = rows.columns[status], table.names[status]
    meaning, counts = Meaning(name, arrived), np.bincount(coded.codes)
    present = [coded.values[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
    if not arrived and len(present) == 1 and (meaning(present[0]) is None or present[0] == "0"):
        return None
    counted = np.bincount(coded.codes[rows.counters != BLANK], minlength=len(counts))
    if unknown := [value for value, count in zip(coded.values, counted) if count and meaning(value) is None]:
        good = next((value for value in present if meaning(value)), present[0])
        raise InputError(
            f"{name} holds {some([repr(value) for value in unknown], 6)}, which may or may not "
            f"be arrivals: add channel.arrived={good} "
            f"with the values that are, or channel.ignore=[{name}] if every row is one"
        )
    failed, after_gap = ~_arrivals(coded, meaning), np.diff(rows.counters, prepend=rows.counters[0]) > 1
    if is_called(name, LOSS_NAMES) and not arrived and failed.any() and after_gap[failed].all():
        # It counts the packets that were lost before each row.
        return None
    meaning.warn_if_doubtful()
    return meaning


def _arrivals(status: Coded, meaning: Meaning) -> np.ndarray:
    return np.array([bool(meaning(value)) for value in status.values])[status.codes]


def _believable(rows: Receptions, intact: np.ndarray, named: list[int], status: int) -> np.ndarray:
    """The intact rows, and the corrupt ones whose counter and names may still be right."""
    if not intact.any():
        raise InputError("no packet passed its checksum; if that is misread, add channel.arrived")
    good = np.flatnonzero(intact)
    nearest = good[np.searchsorted(good, np.arange(len(intact))).clip(max=len(good) - 1)]
    kept = (np.abs(rows.counters - rows.counters[nearest]) <= SHORT_GAP) & (rows.counters >= 0)
    for column in set(named) - {status}:
        kept &= np.isin(rows.columns[column].codes, rows.columns[column].codes[intact])
    # Between two arrivals a corrupt row adds nothing, and its counter could only mislead.
    return intact | (kept & ((np.arange(len(intact)) < good[0]) | (np.arange(len(intact)) > good[-1])))


def _counted(table: Rows, rows: Receptions, counter: int, link: int | None, blank: str | None) -> Receptions:
    """The rows that have a counter and a link. Some formats write a counter of zero as nothing."""
    if link is not None and (nameless := rows.columns[link].blank()).any():
        if not table.sparse:
            raise InputError(
                f"line {rows.lines[nameless][0]}: the cell of {table.names[link]} is empty, but "
                "must name a link"
            )
        rows = rows.only(~nameless)
    counters = rows.counters
    if (bad := counters == UNREADABLE).any():
        raise InputError(
            f"line {rows.lines[bad][0]}: the cell of {table.names[counter]} must be a whole number"
        )
    if not (known := np.flatnonzero(counters != BLANK)).size:
        raise InputError(f"no row has a value of {table.names[counter]}")
    if (empty := np.flatnonzero(counters == BLANK)).size:
        zero = (
            _look_like_zero(counters, known, empty) if blank is None else np.full(len(empty), blank == "zero")
        )
        if blank is None and not table.sparse and not zero.all():
            # Under the last row, it is a row of totals without a label.
            if (unclear := empty[~zero & (empty < known[-1])]).size:
                raise InputError(
                    f"line {rows.lines[unclear[0]]}: the cell of {table.names[counter]} is empty: add "
                    "channel.blank=skip to leave such rows out, or channel.blank=zero"
                )
            log.warning(
                "leaving out line %d, where %s is empty", rows.lines[empty[~zero][0]], table.names[counter]
            )
        counters[empty[zero]] = 0
    return rows.only(counters >= 0)


def _look_like_zero(counters: np.ndarray, known: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Where the counter begins or falls next to the blank, in a log that never writes 0."""
    values, places = counters[known], np.searchsorted(known, empty)
    if np.sign(np.diff(values)).sum() < 0:
        values, places = values[::-1], len(values) - places
    before, after = np.append(np.inf, values)[places], np.append(values, np.inf)[places]
    return (after < before) & (after <= max(SHORT_GAP, np.diff(values).max(initial=0))) & (values.min() > 0)


def _links(
    table: Rows, rows: Receptions, link: int | None, arrived: np.ndarray, wanted: list[str], hints: Hints
) -> tuple[list[Link], int]:
    coded = Coded(np.zeros(len(arrived), np.int32), ["link"]) if link is None else rows.columns[link]
    order = np.argsort(coded.codes, kind="stable")
    members = dict(zip(coded.present(), np.split(order, np.flatnonzero(np.diff(coded.codes[order])) + 1)))
    chosen = _chosen({key(coded.values[code]): code for code in members}, wanted, coded.values)
    counters, slots, step = rows.counters, np.zeros_like(rows.counters), 1
    needs_times = rows.stamps and (counters.max() < 2**16 or len(set(np.sign(np.diff(counters))) - {0}) > 1)
    times = parse_times(rows.stamps) if needs_times else None
    apart = link is not None and _count_apart(table, rows, link, list(members.values()))
    for own in [members[code] for code in chosen] if apart else [np.arange(len(slots))]:
        clock = None if times is None else times[rows.times[own]]
        slots[own], restarted, step = to_slots(
            counters[own], rows.lines[own], hints.counter_bits, hints.counter_step, clock
        )
        if apart and restarted and len(chosen) > 1:
            raise InputError(
                "links whose counters restart cannot be lined up: choose one with channel.columns"
            )
    # Where each record lists all receivers, one that is missing from it has missed the packet.
    spans = [slots if table.whole_frames and not apart else slots[members[code]] for code in chosen]
    if (cells := sum(int(np.ptp(span)) + 1 for span in spans)) > MAX_CELLS:
        raise InputError(f"too large: the counters span {cells:,} packets, and the limit is {MAX_CELLS:,}")
    heard = [slots[members[code]][arrived[members[code]]] for code in chosen]
    return [_link(coded.values[code], span, own) for code, span, own in zip(chosen, spans, heard)], step


def _chosen(numbers: dict[str, int], wanted: list[str], names: list[str]) -> list[int]:
    """A long id may be given by its beginning."""
    chosen = []
    for name in wanted:
        begun = [own for own in numbers if len(name) >= 6 and own.startswith(key(name))]
        if key(name) not in numbers and len(begun) != 1:
            raise InputError(
                f"there is no column or link {name}; the links are "
                f"{some([names[n] for n in numbers.values()], 20)}"
            )
        chosen.append(numbers[key(name) if key(name) in numbers else begun[0]])
    return chosen or [numbers[name] for name in sorted(numbers)]


def _count_apart(table: Rows, rows: Receptions, link: int, members: list[np.ndarray]) -> bool:
    """Receivers of one sender share its counter. Senders, and rows sorted by link, count apart."""
    if is_called(table.names[link], SENDER_NAMES) or np.count_nonzero(
        np.diff(rows.columns[link].codes)
    ) < len(members):
        return True

    def turns(counters: np.ndarray) -> int:
        steps = np.diff(counters)
        return int(min((steps < 0).sum(), (steps > 0).sum()))

    return turns(rows.counters) > 4 + 2 * sum(turns(rows.counters[own]) for own in members)


def _link(name: str, span: np.ndarray, heard: np.ndarray) -> Link:
    outcomes = np.zeros(np.ptp(span) + 1, bool)
    outcomes[heard - span.min()] = True
    return Link(name, int(span.min()), outcomes)
