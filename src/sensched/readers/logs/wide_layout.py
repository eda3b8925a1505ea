"""Wide tables: a row for each slot, and a column of outcomes for each link."""

import logging
from operator import itemgetter
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.layout_detection import measured_columns, outcome_columns
from sensched.readers.logs.results import WIDE, Link, Reading
from sensched.readers.logs.settings import LogSettings
from sensched.readers.logs.statuses import Meaning
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import (
    COUNTER_NAMES,
    FLAG_NAMES,
    FRAME_NAMES,
    NUMBERING_NAMES,
    OWNER_NAMES,
    STATUS_NAMES,
    is_called,
    is_number,
    key,
    outcome,
)

log = logging.getLogger(__name__)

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
    outcomes, last_row = _SlotReader(table, columns, meanings).read()
    links = [Link(table.names[column], 0, own) for column, own in zip(columns, outcomes.T)]
    _warn_of_missing_rows(table, last_row, len(outcomes))
    if not settings.columns:
        _check_are_links(table, columns, links)
        _warn_of_unused_columns(table, columns, last_row)
    for meaning in meanings:
        meaning.warn_if_doubtful()
    remarks = [meaning.describe() for meaning in meanings if meaning.marks_losses]
    return Reading(links, table.format, WIDE, ", ".join(["no counter", *remarks]))


class _SlotReader:
    """Reads the outcomes in `columns`, each by its meaning."""

    def __init__(self, table: Rows, columns: list[int], meanings: list[Meaning]) -> None:
        self._table = table
        self._columns = columns
        self._meanings = meanings
        self._owners = [column for column in table.named(OWNER_NAMES) if column not in columns]
        self._numbering = [column for column in table.named(NUMBERING_NAMES) if column not in columns]
        self._first_row: list[str] = []
        # The error for a row that passes for totals, as long as no slot follows it.
        self._held_error: InputError | None = None

    def read(self) -> tuple[np.ndarray, list[str]]:
        """The outcomes (slots, links), and the row of the last slot."""
        table = self._table
        cells_of = itemgetter(*self._columns, *self._owners)
        may_have_labels = 0 not in self._columns
        known: dict[Any, bytes] = {}
        outcomes = bytearray()
        last_row = []
        for row in table:
            # Totals of 0 or 1 would pass for outcomes, so a row with a label is always looked at.
            if may_have_labels and not row[0][:1].isdigit() and table.is_filler(row):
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
            last_row = row
        if not outcomes:
            raise InputError("it has no rows of outcomes")
        return np.frombuffer(outcomes, bool).reshape(-1, len(self._columns)), last_row

    def _parse(self, row: list[str]) -> bytes | None:
        """A byte for each link, or None if the row is no slot."""
        arrived = [meaning(row[column]) for column, meaning in zip(self._columns, self._meanings)]
        if self._table.is_filler(row):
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
                raise InputError(
                    f"line {self._table.line}: {name} changes from {first} to {row[column]}, so the rows "
                    f"are not the slots of one link: add +channel.where.{name}={first}, "
                    f"or channel.counter and channel.link={name}"
                )


def _check_are_links(table: Rows, columns: list[int], links: list[Link]) -> None:
    """Zeros and ones alone make no link. Beside measurements, or if they never change, there is doubt."""
    doubtful = [link for column, link in zip(columns, links) if _may_be_flag(table, column)]
    constant = [link.name for link in doubtful if link.outcomes.all() or not link.outcomes.any()]
    measured = measured_columns(table)
    if constant and measured:
        others = ",".join(link.name for link in links if link.name not in constant)
        raise InputError(
            f"{constant[0]} never changes, so it may be a flag and no link: name the links with "
            f"channel.columns=[{others or constant[0]}] or, if each row is a received packet, "
            "its counter with channel.counter"
        )
    if constant:
        log.warning("%s never changes; if it is no link, name the links with channel.columns", some(constant))
    elif doubtful and measured:
        log.warning(
            "%s holds 0 and 1 beside measurements such as %s; "
            "if it is no link, name the links with channel.columns",
            some([link.name for link in doubtful]),
            table.names[measured[0]],
        )


def _may_be_flag(table: Rows, column: int) -> bool:
    named_like_link = is_called(table.names[column], f"{STATUS_NAMES}|(gw|link|ch).*")
    return not named_like_link and all(map(is_number, table.cells(column)))


def _warn_of_unused_columns(table: Rows, used: list[int], last_row: list[str]) -> None:
    """Columns of zeros and ones that were not taken for links."""
    explained = {*used, *table.ignored, *table.named(NUMBERING_NAMES)}
    for column, name in enumerate(table.names):
        if not name or column in explained:
            continue
        cells = [cell for cell in (*table.cells(column), last_row[column].strip()) if cell]
        if cells and all(is_number(cell) and outcome(cell) is not None for cell in cells):
            reason = "is named like a flag" if is_called(name, FLAG_NAMES) else "is not filled like one"
            log.warning("%s is not taken for a link, as it %s; to use it, add channel.columns", name, reason)


def _warn_of_missing_rows(table: Rows, last_row: list[str], slots: int) -> None:
    """A missing row of a wide table is no loss, but the user should know that it is missing."""
    if not table.sample or table.filters:
        return
    for column in table.named(f"{COUNTER_NAMES}|{FRAME_NAMES}|slot"):
        start = table.sample[0][column].strip()
        end = last_row[column].strip()
        if start.isdecimal() and end.isdecimal() and int(end) - int(start) + 1 != slots:
            message = "%s runs from %s to %s over %d rows; each row is taken as the next slot"
            log.warning(message, table.names[column], start, end, slots)
