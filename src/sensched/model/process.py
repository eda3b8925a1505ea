"""One linear process, its sensor and its steady-state Kalman filter."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

from sensched.checks import InputError, number, real_array

# Matrices typed in with few digits miss symmetry and definiteness by about this share.
ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Process:
    """x[k+1] = A x[k] + w[k] and y[k] = C x[k] + v[k], where w has covariance W and v has V.

    A scalar W or V is that multiple of the identity, and a flat C is one row. `weight` multiplies
    this process's cost. `prior` and `posterior` are the filter's steady-state error covariances
    before and after a measurement; the posterior is the paper's P-bar.
    """

    A: np.ndarray
    C: np.ndarray
    W: np.ndarray
    V: np.ndarray
    name: str = ""
    weight: float = 1.0
    prior: np.ndarray = field(init=False, repr=False)
    posterior: np.ndarray = field(init=False, repr=False)
    gain: np.ndarray = field(init=False, repr=False)
    spectral_radius: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        A, C, W, V = _checked_matrices(self.A, self.C, self.W, self.V)
        prior = _steady_state_prior(A, C, W, V)
        gain = _gain(prior, C, V)
        residual = np.eye(len(A)) - gain @ C
        # Joseph's form stays positive when the measurement is nearly exact.
        posterior = residual @ prior @ residual.T + gain @ V @ gain.T
        vars(self).update(A=A, C=C, W=W, V=V, weight=number("weight", self.weight, strict=True))
        vars(self).update(prior=prior, gain=gain, posterior=posterior, spectral_radius=spectral_radius(A))

    @property
    def floor(self) -> float:
        """The cost of this process in a slot in which its packet arrives."""
        return self.weight * float(np.trace(self.posterior))

    @property
    def correction(self) -> np.ndarray:
        """L with L L' = h(P-bar) - P-bar, the error that one missed packet adds."""
        return self.gain @ square_root(self.C @ self.prior @ self.C.T + self.V)

    @classmethod
    def from_continuous(cls, A: Any, C: Any, W: Any, V: Any, sample_time: float, **labels: Any) -> "Process":
        """Sample dx = A x dt + dw exactly. W is the intensity of w, V the covariance of each sample."""
        A, C, W, V = _checked_matrices(A, C, W, V)
        A, W = _discretise(A, W, number("sample_time", sample_time, strict=True))
        return cls(A, C, W, V, **labels)

    @classmethod
    def from_state_space(
        cls, model: Any, W: Any, V: Any, sample_time: float | None = None, **labels: Any
    ) -> "Process":
        """Take a python-control or SciPy state-space object. A continuous one needs `sample_time`."""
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


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def _checked_matrices(A: Any, C: Any, W: Any, V: Any) -> tuple[np.ndarray, ...]:
    A, C = np.atleast_2d(real_array("A", A)), real_array("C", C)
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise InputError(f"A must be square, but its shape is {_shape(A)}")
    C = C * np.eye(len(A)) if C.ndim == 0 else np.atleast_2d(C)
    if C.ndim != 2 or C.shape[1] != len(A):
        raise InputError(f"C must have {len(A)} columns to fit A, but its shape is {_shape(C)}")
    W, V = _covariance("W", W, len(A)), _covariance("V", V, len(C))
    if np.linalg.eigvalsh(V)[0] <= 0:
        raise InputError("V must be positive definite: every measurement needs some noise")
    return A, C, W, V


def _covariance(name: str, value: Any, size: int) -> np.ndarray:
    matrix = real_array(name, value)
    # MATLAB saves a scalar as 1 x 1.
    if matrix.size == 1:
        matrix = matrix.item() * np.eye(size)
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be {size} x {size} or a scalar, but its shape is {_shape(matrix)}")
    slack = ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack:
        raise InputError(f"{name} is not a covariance: it is not symmetric")
    matrix = (matrix + matrix.T) / 2
    if (least := np.linalg.eigvalsh(matrix)[0]) < -slack:
        raise InputError(f"{name} is not a covariance: it has the negative eigenvalue {least:.3g}")
    return matrix


def _shape(matrix: np.ndarray) -> str:
    return " x ".join(map(str, np.atleast_2d(matrix).shape))


def _gain(prior: np.ndarray, C: np.ndarray, V: np.ndarray) -> np.ndarray:
    return np.linalg.solve(C @ prior @ C.T + V, C @ prior).T


def _steady_state_prior(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> np.ndarray:
    # Solving in units of the noise gives the same digits whatever the user's units.
    unit = np.abs(W).max() or np.abs(V).max()
    W, V = W / unit, V / unit
    for balanced in (True, False):
        try:
            with warnings.catch_warnings(action="ignore"):
                prior = linalg.solve_discrete_are(A.T, C.T, W, V, balanced=balanced)
                predictor = A @ _gain(prior, C, V)
                closed_loop = A - predictor @ C
                if spectral_radius(closed_loop) < 1 - 1e-11:
                    # One Newton step restores the digits that ill-conditioned problems lose.
                    prior = linalg.solve_discrete_lyapunov(closed_loop, W + predictor @ V @ predictor.T)
                    return unit * (prior + prior.T) / 2
        except ValueError:
            continue
    raise InputError(_why_no_filter(A, C))


def _why_no_filter(A: np.ndarray, C: np.ndarray) -> str:
    for eigenvalue in np.linalg.eigvals(A):
        pencil = np.vstack([eigenvalue * np.eye(len(A)) - A, C / (np.abs(C).max() or 1)])
        if abs(eigenvalue) > 1 - 1e-6 and linalg.svdvals(pencil)[-1] < 1e-6 * max(1, np.abs(A).max()):
            return f"(A, C) is not detectable: C does not see a mode of A of magnitude {abs(eigenvalue):.4g}"
    return "the Kalman filter has no stable steady state: W must drive every mode of A on the unit circle"


def _discretise(A: np.ndarray, W: np.ndarray, sample_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Van Loan's method on a short step, then doubling: on a stiff plant the full step overflows."""
    size, unit = len(A), np.abs(W).max() or 1
    doublings = int(np.ceil(np.log2(max(np.linalg.norm(A, 1) * sample_time, 1))))
    block = linalg.expm(np.block([[-A, W / unit], [np.zeros_like(A), A.T]]) * sample_time / 2**doublings)
    step = block[size:, size:].T
    noise = step @ block[:size, size:]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            step, noise = step @ step, noise + step @ noise @ step.T
    if not np.isfinite(noise).all():
        raise InputError(f"A grows beyond floating point within sample_time {sample_time:g}")
    return step, unit * (noise + noise.T) / 2
