"""The replay memory."""

from typing import Any

import numpy as np

Batch = dict[str, np.ndarray]
FIRST_ROWS = 2**17


class Replay:
    """The newest `capacity` transitions. A transition is a batch of one row.

    For a memory of your own, inherit from it and change `draw`, and perhaps `weights` and `observe`.
    It is built as `Replay(capacity, **settings)`.

    Args:
        capacity: how many transitions it holds.

    Attributes:
        added: how many have been added in all. The next one goes into row `added % capacity`.
        drawn: the rows of the last mini-batch.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self.drawn = np.zeros(0, int)
        self._columns: Batch = {}

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transition: Batch) -> None:
        self._write(self.added % self.capacity, transition)
        self.added += 1

    def sample(self, size: int, rng: np.random.Generator) -> Batch:
        self.drawn = self.draw(size, rng)
        return {name: column[self.drawn] for name, column in self._columns.items()}

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The rows of a mini-batch. Ours are uniform with replacement, which works from the first slot on."""
        return rng.integers(len(self), size=size)

    def weights(self, rows: np.ndarray) -> np.ndarray:
        """How much each of the drawn `rows` counts in the gradient."""
        return np.ones(len(rows))

    def observe(self, rows: np.ndarray, errors: np.ndarray) -> None:
        """Learn the size of the TD error that each of the drawn `rows` had in the update."""

    def state_dict(self) -> dict[str, Any]:
        return {
            "added": self.added,
            "rows": {name: rows[: len(self)] for name, rows in self._columns.items()},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added = state["added"]
        self._write(0, state["rows"])

    def _write(self, first: int, batch: Batch) -> None:
        """Beyond `FIRST_ROWS`, a column doubles as it fills, so a huge capacity takes no memory."""
        for name, rows in batch.items():
            end = first + len(rows)
            column = self._columns.get(name, rows[:0])
            if len(column) < end or name not in self._columns:
                length = min(max(2 ** (end - 1).bit_length(), FIRST_ROWS), self.capacity)
                grown = np.zeros((length, *rows.shape[1:]), column.dtype)
                grown[: len(column)] = column
                column = self._columns[name] = grown
            column[first:end] = rows


def slots_within(rows: int | None, rows_in_a_slot: int, most: int) -> int:
    """How many slots have about so many `rows` in all: at least one, and at `most`. None is no limit."""
    return most if rows is None else int(np.clip(rows // rows_in_a_slot, 1, most))
