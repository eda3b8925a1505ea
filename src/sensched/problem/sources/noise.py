"""Noises that may be singular: which outputs are exact, and which modes no noise reaches.

The answers depend on neither units nor rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

# A correlation matrix with an eigenvalue below this is singular but for rounding.
SINGULAR = 1e-13
ON_CIRCLE = 1e-9
UNREACHED = 1e-11


class Outputs(NamedTuple):
    """The outputs z = T y. Their noises are independent, and none of them repeats the others.

    Attributes:
        mixing: T, with a row for each of them.
        rows: T C.
        noise: the variance of each, which is 1, or 0 for an exact one.
    """

    mixing: np.ndarray
    rows: np.ndarray
    noise: np.ndarray


def independent_outputs(C: np.ndarray, V: np.ndarray) -> Outputs:
    """For y = C x + v, where v has the covariance V."""
    if not is_singular(V):
        root = np.linalg.cholesky(V)
        return Outputs(np.linalg.inv(root), np.linalg.solve(root, C), np.ones(len(V)))
    variances, combinations = _principal_parts(V)
    noisy = variances > SINGULAR
    whitening = combinations[noisy] / np.sqrt(variances[noisy, None])
    exact = _without_repeats(combinations[~noisy], C)
    mixing = np.vstack([whitening, exact])
    return Outputs(mixing, mixing @ C, np.append(np.ones(len(whitening)), np.zeros(len(exact))))


def is_singular(covariance: np.ndarray) -> bool:
    """Whether some combination has no variance. The units of the parts do not matter."""
    variances, _ = _principal_parts(covariance)
    return bool(variances.min(initial=1) <= SINGULAR)


def _principal_parts(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated combinations of the standardised parts: their variances, and a row for each."""
    spread = _or_one(np.sqrt(covariance.diagonal().clip(0)))
    variances, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    return variances, vectors.T / spread


def _without_repeats(combinations: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Of these `combinations` of outputs, as many as tell something of the state that the others do not."""
    C = C / _or_one(np.abs(C).max(0))
    # Sized by their terms, so that what cancels stays small.
    combinations = combinations / _or_one((np.abs(combinations) @ np.abs(C)).max(1))[:, None]
    directions, strengths, _ = np.linalg.svd(combinations @ C, full_matrices=False)
    return directions.T[strengths > 1e-10] @ combinations


def has_undriven_mode(A: np.ndarray, W: np.ndarray, also_unstable: bool = False) -> bool:
    """Whether noise of covariance W misses a mode of A on the unit circle or, if asked, outside it."""
    if not is_singular(W):
        return False
    eigenvalues = np.linalg.eigvals(A)
    sizes = np.abs(eigenvalues)
    suspect = (sizes > 1 - ON_CIRCLE) & (also_unstable | (sizes < 1 + ON_CIRCLE))
    spread = _spread(A / max(sizes.max(), 1), W)
    A = A * spread / spread[:, None]
    driven = _driven_directions(W, spread)
    # Rounding scatters the eigenvalues of a chain of integrators, so 1 and -1 are always tried.
    for point in (1, -1, *eigenvalues[suspect]):
        # The Popov-Belevitch-Hautus test: [point I - A, W] loses rank.
        if linalg.svdvals(np.hstack([point * np.eye(len(A)) - A, driven]))[-1] < UNREACHED:
            return True
    return False


def _spread(A: np.ndarray, W: np.ndarray) -> np.ndarray:
    """A unit for each state: how far the noise moves it, once it has had time to reach them all."""
    for _ in range(len(A).bit_length()):
        W = W + A @ W @ A.T
        A = A @ A
    variances = W.diagonal()
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))


def _driven_directions(W: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the range of W, with the states in units of `spread`."""
    variances, combinations = _principal_parts(W)
    directions = W @ combinations[variances > SINGULAR].T / spread[:, None]
    return np.linalg.qr(directions)[0]


def _or_one(scales: np.ndarray) -> np.ndarray:
    return np.where(scales > 0, scales, 1.0)
