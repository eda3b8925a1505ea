"""What a trained matching agent takes each delivery to be worth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from sensched.problem.grid import LEAST_REACH
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.protocol import State

# A lookahead adds delivery values up. Beyond e to this power, the sums would round the small ones away.
LOG_CEILING = 18.0
# What a scheduler file calls the tables of `HoldingTimeValues`.
STORED_TABLES = ("worth", "priority", "excess")


class Ahead(NamedTuple):
    """Each sensor's next slots. Entry k of a list is (patterns, N, R), for its arrivals in k slots."""

    priorities: np.ndarray
    """(N, R): the value of a delivery in the coming slot, mixed with the index."""
    costs: list[np.ndarray]
    """The sensor's excess cost in the last of those slots."""
    delivery_values: list[np.ndarray]
    """The value of a delivery after them."""
    futures: list[np.ndarray]
    """The sensor's cost in all later slots if it does not send in the first, up to a constant."""


class DeliveryValues(Protocol):
    """A delivery's value is all the cost that it saves, in this slot and in later ones.

    Costs are in multiples of a typical excess cost, whose logarithm is `log_unit`.
    """

    work: ClassVar[int]
    """How long it takes to find one value, in the units of `agent.lookahead_work`."""

    @property
    def log_unit(self) -> float: ...

    def __call__(self, observation: Observation) -> np.ndarray:
        """(R, N): the log of each delivery's value, mixed with the index."""

    def ahead(self, observation: Observation, slots: int) -> Ahead:
        """What a lookahead needs to know of so many slots."""

    def pattern_after(self, patterns: np.ndarray, arrived: np.ndarray, slot: int) -> np.ndarray:
        """The numbers of the `patterns` when they go on into this slot, counted from 1. No arrival is 0."""

    def stored(self) -> tuple[dict[str, Any], State] | None:
        """Settings and arrays for a scheduler file, or None if NumPy cannot run it."""


@dataclass(frozen=True, eq=False)
class HoldingTimeValues(DeliveryValues):
    """Delivery values by holding time. Any network fits in such a table.

    Attributes:
        value: the log of a delivery's value.
        priority: the same mixed with the index, which is what a decision goes by.
        excess: the log of what an arrival saves in its own slot.
    """

    value: LogTable
    priority: LogTable
    excess: LogTable
    log_unit: float = 0.0
    work = 4

    def __call__(self, observation: Observation) -> np.ndarray:
        return self.priority(observation.holding_times)

    def ahead(self, observation: Observation, slots: int) -> Ahead:
        value, priority, excess = self._in_full
        now = observation.holding_times.T
        starts = value.shape[1] * np.arange(len(now))[:, None]
        now = np.minimum(now, value.shape[1] - 1 - slots)
        cells = [starts + holding_times_after(now, count) for count in range(slots + 1)]
        delivery_values = [value.take(level) for level in cells]
        # After a loss each pattern of the level before costs its excess, and after an arrival nothing.
        nothing = np.zeros((1, *now.shape))
        costs = [nothing, *(np.concatenate([excess.take(level), nothing]) for level in cells[:-1])]
        return Ahead(priority.take(cells[0][0]), costs, delivery_values, futures=delivery_values)

    @cached_property
    def _in_full(self) -> list[np.ndarray]:
        """The three tables without logarithms or gaps. Only problems of a few sensors look ahead."""
        holding_times = np.arange(LEAST_REACH)[:, None]
        return [
            capped_exp(table(holding_times)).T.copy() for table in (self.value, self.priority, self.excess)
        ]

    def pattern_after(self, patterns: np.ndarray, arrived: np.ndarray, slot: int) -> np.ndarray:
        """Only the last arrival matters, so a pattern's number is the slot of that."""
        return np.where(arrived, slot, patterns)

    def stored(self) -> tuple[dict[str, Any], State]:
        arrays = {}
        for name, table in zip(STORED_TABLES, (self.value, self.priority, self.excess)):
            arrays[f"log_{name}"] = table.values.astype(np.float32)
            arrays[f"{name}_slopes"] = table.slopes
        if self.value.knots is not None:
            arrays["knots"] = self.value.knots
        return {"log_unit": self.log_unit}, arrays

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "HoldingTimeValues":
        """The delivery values whose `stored()` this is."""
        value, priority, excess = (
            LogTable(arrays[f"log_{name}"].astype(float), arrays[f"{name}_slopes"], arrays.get("knots"))
            for name in STORED_TABLES
        )
        if any(len(table.values) != knowledge.sensors for table in (value, priority, excess)):
            raise ValueError("the tables do not fit the processes")
        return cls(value, priority, excess, settings["log_unit"])


def holding_times_after(now: np.ndarray, slots: int) -> np.ndarray:
    """(slots + 1, N, R): the holding times `now` after so many slots, by the slot of the last arrival."""
    later = np.empty((slots + 1, *now.shape), np.int64)
    later[0] = now + slots
    later[1:] = np.arange(slots)[::-1, None, None]
    return later


def capped_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, LOG_CEILING))
