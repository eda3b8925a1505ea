"""How a run's training went, as far as figures and tables show it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

Rows = list[dict[str, float]]
"""A row for each episode, as history.json holds them."""


@dataclass(frozen=True)
class History:
    """One run's training. It is empty for a run that scored only baselines.

    Attributes:
        costs: the average cost in each episode.
        validation: the greedy policy's average cost, by the episode after which it was scored.
        seconds: how long the training took.
    """

    costs: list[float]
    validation: dict[int, float]
    seconds: float | None

    @classmethod
    def from_rows(cls, episodes: Rows, validation: Rows) -> Self:
        return cls(
            costs=[row["average_cost"] for row in episodes],
            validation={int(row["episode"]): row["average_cost"] for row in validation},
            seconds=episodes[-1].get("seconds") if episodes else None,
        )


class Points(NamedTuple):
    """Episodes (K,), and each seed's cost after each of them (seeds, K)."""

    episodes: np.ndarray
    costs: np.ndarray


def training_costs(histories: Sequence[History]) -> np.ndarray:
    """The cost in each episode (seeds, episodes), as far as every seed has come."""
    by_episode = list(zip(*(history.costs for history in histories)))
    return np.array(by_episode).T


def validation_costs(histories: Sequence[History]) -> Points:
    """The costs at those episodes after which every seed was validated."""
    episodes = sorted(set.intersection(*(set(history.validation) for history in histories)))
    costs = [[history.validation[episode] for episode in episodes] for history in histories]
    return Points(np.array(episodes), np.array(costs))
