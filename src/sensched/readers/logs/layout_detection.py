"""Tells from a table's first rows whether each row is a slot or a received packet."""

import re
from collections.abc import Sequence

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.reader_warnings import Advice, Unsettled
from sensched.readers.logs.interface import RECEPTION, WIDE
from sensched.readers.logs.received_rows import MAX_DIGITS
from sensched.readers.logs.roles import counter_columns
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import (
    CHECKSUM_NAMES,
    COUNTER_NAMES,
    FLAG_NAMES,
    NOTE_NAMES,
    NUMBERING_NAMES,
    OWNER_NAMES,
    SENDER_NAMES,
    STATUS_NAMES,
    TIME_NAMES,
    is_called,
    is_number,
    outcome,
)

# Two words in a row, or something like seq=5.
PROSE = re.compile(r"[^\W\d]{2,}:? +[^\W\d]{2,}|\w=\d")
# So many rows tell prose from a table.
PROSE_ROWS = 50


class LooksLikeProse(InputError):
    """What was opened as a table is none. Whoever has its text can propose a pattern."""


def find_layout(table: Rows, wanted: Sequence[str]) -> str:
    """WIDE or RECEPTION, or an error that says what to add. `wanted` are the links that the user names."""
    if wanted and all(table.find(name) is not None for name in wanted):
        return WIDE
    outcomes = outcome_columns(table)
    counters = counter_columns(table)
    if counters:
        return _layout_with_counter(table, outcomes, counters[0])
    return _layout_without_counter(table, outcomes)


def outcome_columns(table: Rows) -> list[int]:
    """Those that mostly hold outcomes: a bad cell is then reported, and does not hide its column."""
    flags = set(table.named(f"{FLAG_NAMES}|{NOTE_NAMES}")) - set(table.named(STATUS_NAMES))
    excluded = flags | table.ignored
    named = [column for column, name in enumerate(table.names) if name and column not in excluded]
    found = [column for column in named if _holds_outcomes(table, column)]
    if not table.named(COUNTER_NAMES):
        return found
    # Beside a counter, a column called `node` holds the sender's number, even if that is 0 or 1.
    # It is a link only if it shows losses and stands among other links.
    senders = table.named(SENDER_NAMES)
    return [one for one in found if one not in senders or (len(found) > 1 and False in _outcomes(table, one))]


def counting_columns(table: Rows) -> list[int]:
    """Those that behave like a counter, whatever their names. The likeliest comes first.

    That is one with gaps, and then the one with the smallest numbers, since a clock has larger ones.
    """
    columns = [column for column in range(len(table.names)) if _counts_packets(table, column)]
    return sorted(columns, key=lambda one: (not _has_gaps(table, one), _whole_numbers(table, one).max()))


def as_reception_log(table: Rows) -> list[Advice]:
    """The advice to take the likeliest of those for the counter, if there is any."""
    names = [table.names[column] for column in counting_columns(table)]
    return [Advice("if each row is a received packet", counter=name) for name in names[:1]]


def measured_columns(table: Rows) -> list[int]:
    """Those with numbers that are neither outcomes nor a count of slots or time."""
    excluded = {*table.named(NUMBERING_NAMES), *table.ignored}
    columns = [column for column in range(len(table.names)) if column not in excluded]
    return [column for column in columns if _holds_measurements(table, column)]


def _layout_with_counter(table: Rows, outcomes: list[int], counter: int) -> str:
    if not outcomes or table.sparse or table.named(CHECKSUM_NAMES):
        return RECEPTION
    statuses = table.named(STATUS_NAMES)
    names_owner = any(column not in outcomes for column in table.named(OWNER_NAMES))
    only_a_status = len(outcomes) == 1 and outcomes[0] in statuses
    if only_a_status and (names_owner or table.named(COUNTER_NAMES)):
        return RECEPTION
    has_gaps = _has_gaps(table, counter)
    has_measurements = bool(measured_columns(table))
    varying = [column for column in outcomes if set(_outcomes(table, column)) == {True, False}]
    only_statuses_vary = all(column in statuses for column in varying)
    if only_statuses_vary and (names_owner or (has_gaps and has_measurements)):
        return RECEPTION
    if not has_gaps or (varying and not names_owner and not has_measurements):
        return WIDE
    suspect = (varying or outcomes)[0]
    raise Unsettled(
        f"it has a counter, but {table.names[suspect]} also looks like outcomes",
        Advice("if each row is an arrival", layout=RECEPTION),
        Advice("if each is a slot", columns=tuple(table.names[column] for column in outcomes)),
    )


def _layout_without_counter(table: Rows, outcomes: list[int]) -> str:
    """No column is named like a counter. So the table is wide, unless one behaves like a counter."""
    if outcomes:
        with_gaps = any(_has_gaps(table, column) for column in counting_columns(table))
        shows_losses = any(False in _outcomes(table, column) for column in outcomes)
        if not with_gaps or (shows_losses and not measured_columns(table)):
            return WIDE
        reason = f"{table.names[outcomes[0]]} may be a flag"
    else:
        _refuse_prose(table)
        reason = "no column holds outcomes"
    as_slots = Advice("if each is a slot", columns=tuple(table.names[column] for column in outcomes))
    raise Unsettled(
        f"{reason}, and none of the columns {some(table.names, 40)} is named like a counter",
        *as_reception_log(table),
        *([as_slots] if outcomes else []),
        otherwise="name a counter with channel.counter, or the links of a wide table with channel.columns",
    )


def _refuse_prose(table: Rows) -> None:
    rows = table.sample[:PROSE_ROWS]
    text = "\n".join(" ".join(row) for row in rows)
    if not table.sparse and len(PROSE.findall(text)) >= len(rows):
        raise LooksLikeProse("this is free text and no table")


def _outcomes(table: Rows, column: int) -> list[bool]:
    """What its cells say, of those that tell whether a packet arrived."""
    return [arrived for arrived in map(outcome, table.cells(column)) if arrived is not None]


def _holds_outcomes(table: Rows, column: int) -> bool:
    least_share = 1 if is_called(table.names[column], NUMBERING_NAMES) else 0.5
    filled = len(table.cells(column))
    return 2 * filled >= len(table.sample) > 0 and len(_outcomes(table, column)) >= least_share * filled


def _holds_measurements(table: Rows, column: int) -> bool:
    cells = table.cells(column)
    if not all(map(is_number, cells)) or 2 * len(_outcomes(table, column)) >= len(cells):
        return False
    counts_up = cells[0].isdecimal() and (np.diff(_whole_numbers(table, column)) > 0).all()
    return not counts_up


def _whole_numbers(table: Rows, column: int) -> np.ndarray:
    cells = [cell for cell in table.cells(column) if cell.isdecimal() and len(cell) <= MAX_DIGITS]
    return np.array([int(cell) for cell in cells], np.int64)


def _has_gaps(table: Rows, column: int) -> bool:
    """Whether the numbers move unevenly. A single move is a gap unless it is by one."""
    moves = np.abs(np.diff(_whole_numbers(table, column)))
    if len(moves) == 1:
        return bool(moves[0] != 1)
    return len(np.unique(moves)) > 1


def _counts_packets(table: Rows, column: int) -> bool:
    """Whether it holds whole numbers that mostly move one way, and often by one."""
    numbers = _whole_numbers(table, column)
    is_excluded = column in table.ignored or is_called(table.names[column], TIME_NAMES)
    if is_excluded or len(numbers) < max(0.9 * len(table.sample), 3) or np.ptp(numbers) < 2:
        return False
    moves = np.diff(numbers)
    moves = moves[moves != 0]
    one_way = abs(np.sign(moves).mean()) > 0.85
    often_by_one = (np.abs(moves) == 1).mean() > 0.2
    return bool(one_way and often_by_one)
