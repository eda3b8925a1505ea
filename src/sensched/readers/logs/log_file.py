"""Reads a packet log in any format, and says how it was understood."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, listed, some, tell, whole
from sensched.readers.k7 import is_k7
from sensched.readers.logs.free_text import PING, pattern_advice, pattern_rows, ping_rows
from sensched.readers.logs.layout_detection import find_layout
from sensched.readers.logs.reception_layout import Hints, understand_receptions
from sensched.readers.logs.results import Link
from sensched.readers.logs.wide_layout import understand_wide
from sensched.readers.tables.delimited import Rows, Table
from sensched.readers.tables.json_rows import record_rows
from sensched.readers.tables.vocabulary import key
from sensched.readers.tables.workbooks import is_workbook, sheet_lines
from sensched.readers.text import open_text, peek, reading

log = logging.getLogger(__name__)

LOG_SETTINGS = (
    *("columns", "layout", "counter", "link", "counter_bits", "where", "counter_step"),
    *("status", "arrived", "blank", "ignore", "pattern", "sheet"),
)


def read_log(
    path: str | Path,
    columns: Sequence[Any] | str | None = None,
    layout: str | None = None,
    counter: str | int | None = None,
    link: str | int | None = None,
    counter_bits: int | None = None,
    where: Mapping[str, Any] | None = None,
    counter_step: int | None = None,
    status: str | int | None = None,
    arrived: Any = None,
    blank: str | None = None,
    ignore: Any = None,
    pattern: str | None = None,
    sheet: str | None = None,
) -> list[Link]:
    """Read a packet log, and print one line on standard error that says how it was understood.

    What the file leaves open raises an `InputError` that names the argument to add.

    Args:
        path: a table, JSON, JSON Lines, .xlsx, the output of ping, or any text with a `pattern`.
        columns: the links to use; None is all.
        layout: "wide" for a row for each slot, or "reception" for a row for each packet.
        counter, link, status: the columns with those roles. Without a header they count from 1.
        counter_bits: the counter's width, or 0 if it never wraps.
        where: keeps only the rows with these values in these columns.
        counter_step: how far the counter moves for each packet.
        arrived: the values of a status that mean an arrival.
        blank: "zero" or "skip", for rows whose counter is empty.
        ignore: columns that play no role.
        pattern: a regular expression whose named groups are the columns.
        sheet: the sheet of a workbook.

    Returns:
        For each link its `name`, its `first_slot`, and `outcomes` that are true where a packet arrived.
    """
    wanted = [str(name) for name in _given(columns)]
    if len({key(name) for name in wanted}) < len(wanted):
        raise InputError("channel.columns names a link twice")
    if counter_bits is not None and whole("channel.counter_bits", counter_bits, 0) > 60:
        raise InputError("channel.counter_bits must be at most 60")
    if not isinstance(where or {}, Mapping):
        raise InputError("channel.where must map column names to values")
    step = None if counter_step is None else whole("channel.counter_step", counter_step)
    blank = None if blank is None else choice("channel.blank", blank, ("zero", "skip"))
    hints = Hints(counter, link, status, _given(arrived), counter_bits, step, blank)
    roles = [str(name) for name in (counter, link, status) if name is not None]
    with reading(path) as file, ExitStack() as stack:
        table = _rows(file, stack, roles or wanted, pattern, sheet)
        table.filters = {table.column(name): key(str(value)) for name, value in _dotted(where or {})}
        table.ignored = {table.column(str(name)) for name in _given(ignore)}
        layout = layout or (
            "reception" if roles or pattern or table.format == "ping output" else find_layout(table, wanted)
        )
        if choice("channel.layout", layout, ("wide", "reception")) == "wide":
            (links, how), rows = understand_wide(table, wanted, hints.arrived), "a row for each slot"
        else:
            (links, how), rows = understand_receptions(table, wanted, hints), "a row for each packet"
            _warn_of_odd_links(links, sure=counter is not None or "status" in how)
    found = [f"{one.name} ({len(one.outcomes):,} slots, delivery {one.outcomes.mean():.1%})" for one in links]
    tell(
        f"read {Path(path).name}: {table.format}, {layout} layout ({rows}), {how}; {len(links)} "
        f"link(s): {some(found)}"
    )
    return links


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


def _rows(path: Path, stack: ExitStack, expected: list[str], pattern: str | None, sheet: str | None) -> Rows:
    """The format is told by the contents, since names say little."""
    if is_workbook(path):
        table = Table(sheet_lines(path, sheet), expected)
        table.format = "workbook"
        return table
    if sheet is not None:
        raise InputError("channel.sheet is for a workbook, and this is none")
    start = peek(path, 2**16)
    if pattern is not None:
        return pattern_rows(stack.enter_context(open_text(path)), pattern)
    if is_k7(start):
        raise InputError(
            "this is a K7 site survey and no packet log: use channel=survey with channel.gateway=NODE"
        )
    if "".join(start[:200].split()).startswith(('{"', "[{", "[]")):
        return record_rows(path, start, expected)
    text = stack.enter_context(open_text(path))
    if PING.search(start.replace("\r", "\n")):
        return ping_rows(text)
    try:
        return Table(text, expected)
    except InputError as error:
        raise InputError(f"{error}. If this is free text, add {pattern_advice(start)}") from None


def _warn_of_odd_links(links: list[Link], sure: bool) -> None:
    if rare := [link.name for link in links if link.outcomes.sum() <= 2 and len(links) > 1]:
        log.warning(
            "heard only once or twice, which may be a misspelt name: %s; choose links with channel.columns",
            some(rare),
        )
    if not sure and all(link.outcomes.all() and len(link.outcomes) > 30 for link in links):
        log.warning(
            "the counter has no gaps; if it only numbers the rows, name the sender's own with channel.counter"
        )


def _given(value: Any) -> list[Any]:
    return [] if value is None else listed(value)


def _dotted(where: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """On the command line, a dotted column name arrives as nested mappings."""
    for name, value in where.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
