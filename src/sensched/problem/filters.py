"""The gateway's Kalman filters, for sensors that send raw measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError

# A filter that starts this far above its steady state has forgotten all that it knew. Further up,
# rounding would swamp the directions in which the covariance is still small.
CEILING, LARGE = 1e12, 1e5
MAX_ENTRIES = 250_000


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
