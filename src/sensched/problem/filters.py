"""The error covariances of the gateway's Kalman filters, for sensors that send raw measurements.

Shapes use R rollouts, P processes and N sensors. All are padded to n states, and to o outputs of a sensor.

The measurement update has two forms. `measure` takes one output at a time, which is quickest for many small
filters, and `update` solves for all of a slot's packets at once, which is quickest for one large filter.
They agree up to rounding. But rounding breaks ties between channels, so stored runs depend on each as it is.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.problem.sources.noise import Outputs, independent_outputs
from sensched.problem.sources.protocol import count_sensors
from sensched.problem.sources.shared import sensors_of

# A filter that starts this far above its steady state has forgotten all that it knew. Further up,
# rounding would swamp the directions in which the covariance is still small.
CEILING = 1e12
# Covariances that have grown by less than this are far from the ceiling, and are not looked at.
LARGE = 1e5
MAX_ENTRIES = 250_000
# This share of an output's variance is added to its noise, so that rounding cannot make it negative.
ROUNDING = 1e-13


class Update(NamedTuple):
    """What the packets of one slot do to the filters. K is the most that arrive in any rollout.

    Attributes:
        senders: (R, K), the sensors that were heard, and then any others.
        rows: (R, P, K x o, n), their rows of C. Zero for another process, and if the sensor was not heard.
        gains: the Kalman gains, transposed to the same shape.
        restored: (R, P), where a sensor's own estimate has arrived, and replaces the gateway's.
        covariances: (R, P, n, n), the error covariances afterwards.
    """

    senders: np.ndarray
    rows: np.ndarray
    gains: np.ndarray
    restored: np.ndarray
    covariances: np.ndarray


class Filters:
    """One filter for each process, which takes in whichever of its sensors are heard.

    Covariances are (..., P, n, n). `measure`, `step` and `of` need one sensor on each process.

    Attributes:
        A, W: (P, n, n), the dynamics.
        weight, fixed: (P, n, n) and (P,). A covariance X costs fixed + tr(weight X).
        steady: (P, n, n), the covariance if every packet arrives.
        spread: (P, n), each state's steady standard deviation before a measurement.
        raw: (P,), false where the sensor sends estimates, so that an arrival brings back `steady`.
        process_of: (N,), the process of each sensor.
        rows: (N, o, n), each sensor's rows of C, for outputs with independent noises. They are zero
            for a sensor that sends estimates.
        noise: (N, o), the variances of those noises: 1, or 0 for an exact output.
        mixing: for each sensor, the matrix that turns its measurements into those outputs.
    """

    STACKS = ("A", "W", "rows", "noise", "weight", "fixed", "steady", "spread", "raw")

    def __init__(self, processes: Sequence[Any]) -> None:
        if not all(hasattr(process, "A") for process in processes):
            raise InputError(
                "raw measurements need a plant behind every sensor, and a cost of age has none. "
                "The sensors of a shared process send such measurements"
            )
        size = max(len(one.A) for one in processes)
        if len(processes) * size**2 > MAX_ENTRIES:
            raise InputError(f"raw measurements allow processes times the largest n^2 up to {MAX_ENTRIES:,}")
        self.A = padded([one.A for one in processes], size, size)
        self.W = padded([one.W for one in processes], size, size)
        self.weight = padded([one.error_weight for one in processes], size, size)
        self.fixed = np.array([one.fixed_cost for one in processes])
        self.steady = padded([(one.posterior + one.posterior.T) / 2 for one in processes], size, size)
        variances = np.einsum("nii->ni", padded([one.prior for one in processes], size, size))
        self.spread = np.sqrt(np.maximum(variances, 1e-12 * variances.max(1, keepdims=True) + 1e-150))
        self.raw = np.array([one.raw for one in processes])
        self._add_sensors(processes)

    def _add_sensors(self, processes: Sequence[Any]) -> None:
        counts = [len(sensors_of(process)) for process in processes]
        if counts != [count_sensors(process) for process in processes]:
            raise InputError("a process with several sensors must be a SharedProcess")
        self.process_of = np.repeat(np.arange(len(processes)), counts)
        self._bounds = np.cumsum([0, *counts])
        unused = Outputs(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
        outputs = [
            independent_outputs(sensor.C, sensor.V) if process.raw else unused
            for process in processes
            for sensor in sensors_of(process)
        ]
        width = max(1, *(len(one.rows) for one in outputs))
        self.rows = padded([one.rows for one in outputs], width, self.A.shape[-1])
        self.noise = np.array([np.append(one.noise, np.ones(width - len(one.noise))) for one in outputs])
        self.mixing = [one.mixing for one in outputs]

    def of(self, sensors: np.ndarray) -> "Filters":
        """With one sensor on each process: the filters of `sensors`, for `measure` and `step`."""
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

    def update(self, priors: np.ndarray, heard: np.ndarray) -> Update:
        """Lower the `priors` (R, P, n, n) by the packets of the sensors that are `heard` (R, N)."""
        rollouts, processes, states, _ = priors.shape
        senders = np.argsort(~heard, axis=1, kind="stable")[:, : max(heard.sum(1).max(), 1)]
        arrived = heard[np.arange(rollouts)[:, None], senders]
        # (R, P, K): whether each packet tells of each process.
        tells = arrived[:, None] & (self.process_of[senders][:, None] == np.arange(processes)[:, None])
        rows = self.rows[senders][:, None] * tells[..., None, None]
        rows = rows.reshape(rollouts, processes, -1, states)
        noise = self.noise[senders].reshape(rollouts, 1, -1)
        noise = with_rounding(noise, rows, priors.diagonal(0, 2, 3))
        gains, covariances = corrected(priors, rows, noise)
        restored = tells.any(2) & ~self.raw
        if restored.any():
            covariances = np.where(restored[..., None, None], self.steady, covariances)
        return Update(senders, rows, gains, restored, covariances)

    def measure(self, prior: np.ndarray) -> np.ndarray:
        """The covariances after the only sensor of each process is heard."""
        assert len(self.rows) == len(self.A), "sensors that share a process need update()"
        for row, noise in zip(self.rows.swapaxes(0, 1), self._noises(prior)):
            seen = np.einsum("...ij,...j->...i", prior, row)
            seen /= np.sqrt(noise + np.abs(np.einsum("...i,...i->...", seen, row)))[..., None]
            prior = prior - seen[..., None] * seen[..., None, :]
        return prior if self.raw.all() else np.where(self.raw[:, None, None], prior, self.steady)

    def _noises(self, prior: np.ndarray) -> Sequence[float] | np.ndarray:
        """The variance of each output. An exact one has that of rounding, as it may be known already."""
        if self.noise.all():
            return [1.0] * self.noise.shape[1]
        rounding = 1e-14 * np.abs(np.einsum("poi,...pii->...po", self.rows**2, prior)) + 1e-300
        return np.moveaxis(np.where(self.noise == 0, rounding, 1.0), -1, 0)

    def kept_error(self, update: Update) -> np.ndarray:
        """(R, P, n, n): I - K C, which turns the error before the packets into the one after them."""
        kept = np.eye(self.A.shape[-1]) - update.gains.swapaxes(2, 3) @ update.rows
        return kept * ~update.restored[..., None, None]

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

    def by_process(self, by_sensor: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """(R, N, o, c): each sensor's rows (..., N, o, n) times its process's matrix (..., P, n, c)."""
        outputs, states = by_sensor.shape[-2:]
        products = []
        for process, (first, end) in enumerate(zip(self._bounds, self._bounds[1:])):
            rows = by_sensor[..., first:end, :, :].reshape(*by_sensor.shape[:-3], -1, states)
            product = rows @ matrices[..., process, :, :]
            products.append(product.reshape(len(product), end - first, outputs, -1))
        return products[0] if len(products) == 1 else np.concatenate(products, axis=1)

    @cached_property
    def weighted_spans(self) -> np.ndarray:
        """(N, o, n): rows B for which tr(B P B') is the cost of P within what the sensor's rows of C span."""
        _, strengths, spans = np.linalg.svd(self.rows, full_matrices=False)
        spans = spans * (strengths > 1e-12 * strengths[:, :1])[..., None]
        weights, turns = np.linalg.eigh(self.by_process(spans, self.weight[None])[0] @ spans.swapaxes(1, 2))
        return np.sqrt(weights.clip(0))[..., None] * (turns.swapaxes(1, 2) @ spans)


def corrected(priors: np.ndarray, rows: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The transposed gains and the covariances, for P (R, P, n, n), C (R, P, k, n) and V (..., k, k)."""
    seen = rows @ priors  # C P
    gains = np.linalg.solve(seen @ rows.swapaxes(2, 3) + noise, seen)  # K' = (C P C' + V)^-1 C P
    return gains, priors - seen.swapaxes(2, 3) @ gains  # P - K C P


def with_rounding(noise: np.ndarray, rows: np.ndarray, state_variances: np.ndarray) -> np.ndarray:
    """(..., k, k): V, from the `noise` (..., k) of the `rows` (..., k, n) and the diagonal (..., n) of P.

    An exact output may be known already. The allowance for rounding keeps its variance above zero.
    """
    rounding = ROUNDING * np.einsum("...ki,...i->...k", rows**2, np.abs(state_variances)) + 1e-300
    return (noise + rounding)[..., None] * np.eye(rows.shape[-2])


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
