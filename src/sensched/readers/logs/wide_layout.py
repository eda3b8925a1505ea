"""Wide tables: a row for each slot, and a column of outcomes for each link."""

import logging
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.layout_detection import measured_columns, outcome_columns
from sensched.readers.logs.results import Link
from sensched.readers.logs.statuses import Meaning
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.vocabulary import (
    COUNTER_NAMES,
    FLAG_NAMES,
    FRAME_NAMES,
    INDEX_NAMES,
    LINK_NAMES,
    SENDER_NAMES,
    STATUS_NAMES,
    is_called,
    is_number,
    key,
    outcome,
)

log = logging.getLogger(__name__)


def understand_wide(table: Rows, wanted: list[str], arrived: Sequence[Any]) -> tuple[list[Link], str]:
    """The links, and a few words on how they were found."""
    columns = [table.column(name) for name in wanted] or outcome_columns(table)
    if not columns:
        raise InputError(
            f"none of the columns {some(table.names, 40)} is a link with 0/1, true/false or ok/lost: name "
            "the links with channel.columns or, if each row is a received packet, its counter "
            "with channel.counter"
        )
    meanings = [Meaning(table.names[column], arrived) for column in columns]
    outcomes, last = _outcomes(table, columns, meanings)
    _warn_of_gaps(table, last, len(outcomes))
    if not wanted:
        _check_evidence(table, columns, outcomes, last)
    for meaning in meanings:
        meaning.warn_if_doubtful()
    links = [Link(table.names[column], 0, link) for column, link in zip(columns, outcomes.T)]
    marked = [meaning.describe() for meaning in meanings if meaning.describe() != meaning.name]
    return links, ", ".join(["no counter", *marked])


def _outcomes(table: Rows, columns: list[int], meanings: list[Meaning]) -> tuple[np.ndarray, list[str]]:
    """(slots, links), and the last row."""
    owners = [column for column in table.named(f"{LINK_NAMES}|{SENDER_NAMES}") if column not in columns]
    indices = [column for column in table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}") if column not in columns][
        :1
    ]
    pick, cells, first, last, totals = itemgetter(*columns, *owners), bytearray(), None, [], None
    known: dict[Any, bytes] = {}
    label = 0 if 0 not in columns else None
    for row in table:
        # Totals of 0 or 1 would pass for outcomes, so a row with a label is always looked at.
        if label is not None and not row[label][:1].isdigit() and table.is_filler(row):
            continue
        if (parsed := known.get(picked := pick(row))) is None:
            values = [meaning(row[column]) for column, meaning in zip(columns, meanings)]
            if table.is_filler(row):
                continue
            if None in values:
                error = table.bad_cell(row, columns[values.index(None)], "0/1, true/false or ok/lost")
                if (
                    totals
                    or not indices
                    or row[indices[0]].strip()
                    or not all(is_number(row[one]) for one in columns)
                ):
                    raise totals or error
                # Numbers without a slot are totals, if no outcomes follow.
                totals = error
                continue
            _check_owner(table, first := first or row, row, owners)
            parsed = bytes(map(bool, values))
            if len(known) < 100_000:
                known[picked] = parsed
        if totals:
            raise totals
        cells += parsed
        last = row
    if not cells:
        raise InputError("it has no rows of outcomes")
    return np.frombuffer(cells, bool).reshape(-1, len(columns)), last


def _check_owner(table: Rows, first: list[str], row: list[str], owners: list[int]) -> None:
    for column in owners:
        if key(row[column]) != key(first[column]):
            name, value = table.names[column], first[column].strip()
            raise InputError(
                f"line {table.line}: {name} changes from {value} to {row[column]}, so the rows "
                "are not the slots of "
                f"one link: add +channel.where.{name}={value}, or channel.counter and channel.link={name}"
            )


def _check_evidence(table: Rows, columns: list[int], outcomes: np.ndarray, last: list[str]) -> None:
    """Zeros and ones alone make no link. Beside measurements, or if they never change, there is doubt."""
    plain = [
        (table.names[column], link)
        for column, link in zip(columns, outcomes.T)
        if all(map(is_number, table.cells(column)))
        and not is_called(table.names[column], f"{STATUS_NAMES}|(gw|link|ch).*")
    ]
    constant, measured = (
        [name for name, link in plain if link.all() or not link.any()],
        measured_columns(table),
    )
    others = ",".join(table.names[column] for column in columns if table.names[column] not in constant)
    if constant and measured:
        raise InputError(
            f"{constant[0]} never changes, so it may be a flag and no link: name the links with "
            f"channel.columns=[{others or constant[0]}] or, if each row is a received packet, "
            "its counter with channel.counter"
        )
    if constant:
        log.warning("%s never changes; if it is no link, name the links with channel.columns", some(constant))
    elif plain and measured:
        message = (
            "%s holds 0 and 1 beside measurements such as %s; if it is no link, name the links with "
            "channel.columns"
        )
        log.warning(message, some([name for name, _ in plain]), table.names[measured[0]])
    _warn_of_skipped(table, columns, last)


def _warn_of_skipped(table: Rows, columns: list[int], last: list[str]) -> None:
    """Columns of zeros and ones that were not taken for links."""
    skipped = set(range(len(table.names))) - {
        *columns,
        *table.ignored,
        *table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}"),
    }
    for column in sorted(skipped):
        cells = [cell for cell in (*table.cells(column), last[column].strip()) if cell]
        if (
            table.names[column]
            and cells
            and all(is_number(cell) and outcome(cell) is not None for cell in cells)
        ):
            reason = (
                "is named like a flag"
                if is_called(table.names[column], FLAG_NAMES)
                else "is not filled like one"
            )
            log.warning(
                "%s is not taken for a link, as it %s; to use it, add channel.columns",
                table.names[column],
                reason,
            )


def _warn_of_gaps(table: Rows, last: list[str], rows: int) -> None:
    """A missing row of a wide table is no loss, but the user should know that it is missing."""
    for column in (
        table.named(f"{COUNTER_NAMES}|{FRAME_NAMES}|slot") if table.sample and not table.filters else []
    ):
        start, end = table.sample[0][column].strip(), last[column].strip()
        if start.isdecimal() and end.isdecimal() and int(end) - int(start) + 1 != rows:
            message = "%s runs from %s to %s over %d rows; each row is taken as the next slot"
            log.warning(message, table.names[column], start, end, rows)
