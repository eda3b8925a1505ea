"""Modes of a plant that its noise does not reach. The answer depends on neither units nor rounding."""

import numpy as np
from scipy import linalg

from sensched.problem.sources.measurements import SINGULAR, is_singular, principal_parts

ON_CIRCLE = 1e-9
UNREACHED = 1e-11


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
    variances, combinations = principal_parts(W)
    directions = W @ combinations[variances > SINGULAR].T / spread[:, None]
    return np.linalg.qr(directions)[0]
