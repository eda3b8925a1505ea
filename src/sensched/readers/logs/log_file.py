"""Reads a packet log, and says how it was understood. Its contents tell its format, and not its name."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, some
from sensched.readers.audit.cross_checks import Reading
from sensched.readers.audit.reader_warnings import Unsettled, assume
from sensched.readers.audit.stage import audited
from sensched.readers.logs.free_text import pattern_rows, refusal_of_prose
from sensched.readers.logs.interface import LAYOUTS, RECEPTION, WIDE, Link, LogSettings
from sensched.readers.logs.layout_detection import LooksLikeProse, find_layout
from sensched.readers.logs.ping import PING_FORMAT, is_ping, ping_rows
from sensched.readers.logs.reception_layout import read_reception_layout
from sensched.readers.logs.wide_layout import read_wide_layout
from sensched.readers.surveys.k7_rows import is_k7
from sensched.readers.tables.delimited import Table
from sensched.readers.tables.json_rows import is_json, record_rows
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import key
from sensched.readers.tables.workbooks import is_workbook, sheet_lines
from sensched.readers.text import START_BYTES, open_text, peek, reading

LOG_SETTINGS = tuple(field.name for field in fields(LogSettings))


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
    arguments = locals()
    settings = LogSettings(**{name: arguments[name] for name in LOG_SETTINGS})
    with reading(path) as file:
        return audited(file, file.name, _understand, settings, "channel")


def common_slots(links: Sequence[Link]) -> np.ndarray:
    """Outcomes (slots, M) while all links were heard. Outside that, silence need not be loss."""
    start = max(link.first_slot for link in links)
    end = min(link.first_slot + len(link.outcomes) for link in links)
    if end <= start:
        raise InputError("the links were never heard at the same time: choose some with channel.columns")
    longest = max(len(link.outcomes) for link in links)
    if end - start < longest:
        assume(f"using the {end - start} slots in which all links were heard, of up to {longest}")
    columns = [link.outcomes[start - link.first_slot : end - link.first_slot] for link in links]
    return np.stack(columns, axis=1)


def _understand(path: Path, settings: LogSettings) -> Reading[list[Link]]:
    with ExitStack() as open_files:
        table = _open_rows(path, settings, open_files)
        table.filters = {table.column(name): key(value) for name, value in _dotted(settings.where)}
        table.ignored = {table.column(name) for name in settings.ignore}
        try:
            layout = _layout(table, settings)
            found = (read_wide_layout if layout == WIDE else read_reception_layout)(table, settings)
        except InputError as refusal:
            # Words between spaces can pass for a table, until a cell makes no sense.
            if isinstance(refusal, LooksLikeProse) or (table.spaced and not isinstance(refusal, Unsettled)):
                raise refusal_of_prose(str(refusal), peek(path, START_BYTES)) from None
            raise
    links = [
        f"{link.name} ({len(link.outcomes):,} slots, delivery {link.outcomes.mean():.1%})"
        for link in found.result
    ]
    kind = f"{table.format}, {layout} layout ({LAYOUTS[layout]})"
    return found._replace(summary=f"{kind}, {found.summary}; {len(links)} link(s): {some(links)}")


def _dotted(where: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """On the command line, a dotted column name arrives as nested mappings."""
    for name, value in where.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", str(value)


def _layout(table: Rows, settings: LogSettings) -> str:
    if settings.layout:
        return choice("channel.layout", settings.layout, list(LAYOUTS))
    if settings.role_names or settings.pattern or table.format == PING_FORMAT:
        return RECEPTION
    return find_layout(table, settings.columns)


def _open_rows(path: Path, settings: LogSettings, open_files: ExitStack) -> Rows:
    # The names that the header should hold. In a reception log, `columns` are values instead.
    expected = settings.role_names or list(settings.columns)
    if is_workbook(path):
        table = Table(sheet_lines(path, settings.sheet), expected)
        table.format = "workbook"
        return table
    if settings.sheet is not None:
        raise InputError("channel.sheet is for a workbook, and this is none")
    start = peek(path, START_BYTES)
    if settings.pattern is not None:
        return pattern_rows(open_files.enter_context(open_text(path)), settings.pattern)
    if is_k7(start):
        raise InputError(
            "this is a K7 site survey and no packet log: use channel=survey with channel.gateway=NODE"
        )
    if is_json(start):
        return record_rows(path, start, expected)
    lines = open_files.enter_context(open_text(path))
    if is_ping(start):
        return ping_rows(lines)
    try:
        return Table(lines, expected)
    except InputError as error:
        raise refusal_of_prose(str(error), start) from None
