"""What arrivals change: the holding times, and with raw measurements the gateway's error covariances."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Self

import numpy as np

from sensched.problem.parts.protocol import Outcome, Part, State
from sensched.problem.tracking import Tracker, tracked

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation


@dataclass(frozen=True, eq=False)
class Arrivals(Part):
    """The paper's state, and what the processes cost. It is the only part of the paper's problem."""

    arrays = ("holding_times", "acks")

    sensors: int
    channels: int
    tracker: Tracker

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self:
        return cls(knowledge.sensors, knowledge.channels, knowledge.tracker)

    def start(self, rollouts: int) -> State:
        return {
            "holding_times": np.zeros((rollouts, self.sensors), np.int64),
            "acks": np.ones((rollouts, self.channels), bool),
        }

    def advance(self, state: State, outcome: Outcome) -> State:
        holding_times = advance(state["holding_times"], outcome.calls, outcome.arrived)
        return {"holding_times": holding_times, "acks": outcome.arrived}

    def add_cost(self, costs: np.ndarray, state: State, outcome: Outcome) -> np.ndarray:
        # It is the first part, so there is nothing to add to.
        return self.tracker.costs(SimpleNamespace(**state))


@dataclass(frozen=True, eq=False)
class RawMeasurements(Part):
    """The covariances of the filters that the gateway runs for sensors that send raw measurements.

    Attributes:
        tracker: runs those filters.
        spread: (P, n), the usual standard deviation of each state's error.
    """

    arrays = ("covariances", "surplus")
    signed = True

    tracker: Tracker
    spread: np.ndarray

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        has_filters = knowledge.raw or not knowledge.one_sensor_each
        return cls(knowledge.tracker, knowledge.filters.spread) if has_filters else None

    def start(self, rollouts: int) -> State:
        return self.tracker.start(rollouts)

    def advance(self, state: State, outcome: Outcome) -> State:
        holding_times = advance(state["holding_times"], outcome.calls, outcome.arrived)
        return self.tracker.advance(SimpleNamespace(**state), holding_times)

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        covariances, _ = tracked(observation)
        if scaled:
            # Like a logarithm, but it takes negative entries too.
            covariances = np.arcsinh(covariances / self.spread[:, None] / self.spread[..., None])
        return [upper_triangles(covariances)]


def advance(holding_times: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
    """Holding times after the sensors `action` (R, M) have sent, with the outcomes `acks`."""
    later = holding_times + 1
    rollouts = acks.nonzero()[0]
    later[rollouts, action[acks]] = 0
    return later


def upper_triangles(matrices: np.ndarray) -> np.ndarray:
    """(..., n (n + 1) / 2): all that there is to say of symmetric `matrices` (..., n, n)."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns]
