"""How arrivals change what the sensors cost: by holding time alone, or through a filter at the gateway."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sensched.checks import InputError
from sensched.model.costs import CostTable
from sensched.model.observation import Observation

# A filter that starts this far above its steady state has forgotten all that it knew. Further up,
# rounding would swamp the directions in which the covariance is still small.
CEILING, LARGE = 1e12, 1e5
MAX_ENTRIES = 250_000


class Tracker(Protocol):
    """Keeps the attributes of an `Observation` that the costs depend on, beside the holding times."""

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        """Those attributes when nothing has been lost yet."""
        return {}

    def advance(self, observation: Observation, holding_times: np.ndarray) -> dict[str, np.ndarray]:
        """Those attributes one slot later, when the holding times have become `holding_times`."""
        return {}

    def costs(self, observation: Observation) -> np.ndarray:
        """(R, N): each sensor's cost in the slot that led to `observation`."""

    def costs_if_lost(self, observation: Observation) -> np.ndarray:
        """(R, N): each sensor's cost in the coming slot if nothing of it arrives; the paper's tr h(P)."""

    def savings(self, observation: Observation) -> np.ndarray:
        """(R, N): by how much an arrival would lower that cost."""


class HoldingTimes(Tracker):
    def __init__(self, table: CostTable) -> None:
        self._table, self._floors = table, table.up_to(1)[:, 0]

    def costs(self, observation: Observation) -> np.ndarray:
        return self._table(observation.holding_times)

    def costs_if_lost(self, observation: Observation) -> np.ndarray:
        return self._table(observation.holding_times + 1)

    def savings(self, observation: Observation) -> np.ndarray:
        return self.costs_if_lost(observation) - self._floors


class Filters:
    """The gateway's Kalman filters, padded to one size. Covariances are (..., N, n, n).

    `rows` holds the rows of V^-1/2 C. Their noises are independent, so they are taken in one by one.
    """

    STACKS = ("A", "W", "rows", "weight", "fixed", "steady", "spread", "raw")

    def __init__(self, processes: Sequence[Any]) -> None:
        if not all(hasattr(process, "A") for process in processes):
            raise InputError("raw measurements need a plant behind every sensor, and a cost of age has none")
        size, outputs = (max(len(getattr(one, name)) for one in processes) for name in "AC")
        if len(processes) * size**2 > MAX_ENTRIES:
            raise InputError(f"raw measurements allow N times the largest n^2 up to {MAX_ENTRIES:,}")

        def padded(matrices: list[np.ndarray], rows: int = size) -> np.ndarray:
            return np.array(
                [np.pad(one, ((0, rows - len(one)), (0, size - one.shape[1]))) for one in matrices]
            )

        self.A, self.W = padded([one.A for one in processes]), padded([one.W for one in processes])
        self.rows = padded([np.linalg.solve(np.linalg.cholesky(one.V), one.C) for one in processes], outputs)
        self.weight = padded([one.error_weight for one in processes])
        self.fixed = np.array([one.fixed_cost for one in processes])
        self.steady = padded([(one.posterior + one.posterior.T) / 2 for one in processes])
        variances = np.einsum("nii->ni", padded([one.prior for one in processes]))
        self.spread = np.sqrt(np.maximum(variances, 1e-12 * variances.max(1, keepdims=True) + 1e-150))
        self.raw = np.array([one.raw for one in processes])

    def of(self, sensors: np.ndarray) -> "Filters":
        """The filters of `sensors`, which may repeat."""
        chosen = object.__new__(Filters)
        vars(chosen).update({name: vars(self)[name][sensors] for name in self.STACKS})
        return chosen

    def carry(self, covariances: np.ndarray) -> np.ndarray:
        """A P A'."""
        return self.A @ covariances @ self.A.swapaxes(1, 2)

    def predict(self, covariances: np.ndarray) -> np.ndarray:
        """h(P) = A P A' + W."""
        carried = self.carry(covariances)
        return (carried + carried.swapaxes(-1, -2)) / 2 + self.W

    def measure(self, prior: np.ndarray) -> np.ndarray:
        """The covariances after an arrival."""
        for row in self.rows.swapaxes(0, 1):
            seen = np.einsum("...ij,...j->...i", prior, row)
            seen /= np.sqrt(1 + np.abs(np.einsum("...i,...i->...", seen, row)))[..., None]
            prior = prior - seen[..., None] * seen[..., None, :]
        return prior if self.raw.all() else np.where(self.raw[:, None, None], prior, self.steady)

    def error(self, covariances: np.ndarray) -> np.ndarray:
        """The part of the cost that depends on the covariance."""
        return np.einsum("...ij,...ij->...", covariances, self.weight)

    def step(self, covariances: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The next covariances, held below the ceiling, and the log of the factor that this took off."""
        prior = self.predict(covariances)
        later = np.where(arrived[..., None, None], self.measure(prior), prior)
        if not (large := np.einsum("...ii,...i->...", prior, self.spread**-2) > LARGE).any():
            return later, 0.0
        spread = np.broadcast_to(self.spread, later.shape[:-1])[large]
        scale, before = spread[:, :, None] * spread[:, None], self.error(later)
        values, vectors = np.linalg.eigh(later[large] / scale)
        values = values.clip(1e-15 * np.minimum(values[:, -1:], CEILING).clip(0), CEILING)
        repaired = vectors * values[:, None] @ vectors.swapaxes(1, 2) * scale
        later[large] = (repaired + repaired.swapaxes(1, 2)) / 2
        return later, np.log(np.maximum((before + 1e-300) / (self.error(later) + 1e-300), 1))


class Covariances(Tracker):
    """For raw measurements. Past the ceiling, `surplus` carries the growth of the cost until an arrival."""

    def __init__(self, filters: Filters) -> None:
        self._filters = filters

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        covariances = np.repeat(self._filters.steady[None], rollouts, axis=0)
        return {"covariances": covariances, "surplus": np.zeros(covariances.shape[:2])}

    def advance(self, observation: Observation, holding_times: np.ndarray) -> dict[str, np.ndarray]:
        (covariances, surplus), arrived = tracked(observation), holding_times == 0
        covariances, removed = self._filters.step(covariances, arrived)
        return {"covariances": covariances, "surplus": np.where(arrived, 0, surplus) + removed}

    def costs(self, observation: Observation) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._filters.fixed + self._error(covariances, surplus)

    def costs_if_lost(self, observation: Observation) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._filters.fixed + self._error(self._filters.predict(covariances), surplus)

    def savings(self, observation: Observation) -> np.ndarray:
        covariances, surplus = tracked(observation)
        prior = self._filters.predict(covariances)
        return self._error(prior - self._filters.measure(prior), surplus)

    def _error(self, covariances: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(self._filters.error(covariances), 1e-300) * np.exp(surplus)


def tracked(observation: Observation) -> tuple[np.ndarray, np.ndarray]:
    if observation.covariances is None or observation.surplus is None:
        raise InputError("with raw measurements, an observation must hold the covariances and their surplus")
    return observation.covariances, observation.surplus
