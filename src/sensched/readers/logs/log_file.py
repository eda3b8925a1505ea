"""Reads a packet log in any format, and says how it was understood."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, choice, listed
from sensched.readers.audit.stage import audited
from sensched.readers.logs.file_formats import open_rows
from sensched.readers.logs.layout_detection import find_layout
from sensched.readers.logs.ping import PING_FORMAT
from sensched.readers.logs.reception_layout import read_reception_layout
from sensched.readers.logs.results import LAYOUTS, RECEPTION, WIDE, Link, Reading
from sensched.readers.logs.settings import LogSettings
from sensched.readers.logs.wide_layout import read_wide_layout
from sensched.readers.tables.rows import Rows

log = logging.getLogger(__name__)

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
    settings = LogSettings(
        columns=_texts(columns),
        layout=layout,
        counter=counter,
        link=link,
        counter_bits=counter_bits,
        where=where or {},
        counter_step=counter_step,
        status=status,
        arrived=_texts(arrived),
        blank=blank,
        ignore=_texts(ignore),
        pattern=pattern,
        sheet=sheet,
    )
    return audited(path, _understand, settings, "channel").links


def common_slots(links: Sequence[Link]) -> np.ndarray:
    """Outcomes (slots, M) while all links were heard. Outside that, silence need not be loss."""
    start = max(link.first_slot for link in links)
    end = min(link.first_slot + len(link.outcomes) for link in links)
    if end <= start:
        raise InputError("the links were never heard at the same time: choose some with channel.columns")
    longest = max(len(link.outcomes) for link in links)
    if end - start < longest:
        log.warning("using the %d slots in which all links were heard, of up to %d", end - start, longest)
    columns = [link.outcomes[start - link.first_slot : end - link.first_slot] for link in links]
    return np.stack(columns, axis=1)


def _texts(given: Any) -> tuple[str, ...]:
    """A setting that may be None, one value or several."""
    return () if given is None else tuple(str(value) for value in listed(given))


def _understand(file: Path, settings: LogSettings) -> Reading:
    with open_rows(file, settings) as table:
        read = read_wide_layout if _layout(table, settings) == WIDE else read_reception_layout
        return read(table, settings)


def _layout(table: Rows, settings: LogSettings) -> str:
    if settings.layout:
        return choice("channel.layout", settings.layout, list(LAYOUTS))
    if settings.role_names or settings.pattern or table.format == PING_FORMAT:
        return RECEPTION
    return find_layout(table, settings.columns)
