"""Tells whether a packet arrived: by a column of outcomes, or else by a cell such as "timeout"."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError, some
from sensched.readers.audit.cross_checks import SHORT_GAP
from sensched.readers.audit.reader_warnings import Advice, Unsettled, assume
from sensched.readers.logs.received_rows import BLANK, Receptions
from sensched.readers.logs.roles import Roles
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import (
    CODE_NAMES,
    LOSS_NAMES,
    LOST,
    OUTCOMES,
    TRUTHS,
    is_called,
    is_number,
    word,
)
from sensched.readers.tables.workbooks import SAVE_AGAIN, UNSAVED

# Where losses are listed, the counter has hardly any gaps: at most one for so many of those rows.
ROWS_FOR_A_GAP = 4
LOST_WORDS = set(LOST.split())
# These may as well be about a sensor's own state.
VAGUE_WORDS = {"error", "bad", "fail", "failed", "failure", "missing"}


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
        self._has_read_numbers |= is_number(said)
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


def find_status(rows: Receptions, column: int | None, arrived: Sequence[str]) -> Meaning | None:
    """The meaning of the status in `column`, or None if it turns out to say nothing of arrivals.

    `arrived` are the values that mean an arrival, if the user lists any.
    """
    if column is None:
        return None
    coded = rows.columns[column]
    meaning = Meaning(coded.name, arrived)
    values = coded.commonest_first()
    if UNSAVED in values:
        raise InputError(f"{meaning.name} holds formulas without saved values. {SAVE_AGAIN}")
    if not arrived and len(values) == 1 and (meaning(values[0]) is None or values[0] == "0"):
        # Every row has the same code.
        return None
    # Only rows with a counter matter: the others record something else.
    counted = [coded.texts[code] for code in np.unique(coded.codes[rows.counters != BLANK])]
    unknown = [repr(value) for value in counted if meaning(value) is None]
    if unknown:
        likely = next((value for value in values if meaning(value)), values[0])
        raise Unsettled(
            f"{meaning.name} holds {some(unknown, 6)}, which may or may not be arrivals",
            Advice("with the values that are", arrived=(likely,)),
            Advice("if every row is one", ignore=(meaning.name,)),
            otherwise="list those that are with channel.arrived",
        )
    failed = ~coded.where(meaning)
    after_gap = np.diff(rows.counters, prepend=rows.counters[0]) > 1
    if meaning.marks_losses and failed.any() and after_gap[failed].all():
        # It counts the packets that were lost before each row.
        return None
    meaning.warn_if_doubtful()
    return meaning


def without_garbled(rows: Receptions, intact: np.ndarray, labels: list[int]) -> Receptions:
    """The rows whose checksum is `intact`, and the failed ones that tell of losses at either end of the log.

    Those count only if their counter and their cells in the columns `labels` may still be right.
    """
    if not intact.any():
        raise InputError("no packet passed its checksum; if that is misread, add channel.arrived")
    first, last = np.flatnonzero(intact)[[0, -1]]
    index = np.arange(len(intact))
    # Between two arrivals a failed row adds nothing, and its counter could only mislead.
    at_an_end = (index < first) | (index > last)
    nearest_intact = rows.counters[index.clip(first, last)]
    believable = (rows.counters >= 0) & (np.abs(rows.counters - nearest_intact) <= SHORT_GAP)
    for column in labels:
        codes = rows.columns[column].codes
        believable &= np.isin(codes, codes[intact])
    return rows.without(~intact & ~(at_an_end & believable), "that failed their checksum")


def arrivals(table: Rows, rows: Receptions, roles: Roles, status: Meaning | None) -> np.ndarray:
    """For each row, whether its packet arrived. Without a `status`, other cells may tell of a loss."""
    if status and roles.status is not None:
        return rows.columns[roles.status].where(status)
    arrived = np.ones(len(rows.lines), bool)
    with_roles = (*roles.labels, *roles.time)
    others = [coded for column, coded in rows.columns.items() if column not in with_roles]
    gaps = np.count_nonzero(np.abs(np.diff(rows.counters)) > 1)
    for coded in others:
        is_lost = coded.where(lambda value: word(value) in LOST_WORDS)
        if not is_lost.any() or is_lost.all():
            continue
        name = coded.name
        said = word(coded.texts[coded.codes[is_lost][0]])
        found = f"{name} holds {said!r} in {is_lost.sum():,} row(s)"
        if ROWS_FOR_A_GAP * gaps <= is_lost.sum():
            assume(f"{found}, which are taken as losses", Advice("if they are arrivals", ignore=(name,)))
            arrived &= ~is_lost
        elif said not in VAGUE_WORDS:
            assume(f"{found}, but they are taken as arrivals", Advice("if it tells of losses", status=name))
    is_bare = np.all([~coded.where(bool) for coded in others], axis=0) & bool(others) & arrived
    if 0 < is_bare.sum() < len(arrived) and ROWS_FOR_A_GAP * gaps <= is_bare.sum() and not table.sparse:
        assume(
            f"{is_bare.sum():,} row(s) hold nothing but a counter, which has hardly a gap. "
            "They are taken as losses"
        )
        arrived &= ~is_bare
    return arrived
