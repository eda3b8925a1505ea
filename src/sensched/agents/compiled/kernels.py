"""The inner loops for large networks, compiled. Importing Numba is slow, so import this only when needed."""

import numpy as np

from sensched.jit import compiled


@compiled
def back_through(
    units: np.ndarray,
    weight: np.ndarray,
    error: np.ndarray,
    inputs: np.ndarray,
    gradient: np.ndarray,
    carried: np.ndarray,
) -> None:
    """Set gradient[units] = error[units] @ inputs, and add error[units].T @ weight[units] to `carried`.

    `error` is (all units, rows) and `inputs` (rows, features). Both `units` and rows must come in fours.
    """
    for first in range(0, len(units), 4):
        four = units[first], units[first + 1], units[first + 2], units[first + 3]
        for row in range(0, len(inputs), 2):
            _add_block(carried, (row, row + 1), error.T, weight, four, True)
        for pair in (four[:2], four[2:]):
            for row in range(0, len(inputs), 4):
                _add_block(gradient, pair, error, inputs, (row, row + 1, row + 2, row + 3), row > 0)


@compiled(fastmath={"contract"})
def _add_block(
    total: np.ndarray,
    pair: tuple[int, ...],
    left: np.ndarray,
    right: np.ndarray,
    four: tuple[int, ...],
    keep: bool,
) -> None:
    """Add left[pair, four] @ right[four] to total[pair] or, without `keep`, put it there.

    A block of this size fits the processor's registers.
    """
    i, j = pair
    p, q, r, s = four
    upper_factors = left[i, p], left[i, q], left[i, r], left[i, s]
    lower_factors = left[j, p], left[j, q], left[j, r], left[j, s]
    upper = total[i]
    lower = total[j]
    zero = np.float32(0)
    for k in range(right.shape[1]):
        column = right[p, k], right[q, k], right[r, k], right[s, k]
        upper[k] = _plus_products(upper[k] if keep else zero, upper_factors, column)
        lower[k] = _plus_products(lower[k] if keep else zero, lower_factors, column)


@compiled(fastmath={"contract"}, inline="always")
def _plus_products(start: float, left: tuple[float, ...], right: tuple[float, ...]) -> float:
    return start + left[0] * right[0] + left[1] * right[1] + left[2] * right[2] + left[3] * right[3]


@compiled(fastmath={"contract"}, error_model="numpy")
def adam_step(
    weights: np.ndarray, gradient: np.ndarray, mean: np.ndarray, square: np.ndarray, factors: np.ndarray
) -> None:
    """On flat arrays, in place. The rate and epsilon in `factors` already hold the bias corrections."""
    mean_share, square_decay, square_share, rate, epsilon = factors
    for k in range(len(weights)):
        new_mean = mean[k] + mean_share * (gradient[k] - mean[k])
        new_square = square_decay * square[k] + square_share * gradient[k] * gradient[k]
        mean[k] = new_mean
        square[k] = new_square
        weights[k] -= rate * new_mean / (np.sqrt(new_square) + epsilon)
