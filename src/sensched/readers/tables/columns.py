"""A whole column in memory, and the rows grouped by the values in columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Column(NamedTuple):
    """Row r holds the text `texts[codes[r]]`. Cells repeat, so each text is kept and parsed once."""

    name: str
    texts: list[str]
    codes: np.ndarray
    names_files: bool = False

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """(rows,): whose text passes the `test`."""
        return np.array([bool(test(text)) for text in self.texts])[self.codes]

    def commonest_first(self) -> list[str]:
        """The texts that some row has."""
        counts = np.bincount(self.codes)
        return [self.texts[code] for code in np.argsort(-counts, kind="stable") if counts[code]]


def rows_of_each(owners: np.ndarray, count: int, by: np.ndarray | None = None) -> list[np.ndarray]:
    """Where the `owners` are 0, where 1, and so on below `count`. Each is in order, or sorted `by` these."""
    order = np.argsort(owners, kind="stable") if by is None else np.lexsort((by, owners))
    return np.split(order, np.searchsorted(owners[order], np.arange(count + 1)))[1:-1]


def moves_within(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The change of `values` from each row to the next of its group."""
    order = np.argsort(groups, kind="stable")
    return np.diff(values[order])[np.diff(groups[order]) == 0]


def distinct_rows(table: np.ndarray) -> np.ndarray:
    """The first of each set of equal rows, in sorted order. It is quicker than `np.unique` along an axis."""
    order = np.lexsort(table.T[::-1])
    return order[(np.diff(table[order], axis=0, prepend=np.nan) != 0).any(1)]
