"""One linear process, its sensor and its steady-state Kalman filter."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sensched.checks import InputError, choice, number
from sensched.problem.sources.matrices import (
    announce_if_slow,
    checked_plant,
    discretise,
    plant_radius,
    square_root,
)
from sensched.problem.sources.noise import Outputs, independent_outputs
from sensched.problem.sources.protocol import TINY, Source
from sensched.problem.sources.riccati import INACCURATE, stein
from sensched.problem.sources.steady_filter import solve_filter

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Process(Source):
    """A plant x[k+1] = A x[k] + w[k], measured as y[k] = C x[k] + v[k]. It costs its squared error.

    Args:
        A, C: the matrices. A flat C is one row.
        W, V: the covariances of w and v. A scalar is that multiple of the identity. Both may be singular.
        name: what tables and figures call it.
        weight: a factor on its cost.
        sends: "estimates" if the sensor runs the filter, or "measurements" if the gateway does.

    Attributes:
        prior: the filter's steady-state error covariance before a measurement.
        posterior: the same after it, which is the paper's P-bar.
        gain: the steady-state Kalman gain.
        slack: zero, unless exact outputs leave the gain open. `SteadyFilter` explains it.

    Examples:
        >>> round(Process(A=1, C=1, W=1, V=1).floor, 3)
        0.618
    """

    A: np.ndarray
    C: np.ndarray
    W: np.ndarray
    V: np.ndarray
    name: str = ""
    weight: float = 1.0
    sends: str = "estimates"
    prior: np.ndarray = field(init=False, repr=False)
    posterior: np.ndarray = field(init=False, repr=False)
    gain: np.ndarray = field(init=False, repr=False)
    slack: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        A, C, W, V = checked_plant(self.A, self.C, self.W, self.V)
        choice("sends", self.sends, ("estimates", "measurements"))
        announce_if_slow(A)
        solution = solve_filter(A, C, W, V)
        self._check_accuracy("filter", solution.error)
        gain = solution.gain
        residual = np.eye(len(A)) - gain @ C
        # Joseph's form stays positive when the measurement is nearly exact.
        posterior = residual @ solution.prior @ residual.T + gain @ V @ gain.T
        if not V.any() and np.linalg.matrix_rank(C) == len(A):
            posterior = np.zeros_like(posterior)
        vars(self).update(A=A, C=C, W=W, V=V, weight=number("weight", self.weight, strict=True))
        vars(self).update(prior=solution.prior, gain=gain, posterior=posterior, slack=solution.slack)

    @cached_property
    def spectral_radius(self) -> float:
        return plant_radius(self.A)

    @cached_property
    def total_rise(self) -> float | None:
        # X = A X A' + L L' sums the errors that all missed packets add.
        added = stein(self.A, self.correction @ self.correction.T) if self.spectral_radius < 1 else None
        return None if added is None else float(np.trace(self.error_weight @ added))

    @property
    def smooth_from(self) -> int:
        """An error may pass through every state before it costs anything."""
        return len(self.A)

    @property
    def cost_name(self) -> str:
        return "estimation error"

    @property
    def raw(self) -> bool:
        return self.sends == "measurements"

    @property
    def resets(self) -> bool:
        return not self.raw or int(np.linalg.matrix_rank(self.C)) == len(self.A)

    @property
    def steady_state_trace(self) -> float:
        return float(np.trace(self.posterior))

    @property
    def error_weight(self) -> np.ndarray:
        """The matrix G for which an error covariance P costs `fixed_cost` + tr(G P)."""
        return self.weight * np.eye(len(self.A))

    @property
    def fixed_cost(self) -> float:
        """The part of the cost that no packet can lower."""
        return 0.0

    @cached_property
    def floor(self) -> float:
        """The cost of this process in a slot in which its packet arrives."""
        return self.fixed_cost + float(np.trace(self.error_weight @ self.posterior))

    @cached_property
    def correction(self) -> np.ndarray:
        """L with L L' = h(P-bar) - P-bar, the error that one missed packet adds."""
        return self.gain @ square_root(self.C @ self.prior @ self.C.T + self.V)

    @cached_property
    def outputs(self) -> Outputs:
        """The measurements, as outputs with independent noises."""
        return independent_outputs(self.C, self.V)

    def packets(self, measurement: np.ndarray, estimate: np.ndarray) -> list[np.ndarray]:
        """What each of its sensors sends, given this slot's measurement and the estimate from all so far."""
        return [measurement if self.raw else estimate]

    def command(self, estimate: np.ndarray) -> np.ndarray:
        """What the gateway applies to the plant, given its estimate. Here that is nothing."""
        return np.zeros(0)

    def predict(self, state: np.ndarray, command: np.ndarray | None = None) -> np.ndarray:
        """The next state, without noise."""
        return self.A @ state

    def cost_of(self, state: np.ndarray, estimate: np.ndarray) -> float:
        """What one slot really cost, given the true state and the gateway's estimate."""
        return self.weight * float((state - estimate) @ (state - estimate))

    def log_rises(self, start: int, step: int, count: int) -> np.ndarray:
        """Each is a weighted norm of A^tau times the error that `step` missed packets add."""
        # Double the number of missed packets until it is `step`. Then `power` is A^step.
        error = Scaled.of(self.correction[None])
        power = Scaled.of(self.A[None])
        for _ in range(step.bit_length() - 1):
            error = error.plus(power @ error)
            power = power @ power
        errors = power.applied(start // step, error)
        # Double the number of holding times until there are enough.
        while len(errors.matrices) < count:
            errors = errors.followed_by(power @ errors)
            power = power @ power
        weighted = (errors.matrices * (self.error_weight @ errors.matrices)).sum((1, 2))
        return (2 * errors.logs + np.log(np.maximum(weighted, TINY)))[:count]

    def entry(self) -> dict[str, Any]:
        entry = {"name": self.name, "weight": self.weight, "A": self.A, "C": self.C, "W": self.W, "V": self.V}
        if self.raw:
            entry["sends"] = self.sends
        return entry

    @classmethod
    def from_continuous(cls, A: Any, C: Any, W: Any, V: Any, sample_time: float, **labels: Any) -> Self:
        """Sample the plant dx = A x dt + dw exactly.

        Args:
            A, C: the matrices in continuous time.
            W: the intensity of w.
            V: the covariance of each sample's noise.
            sample_time: the length of a slot, in the unit of time of A.
            labels: the other arguments of the class, such as `name`.
        """
        A, C, W, V = checked_plant(A, C, W, V)
        A, W = discretise(A, W, number("sample_time", sample_time, strict=True))
        return cls(A, C, W, V, **labels)

    @classmethod
    def from_state_space(
        cls, model: Any, W: Any, V: Any, sample_time: float | None = None, **labels: Any
    ) -> Self:
        """Take A and C from a model.

        Args:
            model: a state-space object of python-control or SciPy.
            W, V: the noises. For a continuous model, they are as in `from_continuous`.
            sample_time: the length of a slot, which a continuous model needs.
            labels: the other arguments of the class, such as `name`.
        """
        if not all(hasattr(model, name) for name in ("A", "C", "dt")):
            raise InputError("the model must be a python-control or SciPy state-space object")
        # dt=None is continuous time in SciPy, but an open choice in python-control.
        if model.dt is None and hasattr(model, "isctime"):
            raise InputError("the model has dt=None; give it dt=0 if it is continuous, or its sample time")
        if not model.dt:
            if sample_time is None:
                raise InputError("the model is in continuous time: give a sample_time")
            return cls.from_continuous(model.A, model.C, W, V, sample_time, **labels)
        if sample_time is not None and model.dt is not True and not np.isclose(sample_time, model.dt):
            raise InputError(f"the model is already sampled at {model.dt:g}, not at {sample_time:g}")
        return cls(model.A, model.C, W, V, **labels)

    def _check_accuracy(self, equation: str, error: float) -> None:
        warning = f"the {equation}'s Riccati equation is badly conditioned"
        if error > 0.01:
            raise InputError(
                f"{warning}, and no solution passes the check of its residual: rescale the states"
            )
        if error > INACCURATE:
            message = "%s: %s, and its solution may be off by a share of %.0e; rescaling the states may help"
            log.warning(message, self.name or "a process", warning, error)


class Scaled(NamedTuple):
    """K matrices whose powers neither overflow nor vanish: each has the largest entry 1, and a factor.

    Attributes:
        matrices: (K, rows, columns).
        logs: (K,), the logarithms of the factors.
    """

    matrices: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray, logs: np.ndarray | float = 0.0) -> "Scaled":
        """`matrices` times exp(`logs`)."""
        # Dividing by the largest entry cannot overflow, as a sum of squares could.
        norms = np.maximum(np.abs(matrices).max((1, 2)), TINY)
        return cls(matrices / norms[:, None, None], logs + np.log(norms))

    def __matmul__(self, other: "Scaled") -> "Scaled":
        return Scaled.of(self.matrices @ other.matrices, self.logs + other.logs)

    def applied(self, times: int, other: "Scaled") -> "Scaled":
        """self^times @ other, by repeated squaring."""
        power = self
        while times:
            if times % 2:
                other = power @ other
            power = power @ power
            times //= 2
        return other

    def plus(self, other: "Scaled") -> "Scaled":
        """For single matrices L and R, an F with F F' = L L' + R R' and no more columns than rows."""
        log_unit = np.maximum(self.logs, other.logs)
        left = self.matrices[0] * np.exp(self.logs - log_unit)
        right = other.matrices[0] * np.exp(other.logs - log_unit)
        triangle = np.asarray(np.linalg.qr(np.hstack([left, right]).T, "r"))
        return Scaled.of(triangle.T[None], log_unit)

    def followed_by(self, other: "Scaled") -> "Scaled":
        """The matrices of both in one stack."""
        matrices = np.concatenate([self.matrices, other.matrices])
        return Scaled(matrices, np.concatenate([self.logs, other.logs]))
