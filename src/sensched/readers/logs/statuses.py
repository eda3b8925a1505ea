"""What the cells of a column of outcomes mean, given its name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.received_rows import BLANK, Receptions
from sensched.readers.logs.sender_counter import SHORT_GAP
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import (
    CODE_NAMES,
    LOSS_NAMES,
    OUTCOMES,
    TRUTHS,
    is_called,
    is_number,
    word,
)
from sensched.readers.tables.workbooks import SAVE_AGAIN, UNSAVED


class Meaning:
    """Reads the cells of a column of outcomes.

    Args:
        name: the column's name. Under one such as `lost`, a 1 is a loss.
        arrived: the values that mean an arrival, if the user lists any. All others are then losses.
    """

    def __init__(self, name: str, arrived: Sequence[Any] = ()) -> None:
        self.name = name
        self._arrived = {word(str(value)) for value in arrived}
        self.marks_losses = is_called(name, LOSS_NAMES) and not self._arrived
        self._has_read_numbers = False

    def __call__(self, cell: str) -> bool | None:
        """Whether the packet arrived; None if the cell does not say."""
        said = word(cell)
        if self._arrived:
            return said in self._arrived
        if is_number(said):
            self._has_read_numbers = True
        if self.marks_losses and said in TRUTHS:
            return not TRUTHS[said]
        return OUTCOMES.get(said)

    def warn_if_doubtful(self) -> None:
        """Warn if numbers were read under a name such as `status`, where 0 may mean "no error"."""
        if self._has_read_numbers and is_called(self.name, CODE_NAMES):
            assume(
                f"in {self.name}, 1 is taken as an arrival and 0 as a loss", Advice("if not", arrived=("0",))
            )

    def describe(self) -> str:
        """The name, with a remark if it is read the other way round."""
        return f"{self.name} (which marks losses)" if self.marks_losses else self.name


@dataclass(frozen=True)
class Status:
    """The column of a reception log that says whether a row's packet arrived."""

    column: int
    meaning: Meaning

    def arrivals(self, rows: Receptions) -> np.ndarray:
        """For each row, whether its packet arrived."""
        coded = rows.columns[self.column]
        return np.array([bool(self.meaning(value)) for value in coded.values])[coded.codes]


def find_status(table: Rows, rows: Receptions, column: int | None, arrived: Sequence[str]) -> Status | None:
    """The status in `column`, or None if it turns out to say nothing of arrivals.

    `arrived` are the values that mean an arrival, if the user lists any.
    """
    if column is None:
        return None
    meaning = Meaning(table.names[column], arrived)
    values = rows.columns[column].commonest_first()
    if UNSAVED in values:
        raise InputError(f"{meaning.name} holds formulas without saved values. {SAVE_AGAIN}")
    if not arrived and len(values) == 1 and (meaning(values[0]) is None or values[0] == "0"):
        # Every row has the same code.
        return None
    status = Status(column, meaning)
    _refuse_unknown_values(rows, status, values)
    failed = ~status.arrivals(rows)
    after_gap = np.diff(rows.counters, prepend=rows.counters[0]) > 1
    if meaning.marks_losses and failed.any() and after_gap[failed].all():
        # It counts the packets that were lost before each row.
        return None
    meaning.warn_if_doubtful()
    return status


def _refuse_unknown_values(rows: Receptions, status: Status, commonest_first: list[str]) -> None:
    """Only rows with a counter matter: the others record something else."""
    meaning = status.meaning
    coded = rows.columns[status.column]
    values = [coded.values[code] for code in np.unique(coded.codes[rows.counters != BLANK])]
    unknown = [repr(value) for value in values if meaning(value) is None]
    if unknown:
        likely = next((value for value in commonest_first if meaning(value)), commonest_first[0])
        raise Unsettled(
            f"{meaning.name} holds {some(unknown, 6)}, which may or may not be arrivals",
            Advice("with the values that are", arrived=(likely,)),
            Advice("if every row is one", ignore=(meaning.name,)),
            otherwise="list those that are with channel.arrived",
        )


def without_garbled(rows: Receptions, checksum: Status, labels: list[int]) -> Receptions:
    """The rows that passed their checksum, and the failed ones that tell of losses at either end of the log.

    Those count only if their counter and their cells in the columns `labels` may still be right.
    """
    intact = checksum.arrivals(rows)
    if not intact.any():
        raise InputError("no packet passed its checksum; if that is misread, add channel.arrived")
    first, last = np.flatnonzero(intact)[[0, -1]]
    index = np.arange(len(intact))
    # Between two arrivals a failed row adds nothing, and its counter could only mislead.
    at_an_end = (index < first) | (index > last)
    nearest_intact = rows.counters[index.clip(first, last)]
    believable = (rows.counters >= 0) & (np.abs(rows.counters - nearest_intact) <= SHORT_GAP)
    for column in set(labels) - {checksum.column}:
        codes = rows.columns[column].codes
        believable &= np.isin(codes, codes[intact])
    return rows.without(~intact & ~(at_an_end & believable), "that failed their checksum")
