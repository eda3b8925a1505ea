"""The discrete Riccati equation in filter form, with every solution checked by its residual."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

# Relative errors: below the first the search ends, and above the second the user is warned.
SETTLED = 1e-11
INACCURATE = 1e-6
# Extended precision has no BLAS, and is too slow above this many states.
MAX_EXTENDED = 48
NEWTON_STEPS = 12


class Solution(NamedTuple):
    prior: np.ndarray
    error: float
    """An estimate of the relative error: the size of the Newton step that the residual calls for."""


def kalman_gain(prior: np.ndarray, C: np.ndarray, V: np.ndarray) -> np.ndarray:
    """K = P C' (C P C' + V)^-1, for the covariance P before the measurement."""
    return np.linalg.solve(C @ prior @ C.T + V, C @ prior).T


def solve_riccati(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> Solution | None:
    """The best stabilising solution that any method finds, or None if none finds one."""
    # Solving in units of the noise gives the same digits whatever the user's units.
    unit = np.abs(W).max() or np.abs(V).max() or 1.0
    W = W / unit
    V = V / unit
    best = None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for guess in _guesses(A, C, W, V):
            for solution in _refinements(guess, A, C, W, V):
                if best is None or solution.error < best.error:
                    best = solution
                if best.error < SETTLED:
                    return Solution(unit * best.prior, best.error)
    return None if best is None else Solution(unit * best.prior, best.error)


def _guesses(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> Iterator[np.ndarray]:
    """Doubling is the quickest by far, and the Schur method also copes with modes that W leaves alone."""
    methods = [
        lambda: _doubling(A, C, W, V),
        lambda: linalg.solve_discrete_are(A.T, C.T, W, V),
        lambda: linalg.solve_discrete_are(A.T, C.T, W, V, balanced=False),
        # Any stabilising gain will do as a start for Newton's method.
        lambda: _doubling(A, C, W + np.eye(len(A)), V),
        lambda: _doubling(A, C, W + np.eye(len(A)), V + np.eye(len(V))),
    ]
    for method in methods:
        try:
            yield method()
        except ValueError:
            continue


def _doubling(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Each round doubles the number of filter steps taken from a covariance of zero."""
    step = A.T
    information = C.T @ np.linalg.solve(V, C)
    prior = W
    identity = np.eye(len(A))
    for _ in range(60):
        inverse = np.linalg.inv(identity + information @ prior)
        damped = inverse @ step
        added = step.T @ prior @ damped
        information = information + step @ inverse @ information @ step.T
        step = step @ damped
        prior = prior + added
        # Written with `not`, so that NaN ends the loop too.
        if not np.abs(added).max() > 1e-17 * np.abs(prior).max():
            break
    return prior


def _refinements(
    prior: np.ndarray, A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray
) -> Iterator[Solution]:
    """Newton's method. It solves for the correction, so its own rounding cannot spoil a good guess."""
    precise = np.longdouble if len(A) <= MAX_EXTENDED else np.float64
    prior = ((prior + prior.T) / 2).astype(precise)
    A, C, W, V = (matrix.astype(precise) for matrix in (A, C, W, V))
    for _ in range(NEWTON_STEPS):
        try:
            predictor = A @ _precise_gain(prior, C, V)
        except ValueError:
            return
        loop = A - predictor @ C
        residual = loop @ prior @ loop.T + W + predictor @ V @ predictor.T - prior
        correction = stein(loop, residual)
        if correction is None:
            return
        # Each state is judged by its own variance, since states may have very different units.
        spread = np.sqrt(np.maximum(prior.diagonal(), 1e-24 * np.abs(prior).max() + 1e-300))
        error = float(np.abs(correction / spread / spread[:, None]).max())
        yield Solution(prior.astype(float), error)
        prior = prior + (correction + correction.T) / 2


def _precise_gain(prior: np.ndarray, C: np.ndarray, V: np.ndarray) -> np.ndarray:
    """The Kalman gain in extended precision: NumPy inverts in double, and one refinement adds the rest."""
    seen = prior @ C.T
    innovation = C @ seen + V
    inverse = np.linalg.inv(innovation.astype(float))
    gain = seen @ inverse
    return gain + (seen - gain @ innovation) @ inverse


def stein(loop: np.ndarray, term: np.ndarray) -> np.ndarray | None:
    """X = loop X loop' + term, or None unless `loop` is stable with a margin of about 1e-11."""
    for _ in range(42):
        term = term + loop @ term @ loop.T
        loop = loop @ loop
        size = np.abs(loop).max()
        if not size > 1e-12:
            return term if np.isfinite(size) and np.isfinite(term).all() else None
    return None


def hidden_mode(A: np.ndarray, C: np.ndarray, least: float = 1 - 1e-6, most: float = np.inf) -> float | None:
    """The magnitude of a mode of A, from `least` to `most`, that C does not see; None if there is none."""
    for eigenvalue in np.linalg.eigvals(A):
        if least < abs(eigenvalue) < most:
            pencil = np.vstack([eigenvalue * np.eye(len(A)) - A, C / (np.abs(C).max() or 1)])
            if linalg.svdvals(pencil)[-1] < 1e-6 * max(1, np.abs(A).max()):
                return float(abs(eigenvalue))
    return None
