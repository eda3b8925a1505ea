"""Wide tables: a row for each slot, and a column of outcomes for each link."""

from operator import itemgetter
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.cross_checks import Evidence
from sensched.readers.audit.ledger import Claim
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.layout_detection import counting_columns, measured_columns, outcome_columns
from sensched.readers.logs.results import WIDE, Link, Reading, deliveries
from sensched.readers.logs.settings import LogSettings
from sensched.readers.logs.slot_numbering import SlotNumbering
from sensched.readers.logs.statuses import Meaning
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import (
    FLAG_NAMES,
    NOTE_NAMES,
    NUMBERING_NAMES,
    OWNER_NAMES,
    STATUS_NAMES,
    is_called,
    is_number,
    key,
    outcome,
    parse_number,
)

# So many different rows are remembered, and not parsed again.
MAX_KNOWN_ROWS = 100_000


def read_wide_layout(table: Rows, settings: LogSettings) -> Reading:
    """The links of a table that has a row for each slot."""
    columns = [table.column(name) for name in settings.columns] or outcome_columns(table)
    if not columns:
        raise InputError(
            f"none of the columns {some(table.names, 40)} is a link with 0/1, true/false or ok/lost: name "
            "the links with channel.columns or, if each row is a received packet, its counter "
            "with channel.counter"
        )
    meanings = [Meaning(table.names[column], settings.arrived) for column in columns]
    reader = _SlotReader(table, columns, meanings)
    outcomes = reader.read()
    links = [Link(table.names[column], 0, own) for column, own in zip(columns, outcomes.T)]
    if not table.filters:
        reader.numbering.warn_of_uneven_steps()
    if not settings.columns:
        _check_are_links(table, columns, links)
        _warn_of_unused_columns(table, columns, reader.last_row)
    for meaning in meanings:
        meaning.warn_if_doubtful()
    remarks = [meaning.describe() for meaning in meanings if meaning.marks_losses]
    return Reading(
        links, table.format, WIDE, ", ".join(["no counter", *remarks]), _evidence(table, columns, links)
    )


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
    return Evidence(ledger, slots, deliveries(links))


class _SlotReader:
    """Reads the outcomes in `columns`, each by its meaning."""

    def __init__(self, table: Rows, columns: list[int], meanings: list[Meaning]) -> None:
        self._table = table
        self._columns = columns
        self._meanings = meanings
        self._owners = [column for column in table.named(OWNER_NAMES) if column not in columns]
        self._numbering = [column for column in table.named(NUMBERING_NAMES) if column not in columns]
        self.numbering = SlotNumbering(table, self._numbering)
        self.last_row: list[str] = []
        self._first_row: list[str] = []
        # The error for a row that passes for totals, as long as no slot follows it.
        self._held_error: InputError | None = None

    def read(self) -> np.ndarray:
        """The outcomes (slots, links)."""
        table = self._table
        cells_of = itemgetter(*self._columns, *self._owners)
        may_have_labels = 0 not in self._columns
        known: dict[Any, bytes] = {}
        outcomes = bytearray()
        for row in table:
            # Totals of 0 or 1 would pass for outcomes, so a row with a label is always looked at.
            if may_have_labels and not row[0][:1].isdigit() and table.skips_filler(row):
                continue
            cells = cells_of(row)
            slot = known.get(cells)
            if slot is None:
                slot = self._parse(row)
                if slot is None:
                    continue
                if len(known) < MAX_KNOWN_ROWS:
                    known[cells] = slot
            if self._held_error:
                raise self._held_error
            outcomes += slot
            self.last_row = row
            self.numbering.add(row)
        if not outcomes:
            raise InputError("it has no rows of outcomes")
        return np.frombuffer(outcomes, bool).reshape(-1, len(self._columns))

    def _parse(self, row: list[str]) -> bytes | None:
        """A byte for each link, or None if the row is no slot."""
        arrived = [meaning(row[column]) for column, meaning in zip(self._columns, self._meanings)]
        if self._table.skips_filler(row):
            return None
        if None not in arrived:
            self._check_owners(row)
            return bytes(map(bool, arrived))
        if self._held_error:
            raise self._held_error
        error = self._table.bad_cell(row, self._columns[arrived.index(None)], "0/1, true/false or ok/lost")
        if not self._may_be_totals(row):
            raise error
        self._held_error = error
        self._table.skip_as_filler(["total", *row[1:]] if 0 not in self._columns else row)
        return None

    def _may_be_totals(self, row: list[str]) -> bool:
        """Whether it holds numbers, but lacks the slot's number that the other rows have."""
        if not self._numbering or row[self._numbering[0]].strip():
            return False
        return all(is_number(row[column]) for column in self._columns)

    def _check_owners(self, row: list[str]) -> None:
        """All rows must name the same sender and receiver, if they name any."""
        if not self._first_row:
            self._first_row = row
        for column in self._owners:
            if key(row[column]) != key(self._first_row[column]):
                name = self._table.names[column]
                first = self._first_row[column].strip()
                raise Unsettled(
                    f"line {self._table.line}: {name} changes from {first} to {row[column]}, so the rows "
                    "are not the slots of one link",
                    Advice("to pick one", where={name: first}),
                    Advice("for a link each", link=name),
                    otherwise="pick one with channel.where",
                )


def _check_are_links(table: Rows, columns: list[int], links: list[Link]) -> None:
    """Zeros and ones alone make no link. Beside measurements, or if constant, they may be a flag."""
    suspects = [link for column, link in zip(columns, links) if _may_be_flag(table, column)]
    constant = [link.name for link in suspects if link.outcomes.all() or not link.outcomes.any()]
    others = tuple(link.name for link in links if link.name not in constant)
    as_links = (
        Advice("to use those alone", columns=others)
        if others
        else Advice("if it is one", columns=tuple(constant))
    )
    measured = measured_columns(table)
    if constant and (measured or (table.sparse and not others)):
        raise Unsettled(
            f"{constant[0]} never changes, so it may be a flag and no link",
            *(
                Advice("if each row is a received packet", counter=table.names[one])
                for one in counting_columns(table)[:1]
            ),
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
