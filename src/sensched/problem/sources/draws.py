"""Random processes from the paper's distribution."""

import numpy as np


def draw_matrices(rng: np.random.Generator, dimension: int = 2, outputs: int = 1) -> dict[str, np.ndarray]:
    """A, C, W and V of one process."""
    return {
        "A": _rotated(rng.uniform(0, 1.3, dimension), rng),
        "C": rng.uniform(0, 1, (outputs, dimension)),
        "W": _rotated(rng.uniform(0.2, 1, dimension), rng),
        "V": _rotated(rng.uniform(0.2, 1, outputs), rng),
    }


def _rotated(eigenvalues: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    # QR fixes the columns' signs in a biased way, but the signs cancel in this product.
    rotation, _ = np.linalg.qr(rng.normal(size=(len(eigenvalues), len(eigenvalues))))
    return rotation * eigenvalues @ rotation.T
