"""Tells a covariance that was singular, until its entries were rounded, from a matrix that is none."""

import numpy as np

# However few digits were written, rounding explains no more than this share of a variance.
MOST_ROUNDING = 0.01
MOST_ENTRIES = 10_000


def is_indefinite_by_rounding(matrix: np.ndarray) -> bool:
    """Whether the digits that were cut off explain the negative eigenvalue of this symmetric `matrix`."""
    if matrix.size > MOST_ENTRIES or matrix.diagonal().min() < 0:
        return False
    errors = _rounding_errors(matrix)
    least = np.linalg.eigvalsh(matrix)[0]
    # Cut to a few decimals, a small entry may have lost all of its digits.
    if (
        -least <= len(matrix) * errors.min() <= MOST_ROUNDING * np.abs(matrix).max()
        and errors.min() < MOST_ROUNDING
    ):
        return True
    if matrix.diagonal().min() == 0:
        return False
    scales = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    shortfall = -np.linalg.eigvalsh(matrix / scales)[0]
    return bool(shortfall <= min(np.linalg.norm(errors / scales, 2), MOST_ROUNDING))


def _rounding_errors(matrix: np.ndarray) -> np.ndarray:
    """The most by which each entry is off, if all were cut to one number of decimals, or of digits."""
    written = [np.format_float_scientific(entry, trim="-").split("e") for entry in np.abs(matrix).ravel()]
    digits = np.array([len(mantissa.replace(".", "")) for mantissa, _ in written])
    exponents = np.array([int(exponent) for _, exponent in written])
    last_decimal = (exponents - digits + 1).min()
    last_digits = np.where(matrix.ravel() == 0, last_decimal, exponents - digits.max() + 1)
    return 0.5 * 10.0 ** np.maximum(last_decimal, last_digits).reshape(matrix.shape)
