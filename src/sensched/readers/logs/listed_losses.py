"""Finds the rows of a log without a status that tell of a loss, as by a round-trip time of "timeout"."""

import numpy as np

from sensched.readers.audit.reader_warnings import Advice, assume
from sensched.readers.logs.received_rows import Receptions
from sensched.readers.logs.roles import Roles
from sensched.readers.tables.rows import Rows
from sensched.readers.tables.vocabulary import LOST, word

# Where losses are listed, the counter has hardly any gaps: at most one for so many of those rows.
ROWS_FOR_A_GAP = 4
# These may as well be about a sensor's own state.
VAGUE_WORDS = {"error", "bad", "fail", "failed", "failure", "missing"}


def arrivals_without_status(table: Rows, rows: Receptions, roles: Roles) -> np.ndarray:
    """For each row, whether its packet arrived."""
    arrived = np.ones(len(rows.lines), bool)
    others = {
        column: coded for column, coded in rows.columns.items() if column not in (*roles.labels, *roles.time)
    }
    gaps = np.count_nonzero(np.abs(np.diff(rows.counters)) > 1)
    for column, coded in others.items():
        words = [word(value) for value in coded.values]
        is_lost = np.isin(words, LOST.split())[coded.codes]
        if not is_lost.any() or is_lost.all():
            continue
        name = table.names[column]
        said = words[coded.codes[is_lost][0]]
        found = f"{name} holds {said!r} in {is_lost.sum():,} row(s)"
        if ROWS_FOR_A_GAP * gaps <= is_lost.sum():
            assume(f"{found}, which are taken as losses", Advice("if they are arrivals", ignore=(name,)))
            arrived &= ~is_lost
        elif said not in VAGUE_WORDS:
            assume(f"{found}, but they are taken as arrivals", Advice("if it tells of losses", status=name))
    is_bare = np.all([coded.blank() for coded in others.values()], axis=0) & bool(others) & arrived
    if 0 < is_bare.sum() < len(arrived) and ROWS_FOR_A_GAP * gaps <= is_bare.sum() and not table.sparse:
        assume(
            f"{is_bare.sum():,} row(s) hold nothing but a counter, which has hardly a gap. "
            "They are taken as losses"
        )
        arrived &= ~is_bare
    return arrived
