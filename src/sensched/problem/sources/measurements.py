"""A sensor's outputs as independent ones, of which some may be free of noise."""

from typing import NamedTuple

import numpy as np

# A correlation matrix with an eigenvalue below this is singular but for rounding.
SINGULAR = 1e-13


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
    variances, combinations = principal_parts(V)
    noisy = variances > SINGULAR
    whitening = combinations[noisy] / np.sqrt(variances[noisy, None])
    exact = _without_repeats(combinations[~noisy], C)
    mixing = np.vstack([whitening, exact])
    return Outputs(mixing, mixing @ C, np.append(np.ones(len(whitening)), np.zeros(len(exact))))


def is_singular(covariance: np.ndarray) -> bool:
    """Whether some combination has no variance. The units of the parts do not matter."""
    variances, _ = principal_parts(covariance)
    return bool(variances.min(initial=1) <= SINGULAR)


def principal_parts(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _or_one(scales: np.ndarray) -> np.ndarray:
    return np.where(scales > 0, scales, 1.0)
