"""When a sensor reports, and what its radio makes of a report. N is the number of sensors."""

from dataclasses import dataclass

import numpy as np

from sensched.checks import InputError, number, whole

MOST_RETRIES = 100


@dataclass(frozen=True, eq=False)
class Triggers:
    """A sensor reports when its reading lies `delta` or more from the last one that it sent.

    It also reports once `heartbeat` slots have passed since then, or with its next reading after that.

    Attributes:
        deltas: (N,), in the sensors' own units.
        heartbeats: (N,), in slots.
    """

    deltas: np.ndarray
    heartbeats: np.ndarray

    def reports(self, values: np.ndarray) -> np.ndarray:
        """(slots, N): which of the readings `values` are sent. The first one is, and a NaN never."""
        from sensched.triggers.compiled_rule import reports

        return reports(np.ascontiguousarray(values, float), self.deltas, self.heartbeats)


@dataclass(frozen=True)
class RetryingLink:
    """Each try arrives with the chance `success`. After a lost one the radio tries again, `retries` times."""

    success: float
    retries: int

    def __post_init__(self) -> None:
        if not number("triggers.success", self.success, 0, 1):
            raise InputError("triggers.success must be above 0, or no report would ever arrive")
        vars(self)["retries"] = whole("triggers.retries", self.retries, 0)
        number("triggers.retries", self.retries, 0, MOST_RETRIES)

    @property
    def loss(self) -> float:
        """The chance that all tries of a report are lost."""
        return (1 - self.success) ** (self.retries + 1)

    @property
    def packets(self) -> float:
        """How many tries a report takes, on average. Each counts as a packet."""
        return (1 - self.loss) / self.success


def in_turn(values: np.ndarray, share: float) -> np.ndarray:
    """(slots, N): which `values` are sent by sensors that take turns, each with this `share` of its own."""
    present = np.isfinite(values)
    readings = np.vstack([np.zeros(values.shape[1]), present.cumsum(0)])
    turns = np.floor(min(share, 1) * readings + np.arange(values.shape[1]) / values.shape[1])
    return np.diff(turns, axis=0) > 0
