"""Reads a packet log: tells its layout, and reads wide tables, which have a column for each link."""

import logging
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, whole
from sensched.files.receptions import (
    COUNTER_NAMES,
    FRAME_NAMES,
    LINK_NAMES,
    SENDER_NAMES,
    Link,
    read_receptions,
)
from sensched.files.tables import Table, key, outcome
from sensched.files.text import open_text, reading

log = logging.getLogger(__name__)

INDEX_NAMES = FRAME_NAMES + r"|slot|index|id|k|n|t|step|sample|time(stamp)?|date(time)?"


def read_log(
    path: str | Path,
    columns: Sequence[Any] | str | None = None,
    layout: str | None = None,
    counter: str | None = None,
    link: str | None = None,
    counter_bits: int | None = None,
    where: Mapping[str, Any] | None = None,
) -> list[Link]:
    """The links of a log. conf/channel/trace.yaml explains the arguments."""
    wanted = [
        str(name)
        for name in (columns if isinstance(columns, list | tuple) else [columns])
        if name is not None
    ]
    if len({key(name) for name in wanted}) < len(wanted):
        raise InputError("channel.columns names a link twice")
    if counter_bits is not None and whole("channel.counter_bits", counter_bits, 0) > 60:
        raise InputError("channel.counter_bits must be at most 60")
    if not isinstance(where or {}, Mapping):
        raise InputError("channel.where must map column names to values")
    with reading(path) as file, open_text(file) as text:
        table = Table(text, [str(counter)] if counter else wanted)
        table.filters = {table.column(str(name)): key(str(value)) for name, value in (where or {}).items()}
        layout = layout or ("reception" if counter or link else _layout(table, wanted))
        if choice("channel.layout", layout, ("wide", "reception")) == "wide":
            return _read_wide(table, wanted)
        return read_receptions(table, wanted, counter, link, counter_bits)


def common_slots(links: Sequence[Link]) -> np.ndarray:
    """Outcomes (slots, M) while all links were heard. Outside that, silence need not be loss."""
    start = max(link.first_slot for link in links)
    end = min(link.first_slot + len(link.outcomes) for link in links)
    if end <= start:
        raise InputError("the links were never heard at the same time: choose some with channel.columns")
    if end - start < (longest := max(len(link.outcomes) for link in links)):
        log.warning("using the %d slots in which all links were heard, of up to %d", end - start, longest)
    return np.stack(
        [link.outcomes[start - link.first_slot : end - link.first_slot] for link in links], axis=1
    )


def _outcome_columns(table: Table) -> list[int]:
    """Those that mostly hold outcomes: a bad cell is then reported, and does not hide its column."""
    counting, found = table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}"), []
    for column in (column for column, name in enumerate(table.names) if name):
        valid = [outcome(row[column]) is not None for row in table.sample if row[column].strip()]
        if (valid and all(valid)) if column in counting else 2 * sum(valid) >= len(valid):
            found.append(column)
    return found


def _layout(table: Table, wanted: list[str]) -> str:
    outcomes = [column for column in _outcome_columns(table) if any(row[column] for row in table.sample)]
    if wanted and all(table.find(name) is not None for name in wanted):
        return "wide"
    if not table.named(COUNTER_NAMES) and (outcomes or not table.named(FRAME_NAMES)):
        return "wide"
    losses = [column for column in outcomes if any(outcome(row[column]) is False for row in table.sample)]
    has_links = bool(set(table.named(f"{LINK_NAMES}|{SENDER_NAMES}")) - set(outcomes))
    if not outcomes or (has_links and not losses):
        return "reception"
    if losses and len(outcomes) + len(table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}")) == len(table.names):
        return "wide"
    raise InputError(
        f"it has a counter, but {table.names[(losses or outcomes)[0]]} also looks like outcomes: name "
        "the outcome columns with channel.columns, or add channel.layout=reception if each row is an arrival"
    )


def _read_wide(table: Table, wanted: list[str]) -> list[Link]:
    columns = [table.column(name) for name in wanted] or _outcome_columns(table)
    if not columns:
        raise InputError(
            f"none of the columns {', '.join(table.names)} holds 0/1, true/false or ok/lost; "
            "if each row is a received packet, name its counter with channel.counter"
        )
    pick, cells = itemgetter(*columns), bytearray()
    known: dict[Any, bytes] = {}
    for row in table:
        if (parsed := known.get(picked := pick(row))) is None:
            values = [outcome(row[column]) for column in columns]
            if None in values:
                if table.is_filler(row):
                    continue
                raise table.bad_cell(row, columns[values.index(None)], "0/1, true/false or ok/lost")
            parsed = bytes(map(bool, values))
            if len(known) < 100_000:
                known[picked] = parsed
        cells += parsed
        last = row
    if not cells:
        raise InputError("it has no rows of outcomes")
    outcomes = np.frombuffer(cells, bool).reshape(-1, len(columns))
    _warn_of_gaps(table, last, len(outcomes))
    return [Link(table.names[column], 0, link) for column, link in zip(columns, outcomes.T)]


def _warn_of_gaps(table: Table, last: list[str], rows: int) -> None:
    """A missing row of a wide table is no loss, but the user should know that it is missing."""
    for column in table.named(f"{COUNTER_NAMES}|{FRAME_NAMES}|slot") if not table.filters else []:
        start, end = table.sample[0][column].strip(), last[column].strip()
        if start.isdecimal() and end.isdecimal() and int(end) - int(start) + 1 != rows:
            message = "%s runs from %s to %s over %d rows; each row is taken as the next slot"
            log.warning(message, table.names[column], start, end, rows)
