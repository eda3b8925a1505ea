import mpmath
import numpy as np
from helpers import SEEDS
from hypothesis import given

from sensched import Process


def precise_prior(A, C, W, V):
    """The doubling algorithm with 100 digits, in which rounding plays no part."""
    with mpmath.workdps(100):
        A, C, X, V = (mpmath.matrix(matrix.tolist()) for matrix in (A.T, C, W, V))
        G = C.T * V**-1 * C
        for _ in range(50):
            inverse = (mpmath.eye(A.rows) + G * X) ** -1
            A, G, X = A * inverse * A, G + A * inverse * G * A.T, X + A.T * X * inverse * A
        return np.array(X.tolist(), float)


@given(seed=SEEDS)
def test_badly_scaled_filters_agree_with_a_precise_solution(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    units, A = 10 ** rng.uniform(-4, 4, size), rng.normal(size=(size, size))
    A *= rng.uniform(0.5, 1.5) / np.abs(np.linalg.eigvals(A)).max() * units[:, None] / units
    C, W = rng.normal(size=(1, size)) / units, np.diag(units**2 * 10 ** rng.uniform(-4, 2, size))
    V = 10 ** rng.uniform(-6, 8, (1, 1))
    np.testing.assert_allclose(
        np.diag(Process(A, C, W, V).prior), np.diag(precise_prior(A, C, W, V)), rtol=1e-6
    )
