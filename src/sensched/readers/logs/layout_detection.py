"""Tells from a table's first rows whether each row is a slot or a received packet."""

import re

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.logs.free_text import pattern_advice
from sensched.readers.logs.reception_layout import counter_columns
from sensched.readers.tables.delimited import Rows
from sensched.readers.tables.vocabulary import (
    CHECKSUM_NAMES,
    COUNTER_NAMES,
    FLAG_NAMES,
    INDEX_NAMES,
    LINK_NAMES,
    SENDER_NAMES,
    STATUS_NAMES,
    TIME_NAMES,
    is_number,
    outcome,
)


def outcome_columns(table: Rows) -> list[int]:
    """Those that mostly hold outcomes: a bad cell is then reported, and does not hide its column."""
    counting, found = table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}"), []
    excluded = {*table.named(f"{FLAG_NAMES}|notes?|comments?|remarks?"), *table.ignored} - {
        *table.named(STATUS_NAMES)
    }
    for column in (column for column, name in enumerate(table.names) if name and column not in excluded):
        cells = table.cells(column)
        valid = sum(outcome(cell) is not None for cell in cells)
        if 2 * len(cells) >= len(table.sample) > 0 and (
            valid == len(cells) if column in counting else 2 * valid >= len(cells)
        ):
            found.append(column)
    # Beside a counter, a column called `node` holds the sender's number, even if that is 0 or 1.
    return [
        one
        for one in found
        if not table.named(COUNTER_NAMES)
        or one not in table.named(SENDER_NAMES)
        or (_losses(table, one) and len(found) > 1)
    ]


def measured_columns(table: Rows) -> list[int]:
    """Numbers that are neither outcomes nor a count of slots or time."""
    known = {*table.named(f"{COUNTER_NAMES}|{INDEX_NAMES}"), *table.ignored}
    return [
        column
        for column in range(len(table.names))
        if column not in known
        and (cells := table.cells(column))
        and all(map(is_number, cells))
        and 2 * sum(outcome(cell) is not None for cell in cells) < len(cells)
        and not (cells[0].isdecimal() and (np.diff(_whole_numbers(table, column)) > 0).all())
    ]


def find_layout(table: Rows, wanted: list[str]) -> str:
    if wanted and all(table.find(name) is not None for name in wanted):
        return "wide"
    outcomes, counters = outcome_columns(table), counter_columns(table)
    if not counters:
        return _without_named_counter(table, outcomes)
    unnamed = [column for column in outcomes if column not in table.named(STATUS_NAMES)]
    owned = set(table.named(f"{LINK_NAMES}|{SENDER_NAMES}")) - set(outcomes)
    if not outcomes or table.sparse or table.named(CHECKSUM_NAMES):
        return "reception"
    if not unnamed and len(outcomes) == 1 and (owned or table.named(COUNTER_NAMES)):
        return "reception"
    losses, gaps = [column for column in outcomes if _losses(table, column)], _has_gaps(table, counters[0])
    varying = [column for column in losses if any(outcome(cell) for cell in table.cells(column))]
    if (owned or (gaps and measured_columns(table))) and not set(varying) & set(unnamed):
        return "reception"
    if not gaps or (varying and not owned and not measured_columns(table)):
        return "wide"
    raise InputError(
        f"it has a counter, but {table.names[(varying or outcomes)[0]]} also looks like outcomes: add "
        "channel.layout=reception if each row is an arrival, or name the outcome columns with channel.columns"
    )


def _without_named_counter(table: Rows, outcomes: list[int]) -> str:
    guesses = [column for column in range(len(table.names)) if _counts_packets(table, column)]
    gappy = [column for column in guesses if _has_gaps(table, column)]
    if outcomes and not (
        gappy and (measured_columns(table) or not any(_losses(table, one) for one in outcomes))
    ):
        return "wide"
    text = "\n".join(" ".join(row) for row in table.sample[:50])
    if (
        not table.sparse
        and len(re.findall(r"[^\W\d]{2,}:? +[^\W\d]{2,}|\w=\d", text)) >= min(len(table.sample), 50)
        and not outcomes
    ):
        raise InputError(
            f"this is free text and no table: say where the counter stands with {pattern_advice(text)}"
        )
    name = (
        table.names[min(gappy or guesses, key=lambda one: _whole_numbers(table, one).max())]
        if guesses
        else "COLUMN"
    )
    doubt = f"{table.names[outcomes[0]]} may be a flag" if outcomes else "no column holds outcomes"
    raise InputError(
        f"{doubt}, and no column is named like a counter. If each row is a received packet, add "
        f"channel.counter={name}; "
        f"if each is a slot, name the links with channel.columns. The columns are {some(table.names, 40)}"
    )


def _losses(table: Rows, column: int) -> bool:
    return any(outcome(cell) is False for cell in table.cells(column))


def _whole_numbers(table: Rows, column: int) -> np.ndarray:
    return np.array(
        [int(cell) for cell in table.cells(column) if cell.isdecimal() and len(cell) < 19], np.int64
    )


def _has_gaps(table: Rows, column: int) -> bool:
    steps = np.abs(np.diff(_whole_numbers(table, column)))
    return bool(steps.size and (steps != steps[0]).any()) or (len(steps) == 1 and steps[0] != 1)


def _counts_packets(table: Rows, column: int) -> bool:
    """Whole numbers that mostly move one way, and often by one."""
    numbers = _whole_numbers(table, column)
    if (
        column in table.named(TIME_NAMES)
        or len(numbers) < max(0.9 * len(table.sample), 3)
        or np.ptp(numbers) < 2
    ):
        return False
    steps = np.diff(numbers)[np.diff(numbers) != 0]
    return bool(abs(np.sign(steps).mean()) > 0.85 and (np.abs(steps) == 1).mean() > 0.2)
