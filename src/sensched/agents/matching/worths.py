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
SHORT_TURN, FEW_SENSORS = 4, 16


def leeway(knowledge: Knowledge) -> float:
    """How far a learned log worth may lie from one that needs no learning.

    When sensors wait many slots, a worth hardly changes from one slot to the next, and a small error
    of the network would move a sensor's turn by many slots.
    """
    turn = knowledge.sensors / knowledge.channels
    return np.inf if turn <= SHORT_TURN or knowledge.sensors <= FEW_SENSORS else 0.05 + (4 / turn) ** 2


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
    """All logarithms are relative to a typical excess cost, whose own is `log_unit`."""

    @property
    def log_unit(self) -> float: ...

    def __call__(self, observation: Observation) -> np.ndarray:
        """(R, N): the log of each delivery's worth."""

    def ahead(self, observation: Observation, discount: float) -> Ahead: ...

    def stored(self) -> tuple[dict[str, Any], State] | None:
        """Settings and arrays for a scheduler file, or None if NumPy cannot run it."""


@dataclass(frozen=True, eq=False)
class TabledWorths(Worths):
    """By holding time. Any network fits in a table."""

    worth: LogTable
    excess: LogTable
    log_unit: float = 0.0

    def __call__(self, observation: Observation) -> np.ndarray:
        return self.worth(observation.holding_times)

    def ahead(self, observation: Observation, discount: float) -> Ahead:
        holding_times = observation.holding_times
        now, lost = self.worth(np.array([holding_times, holding_times + 1]))
        return Ahead(now, self.excess(holding_times), lost, self.worth.values[None, :, 0])

    def stored(self) -> tuple[dict[str, Any], State]:
        arrays = {
            "log_worth": self.worth.values,
            "log_excess": self.excess.values,
            "slopes": self.worth.slopes,
        }
        return {"log_unit": self.log_unit}, arrays | (
            {} if self.worth.knots is None else {"knots": self.worth.knots}
        )

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "TabledWorths":
        if not len(arrays["log_worth"]) == len(arrays["slopes"]) == knowledge.sensors:
            raise ValueError("the tables do not fit the processes")
        worth, excess = (
            LogTable(arrays[name], arrays["slopes"], arrays.get("knots"))
            for name in ("log_worth", "log_excess")
        )
        return cls(worth, excess, settings.get("log_unit", 0.0))
