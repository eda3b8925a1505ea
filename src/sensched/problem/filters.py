"""The gateway's Kalman filters, for sensors that send raw measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError

# A filter that starts this far above its steady state has forgotten all that it knew. Further up,
# rounding would swamp the directions in which the covariance is still small.
CEILING = 1e12
# Covariances that have grown by less than this are far from the ceiling, and are not looked at.
LARGE = 1e5
MAX_ENTRIES = 250_000


class Filters:
    """The gateway's Kalman filters of P processes, padded to n states. Covariances are (..., P, n, n).

    Attributes:
        A, W: (P, n, n), the dynamics.
        rows: (P, outputs, n), the rows of C for outputs whose noises are independent, so that they are
            taken in one by one.
        exact: (P, outputs), true for an output without noise. The others have the variance 1.
        weight, fixed: (P, n, n) and (P,). A covariance X costs fixed + tr(weight X).
        steady: (P, n, n), the covariance if every packet arrives.
        spread: (P, n), each state's steady standard deviation before a measurement.
        raw: (P,), false where the sensor sends estimates, so that an arrival brings back `steady`.
    """

    STACKS = ("A", "W", "rows", "exact", "weight", "fixed", "steady", "spread", "raw")

    def __init__(self, processes: Sequence[Any]) -> None:
        if not all(hasattr(process, "A") for process in processes):
            raise InputError(
                "raw measurements need a plant behind every sensor, and a cost of age has none. "
                "The sensors of a shared process send such measurements"
            )
        size = max(len(one.A) for one in processes)
        outputs = max(len(one.C) for one in processes)
        if len(processes) * size**2 > MAX_ENTRIES:
            raise InputError(f"raw measurements allow processes times the largest n^2 up to {MAX_ENTRIES:,}")
        self.A = padded([one.A for one in processes], size, size)
        self.W = padded([one.W for one in processes], size, size)
        self.rows = padded([one.outputs.rows for one in processes], outputs, size)
        self.exact = padded([one.outputs.noise[None] == 0 for one in processes], 1, outputs)[:, 0]
        self.weight = padded([one.error_weight for one in processes], size, size)
        self.fixed = np.array([one.fixed_cost for one in processes])
        self.steady = padded([(one.posterior + one.posterior.T) / 2 for one in processes], size, size)
        variances = np.einsum("nii->ni", padded([one.prior for one in processes], size, size))
        self.spread = np.sqrt(np.maximum(variances, 1e-12 * variances.max(1, keepdims=True) + 1e-150))
        self.raw = np.array([one.raw for one in processes])

    def of(self, sensors: np.ndarray) -> "Filters":
        """The filters of `sensors`, which may repeat."""
        chosen = object.__new__(Filters)
        for name in self.STACKS:
            setattr(chosen, name, getattr(self, name)[sensors])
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
        for row, noise in zip(self.rows.swapaxes(0, 1), self._noises(prior)):
            seen = np.einsum("...ij,...j->...i", prior, row)
            seen /= np.sqrt(noise + np.abs(np.einsum("...i,...i->...", seen, row)))[..., None]
            prior = prior - seen[..., None] * seen[..., None, :]
        return prior if self.raw.all() else np.where(self.raw[:, None, None], prior, self.steady)

    def _noises(self, prior: np.ndarray) -> Sequence[float] | np.ndarray:
        """The variance of each output. An exact one has that of rounding, as it may be known already."""
        if not self.exact.any():
            return [1.0] * self.exact.shape[1]
        rounding = 1e-14 * np.abs(np.einsum("poi,...pii->...po", self.rows**2, prior)) + 1e-300
        return np.moveaxis(np.where(self.exact, rounding, 1.0), -1, 0)

    def error(self, covariances: np.ndarray) -> np.ndarray:
        """The part of the cost that depends on the covariance."""
        return np.einsum("...ij,...ij->...", covariances, self.weight)

    def step(self, covariances: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The next covariances, held below the ceiling, and the log of the factor that this took off."""
        prior = self.predict(covariances)
        return self.below_ceiling(prior, np.where(arrived[..., None, None], self.measure(prior), prior))

    def below_ceiling(self, prior: np.ndarray, later: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """As `step`, for the covariances `later` that came of the `prior` ones."""
        large = np.einsum("...ii,...i->...", prior, self.spread**-2) > LARGE
        if not large.any():
            return later, 0.0
        uncapped = self.error(later)
        spread = np.broadcast_to(self.spread, later.shape[:-1])
        later[large] = _capped(later[large], spread[large])
        factor = (uncapped + 1e-300) / (self.error(later) + 1e-300)
        return later, np.log(np.maximum(factor, 1))


def padded(matrices: list[np.ndarray], rows: int, columns: int) -> np.ndarray:
    """The matrices in one array, filled up with zeros."""
    return np.array([np.pad(one, ((0, rows - len(one)), (0, columns - one.shape[1]))) for one in matrices])


def _capped(covariances: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Covariances (K, n, n) whose eigenvalues, in units of `spread`, are positive and below the ceiling."""
    scale = spread[:, :, None] * spread[:, None]
    values, vectors = np.linalg.eigh(covariances / scale)
    largest = np.minimum(values[:, -1:], CEILING).clip(0)
    values = values.clip(1e-15 * largest, CEILING)
    capped = vectors * values[:, None] @ vectors.swapaxes(1, 2) * scale
    return (capped + capped.swapaxes(1, 2)) / 2
