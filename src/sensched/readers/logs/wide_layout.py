"""Wide tables: a row for each slot, and a column of outcomes for each link."""

from operator import itemgetter
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.cross_checks import Evidence, Reading
from sensched.readers.audit.ledger import Claim
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.interface import Link, LogSettings
from sensched.readers.logs.layout_detection import as_reception_log, measured_columns, outcome_columns
from sensched.readers.logs.statuses import Meaning
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.times import parse_times
from sensched.readers.tables.vocabulary import (
    FLAG_NAMES,
    NOTE_NAMES,
    NUMBERING_NAMES,
    OWNER_NAMES,
    STATUS_NAMES,
    TIME_NAMES,
    is_called,
    is_number,
    key,
    outcome,
    parse_number,
)

# So many different rows are remembered, and not parsed again.
MAX_KNOWN_ROWS = 100_000
# So many rows are kept to check their numbering. Of a longer table, the last one is too.
MOST_ROWS = 20_000
# Times may be rounded, or wander. They are judged only if this share of their steps is even.
EVEN = 0.9


def read_wide_layout(table: Rows, settings: LogSettings) -> Reading[list[Link]]:
    """The links of a table that has a row for each slot."""
    columns = [table.column(name) for name in settings.columns] or outcome_columns(table)
    if not columns:
        raise InputError(
            f"none of the columns {some(table.names, 40)} is a link with 0/1, true/false or ok/lost: name "
            "the links with channel.columns or, if each row is a received packet, its counter "
            "with channel.counter"
        )
    meanings = [Meaning(table.names[column], settings.arrived) for column in columns]
    numbering = [column for column in table.named(NUMBERING_NAMES) if column not in columns]
    outcomes, rows = _read_slots(table, columns, meanings, numbering)
    links = [Link(table.names[column], 0, own) for column, own in zip(columns, outcomes.T)]
    if numbering and not table.filters:
        _warn_of_uneven_steps(table, numbering, rows, slots=len(outcomes))
    if not settings.columns:
        _check_are_links(table, columns, links)
        _warn_of_unused_columns(table, columns, last_row=rows[-1])
    for meaning in meanings:
        meaning.warn_if_doubtful()
    remarks = [meaning.describe() for meaning in meanings if meaning.marks_losses]
    explanation = ", ".join(["no counter", *remarks])
    return Reading(links, explanation, _evidence(table, columns, links))


def _evidence(table: Rows, columns: list[int], links: list[Link]) -> Evidence:
    ledger = table.ledger
    slots = len(links[0].outcomes)
    arrivals = sum(int(link.outcomes.sum()) for link in links)
    ledger.kept = {f"slots with {arrivals:,} arrivals and {slots * len(links) - arrivals:,} losses": slots}
    table.note_unused({*columns, *table.named(NUMBERING_NAMES), *table.filters})
    if table.sums is not None:
        line, row = table.sums
        for column, link in zip(columns, links):
            total = parse_number(row[column]) if column < len(row) else np.nan
            # A row of totals may as well count the losses, or the rows, or give a share.
            counts_others = total in (slots, slots - link.outcomes.sum()) or not total.is_integer()
            ledger.claims += [] if counts_others else [Claim(line, None, int(total), link=link.name)]
    return Evidence(ledger, slots, {link.name: link.outcomes for link in links})


def _read_slots(
    table: Rows, columns: list[int], meanings: list[Meaning], numbering: list[int]
) -> tuple[np.ndarray, list[list[str]]]:
    """The outcomes (slots, links) in `columns`, and the first `MOST_ROWS` rows with the last."""
    owners = [column for column in table.named(OWNER_NAMES) if column not in columns]
    cells_of = itemgetter(*columns, *owners)
    may_have_labels = 0 not in columns
    known: dict[Any, bytes] = {}
    outcomes = bytearray()
    rows: list[list[str]] = []
    for row in table:
        slot = known.get(cells_of(row))
        # Totals of 0 or 1 would pass for outcomes, so a row with a label is always looked at.
        has_label = may_have_labels and not row[0][:1].isdigit()
        if (slot is None or has_label) and table.skips_filler(row):
            continue
        if slot is None:
            arrived = [meaning(row[column]) for column, meaning in zip(columns, meanings)]
            if None in arrived:
                _end_with_totals(table, row, columns, numbering, unread=columns[arrived.index(None)])
                break
            _check_owners(table, owners, row, first_row=rows[0] if rows else row)
            slot = bytes(map(bool, arrived))
            if len(known) < MAX_KNOWN_ROWS:
                known[cells_of(row)] = slot
        outcomes += slot
        rows[MOST_ROWS:] = [row]
    if not outcomes:
        raise InputError("it has no rows of outcomes")
    return np.frombuffer(outcomes, bool).reshape(-1, len(columns)), rows


def _end_with_totals(
    table: Rows, row: list[str], columns: list[int], numbering: list[int], unread: int
) -> None:
    """Refuses a row with an `unread` cell, unless it is the last, holds numbers, and has no slot number."""
    error = table.bad_cell(row, unread, "0/1, true/false or ok/lost")
    if not numbering or row[numbering[0]].strip() or not all(is_number(row[one]) for one in columns):
        raise error
    table.skip_as_filler(row if 0 in columns else ["total", *row[1:]])
    if not all(map(table.skips_filler, table)):
        raise error


def _check_owners(table: Rows, owners: list[int], row: list[str], first_row: list[str]) -> None:
    """All rows must name the same sender and receiver, if they name any."""
    for column in owners:
        name = table.names[column]
        first = first_row[column].strip()
        if key(row[column]) != key(first):
            raise Unsettled(
                f"line {table.line}: {name} changes from {first} to {row[column]}, so the rows "
                "are not the slots of one link",
                Advice("to pick one", where={name: first}),
                Advice("for a link each", link=name),
                otherwise="pick one with channel.where",
            )


def _warn_of_uneven_steps(table: Rows, numbering: list[int], rows: list[list[str]], slots: int) -> None:
    """A missing row is no loss, but the user should know that it is missing. A counter outranks a clock."""
    clocks = table.named(TIME_NAMES)
    column = min(numbering, key=lambda one: one in clocks)
    is_clock = column in clocks
    cells = [row[column] for row in rows]
    values = parse_times(cells) if len(cells) > 2 else None
    if values is None or not np.isfinite(values).all():
        return
    steps = np.diff(values[:MOST_ROWS])
    usual = np.quantile(steps, 0.5, method="linear" if is_clock else "lower")
    if not usual:
        return
    is_even = np.abs(steps / usual - 1) < 0.5
    rows_between_ends = (values[-1] - values[0]) / usual + 1
    in_order = is_even.all() and usual > 0 and (is_clock or round(rows_between_ends) == slots)
    # A clock may be too uneven to tell. One that is rounded takes a double step at regular distances.
    distances = np.diff(np.flatnonzero(~is_even))
    is_rough = is_even.mean() < EVEN or (len(distances) > 1 and np.ptp(distances) <= 1)
    if not in_order and not (is_clock and is_rough):
        assume(
            f"{table.names[column]} runs from {cells[0].strip()} to {cells[-1].strip()} "
            f"over {slots:,} rows, and not by even rises; each row is taken as the next slot"
        )


def _check_are_links(table: Rows, columns: list[int], links: list[Link]) -> None:
    """Zeros and ones alone make no link. Beside measurements, or if constant, they may be a flag."""
    suspects = [link for column, link in zip(columns, links) if _may_be_flag(table, column)]
    constant = [link.name for link in suspects if link.outcomes.all() or not link.outcomes.any()]
    others = tuple(link.name for link in links if link.name not in constant)
    as_links = Advice("to use those alone" if others else "if it is one", columns=others or tuple(constant))
    measured = measured_columns(table)
    if constant and (measured or (table.sparse and not others)):
        raise Unsettled(
            f"{constant[0]} never changes, so it may be a flag and no link",
            *as_reception_log(table),
            as_links,
            otherwise="name the links with channel.columns, or a counter with channel.counter",
        )
    if constant:
        assume(f"{some(constant)} never changes, so it may be no link", *([as_links] if others else []))
    elif suspects and measured:
        assume(
            f"{some([link.name for link in suspects])} holds 0 and 1 beside measurements such as "
            f"{table.names[measured[0]]}; if it is no link, name the links with channel.columns"
        )


def _may_be_flag(table: Rows, column: int) -> bool:
    last_name = table.names[column].rpartition(".")[2]
    named_like_link = is_called(last_name, f"{STATUS_NAMES}|(gw|link|ch).*")
    return not named_like_link and all(map(is_number, table.cells(column)))


def _warn_of_unused_columns(table: Rows, used: list[int], last_row: list[str]) -> None:
    """Columns that hold outcomes in part, or nothing at all, and were not taken for links."""
    explained = {*used, *table.ignored, *table.named(f"{NUMBERING_NAMES}|{NOTE_NAMES}")}
    links = tuple(table.names[column] for column in used)
    for column, name in enumerate(table.names):
        cells = [cell for cell in (*table.cells(column), last_row[column].strip()) if cell]
        if not name or column in explained or not all(outcome(cell) is not None for cell in cells):
            continue
        reason = "is named like a flag" if is_called(name, FLAG_NAMES) else "is not filled like one"
        assume(f"{name} is not taken for a link, as it {reason}", Advice("to use it", columns=(*links, name)))
