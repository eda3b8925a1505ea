"""How arrivals change what the processes cost: by holding time alone, or through a filter at the gateway.

Shapes use R rollouts, P processes and N sensors.
"""

from typing import Protocol

import numpy as np

from sensched.checks import InputError
from sensched.problem.cost_table import CostTable
from sensched.problem.filters import Filters
from sensched.problem.variance_reductions import VarianceReductions

# The log of a factor that is more than rounding.
AT_CEILING = 1e-6


class Tracked(Protocol):
    """What costs depend on. The simulator's state has it, and so has an observation."""

    @property
    def holding_times(self) -> np.ndarray:
        """(R, N)."""

    @property
    def covariances(self) -> np.ndarray | None:
        """(R, P, n, n)."""

    @property
    def surplus(self) -> np.ndarray | None:
        """(R, P)."""


class Tracker(Protocol):
    """Keeps the attributes that the costs depend on, beside the holding times.

    The simulator asks it for the true costs, and a policy for those of an observation.
    """

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        """Those attributes when nothing has been lost yet."""
        return {}

    def advance(self, observation: Tracked, holding_times: np.ndarray) -> dict[str, np.ndarray]:
        """Those attributes one slot later, when the holding times (R, N) have become `holding_times`."""
        return {}

    def costs(self, observation: Tracked) -> np.ndarray:
        """(R, P): each process's cost in the slot that led to `observation`."""

    def costs_if_lost(self, observation: Tracked) -> np.ndarray:
        """(R, P): each process's cost in the coming slot if nothing of it arrives; the paper's tr h(P)."""

    def savings(self, observation: Tracked) -> np.ndarray:
        """(R, N): by how much each sensor's arrival would lower that cost."""

    def costs_by_sensor(self, observation: Tracked) -> np.ndarray:
        """(R, N): the cost of each sensor's own process. Of a shared one, the part that it looks at."""
        return self.costs(observation)


class HoldingTimes(Tracker):
    """For sensors that send estimates. The holding time of its sensor says all about a process."""

    def __init__(self, table: CostTable) -> None:
        self._table = table
        self._floors = table.up_to(1)[:, 0]

    def costs(self, observation: Tracked) -> np.ndarray:
        return self._table(observation.holding_times)

    def costs_if_lost(self, observation: Tracked) -> np.ndarray:
        return self._table(observation.holding_times + 1)

    def savings(self, observation: Tracked) -> np.ndarray:
        return self.costs_if_lost(observation) - self._floors


class Covariances(Tracker):
    """For raw measurements. Past the ceiling, `surplus` carries the growth of the cost until an arrival."""

    def __init__(self, filters: Filters) -> None:
        self._filters = filters

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        covariances = np.repeat(self._filters.steady[None], rollouts, axis=0)
        return {"covariances": covariances, "surplus": np.zeros(covariances.shape[:2])}

    def advance(self, observation: Tracked, holding_times: np.ndarray) -> dict[str, np.ndarray]:
        covariances, surplus = tracked(observation)
        arrived = holding_times == 0
        covariances, removed = self._filters.step(covariances, arrived)
        return {"covariances": covariances, "surplus": np.where(arrived, 0, surplus) + removed}

    def costs(self, observation: Tracked) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._filters.fixed + self._error(covariances, surplus)

    def costs_if_lost(self, observation: Tracked) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._filters.fixed + self._error(self._filters.predict(covariances), surplus)

    def savings(self, observation: Tracked) -> np.ndarray:
        covariances, surplus = tracked(observation)
        prior = self._filters.predict(covariances)
        return self._error(prior - self._filters.measure(prior), surplus)

    def _error(self, covariances: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(self._filters.error(covariances), 1e-300) * np.exp(surplus)


class JointCovariances(Covariances):
    """For sensors that share processes.

    One arrival may show only a part of such a process. So `surplus` does not end with it, but lasts for as
    long as the covariance is at the ceiling.
    """

    def advance(self, observation: Tracked, holding_times: np.ndarray) -> dict[str, np.ndarray]:
        covariances, surplus = tracked(observation)
        priors = self._filters.predict(covariances)
        update = self._filters.update(priors, heard=holding_times == 0)
        covariances, removed = self._filters.below_ceiling(priors, update.covariances)
        return {"covariances": covariances, "surplus": np.where(removed > AT_CEILING, surplus + removed, 0)}

    def savings(self, observation: Tracked) -> np.ndarray:
        """What each sensor saves if no other is heard."""
        covariances, surplus = tracked(observation)
        priors = self._filters.predict(covariances)
        reductions, _ = VarianceReductions(self._filters, priors, self._filters.weight).by_sensor()
        with np.errstate(over="ignore"):
            return np.maximum(reductions, 1e-300) * np.exp(surplus[:, self._filters.process_of])

    def costs_by_sensor(self, observation: Tracked) -> np.ndarray:
        filters = self._filters
        covariances, _ = tracked(observation)
        weighted = filters.by_process(filters.weighted_spans, covariances)
        parts = np.einsum("rsoi,soi->rs", weighted, filters.weighted_spans)
        shared = np.bincount(filters.process_of)[filters.process_of] > 1
        return np.where(shared, parts, self.costs(observation)[:, filters.process_of])


def tracked(observation: Tracked) -> tuple[np.ndarray, np.ndarray]:
    """The covariances and their surplus, which must be there."""
    if observation.covariances is None or observation.surplus is None:
        raise InputError("with raw measurements, an observation must hold the covariances and their surplus")
    return observation.covariances, observation.surplus
