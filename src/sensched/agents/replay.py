"""The replay memory."""

from typing import Any

import numpy as np

Batch = dict[str, np.ndarray]


class Replay:
    """The newest `capacity` transitions. A transition is a batch of one row."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self._columns: Batch = {}

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transition: Batch) -> None:
        self._write(self.added % self.capacity, transition)
        self.added += 1

    def sample(self, size: int, rng: np.random.Generator) -> Batch:
        """Draw uniformly with replacement, which works from the first slot on."""
        rows = rng.integers(len(self), size=size)
        return {name: column[rows] for name, column in self._columns.items()}

    def state_dict(self) -> dict[str, Any]:
        return {
            "added": self.added,
            "rows": {name: rows[: len(self)] for name, rows in self._columns.items()},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added = state["added"]
        self._write(0, state["rows"])

    def _write(self, first: int, batch: Batch) -> None:
        for name, rows in batch.items():
            if name not in self._columns:
                self._columns[name] = np.zeros((self.capacity, *rows.shape[1:]), rows.dtype)
            self._columns[name][first : first + len(rows)] = rows


def slots_within(rows: int | None, rows_in_a_slot: int, most: int) -> int:
    """How many slots have about so many `rows` in all: at least one, and at `most`. None is no limit."""
    return most if rows is None else int(np.clip(rows // rows_in_a_slot, 1, most))
