"""What a trained matching agent takes each delivery to be worth."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.protocol import State

# Bounds on log(worth / excess). The upper one holds it where no scheduler keeps the cost finite.
LOG_RATIO_RANGE = (-1.0, 9.0)


class Ahead(NamedTuple):
    """Logarithms (R, N) about the coming slot."""

    now: np.ndarray
    """The worth of a delivery."""
    saving: np.ndarray
    """What an arrival saves, apart from the change in the next slot's worth."""
    lost: np.ndarray
    """The next slot's worth if nothing arrives."""
    fresh: np.ndarray
    """The next slot's worth after an arrival."""


class Worths(Protocol):
    """A delivery's worth is all the cost that it saves, in this slot and in later ones.

    All logarithms are relative to a typical excess cost, whose own is `log_unit`.
    """

    @property
    def log_unit(self) -> float: ...

    def __call__(self, observation: Observation) -> np.ndarray:
        """(R, N): the log of each delivery's worth."""

    def ahead(self, observation: Observation, discount: float) -> Ahead:
        """What a lookahead needs to know of the coming slot."""

    def stored(self) -> tuple[dict[str, Any], State] | None:
        """Settings and arrays for a scheduler file, or None if NumPy cannot run it."""


@dataclass(frozen=True, eq=False)
class TabledWorths(Worths):
    """Worths by holding time. Any network fits in such a table.

    Attributes:
        worth: the log of a delivery's worth.
        excess: the log of what an arrival saves in its own slot.
    """

    worth: LogTable
    excess: LogTable
    log_unit: float = 0.0

    def __call__(self, observation: Observation) -> np.ndarray:
        return self.worth(observation.holding_times)

    def ahead(self, observation: Observation, discount: float) -> Ahead:
        holding_times = observation.holding_times
        now, lost = self.worth(np.array([holding_times, holding_times + 1]))
        fresh = self.worth.values[None, :, 0]
        return Ahead(now, self.excess(holding_times), lost, fresh)

    def stored(self) -> tuple[dict[str, Any], State]:
        arrays = {
            "log_worth": self.worth.values,
            "log_excess": self.excess.values,
            "slopes": self.worth.slopes,
        }
        if self.worth.knots is not None:
            arrays["knots"] = self.worth.knots
        return {"log_unit": self.log_unit}, arrays

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "TabledWorths":
        """The worths whose `stored()` this is."""
        slopes = arrays["slopes"]
        knots = arrays.get("knots")
        if not len(arrays["log_worth"]) == len(slopes) == knowledge.sensors:
            raise ValueError("the tables do not fit the processes")
        worth = LogTable(arrays["log_worth"], slopes, knots)
        excess = LogTable(arrays["log_excess"], slopes, knots)
        return cls(worth, excess, settings.get("log_unit", 0.0))
