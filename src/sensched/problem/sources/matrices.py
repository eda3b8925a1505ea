"""Checks of a plant's matrices, and exact sampling of continuous ones."""

from typing import Any

import numpy as np
from scipy import linalg

from sensched.checks import InputError, real_array, tell

# Matrices typed in with few digits miss symmetry and definiteness by about this share.
ROUNDING = 1e-8
# One that was computed in single precision misses them by up to this share for each of its rows.
SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
# However few digits were written, rounding explains no more than this share of a variance.
MOST_ROUNDING = 0.01
# The digits of a matrix with more entries are not looked at.
MOST_ENTRIES = 10_000
MAX_STATES = 1000
SLOW_STATES = 300


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def plant_radius(A: np.ndarray) -> float:
    """The spectral radius, which is exactly 1 if only rounding sets it apart from 1."""
    eigenvalues = np.linalg.eigvals(A)
    largest = eigenvalues[np.abs(eigenvalues).argmax()]
    radius = float(abs(largest))
    if abs(radius - 1) < 1e-12:
        return 1.0
    if abs(radius - 1) > 0.01:
        return radius
    # Rounding scatters the eigenvalues of a Jordan block far more. Then all points between them are
    # eigenvalues too, as far as the digits of A can tell.
    on_circle = largest / radius
    way_there = (on_circle, (on_circle + largest) / 2)
    return 1.0 if all(_could_be_eigenvalue(A, point) for point in way_there) else radius


def _could_be_eigenvalue(A: np.ndarray, point: complex) -> bool:
    """Whether a change in the last digit of A's entries can make it one. The states' units do not matter."""
    try:
        sensitivity = np.abs(np.linalg.inv(A - point * np.eye(len(A)))) @ np.abs(A)
        return spectral_radius(sensitivity) > 1e14
    except np.linalg.LinAlgError:
        return True


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))


def check_size(A: Any) -> None:
    """Refuse a huge plant before any work is done on it; `A` may still be sparse."""
    states = max(getattr(A, "shape", ())[:2], default=0)
    if states > MAX_STATES:
        raise InputError(f"A has {states:,} states, and the limit is {MAX_STATES:,}: reduce the model first")


def announce_if_slow(A: np.ndarray) -> None:
    if len(A) >= SLOW_STATES:
        tell(f"solving the Riccati equation of a plant with {len(A):,} states, which takes a while")


def checked_plant(A: Any, C: Any, W: Any, V: Any) -> tuple[np.ndarray, ...]:
    """A, C, W and V as matrices that fit each other. A scalar C, W or V multiplies the identity."""
    A = checked_dynamics(A)
    C, V = checked_outputs(C, V, len(A))
    return A, C, semidefinite("W", W, len(A), may_be_rounded=True), V


def checked_dynamics(A: Any) -> np.ndarray:
    A = np.atleast_2d(real_array("A", A))
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise InputError(f"A must be square, but its shape is {shape_of(A)}")
    check_size(A)
    return A


def checked_outputs(C: Any, V: Any, states: int) -> tuple[np.ndarray, np.ndarray]:
    """C and V as matrices, for a plant with so many `states`."""
    C = real_array("C", C)
    C = C * np.eye(states) if C.ndim == 0 else np.atleast_2d(C)
    if C.ndim != 2 or C.shape[1] != states:
        raise InputError(f"C must have {states} columns to fit A, but its shape is {shape_of(C)}")
    return C, semidefinite("V", V, len(C))


def input_matrix(name: str, value: Any, states: int) -> np.ndarray:
    """A matrix with a row for each state. A scalar is that multiple of the identity, a flat list a column."""
    matrix = real_array(name, value)
    if matrix.ndim == 0:
        return matrix * np.eye(states)
    if matrix.ndim == 1:
        matrix = matrix[None] if states == 1 else matrix[:, None]
    if matrix.ndim != 2 or len(matrix) != states:
        raise InputError(f"{name} must have {states} rows to fit A, but its shape is {shape_of(matrix)}")
    return matrix


def semidefinite(
    name: str, value: Any, size: int, role: str = "a covariance", may_be_rounded: bool = False
) -> np.ndarray:
    """`value` as a symmetric matrix with no negative eigenvalue. A refusal says that it is not `role`.

    If it `may_be_rounded`, an eigenvalue that rounding has pushed below zero is let through.
    """
    matrix = real_array(name, value)
    # MATLAB saves a scalar as 1 x 1.
    if matrix.size == 1:
        matrix = matrix.item() * np.eye(size)
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be {size} x {size} or a scalar, but its shape is {shape_of(matrix)}")
    slack = ROUNDING * np.abs(matrix).max()
    spreads = np.sqrt(matrix.diagonal().clip(0))
    if (np.abs(matrix - matrix.T) > slack + size * SINGLE_ROUNDING * np.outer(spreads, spreads)).any():
        raise InputError(f"{name} is not {role}: it is not symmetric")
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -slack and not (may_be_rounded and _is_indefinite_by_rounding(matrix)):
        raise InputError(f"{name} is not {role}: it has the negative eigenvalue {least:.3g}")
    return matrix


def _is_indefinite_by_rounding(matrix: np.ndarray) -> bool:
    """Whether the digits that were cut off explain the negative eigenvalue of this symmetric `matrix`."""
    if matrix.diagonal().min() < 0:
        return False
    # Single precision leaves no trace in the decimal digits.
    raised = matrix + len(matrix) * SINGLE_ROUNDING * np.diag(matrix.diagonal())
    if np.linalg.eigvalsh(raised)[0] >= -ROUNDING * np.abs(matrix).max():
        return True
    if matrix.size > MOST_ENTRIES:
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


def shape_of(matrix: np.ndarray) -> str:
    return " x ".join(map(str, np.atleast_2d(matrix).shape))


def discretise(A: np.ndarray, W: np.ndarray, sample_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Van Loan's method on a short step, then doubling: on a stiff plant the full step overflows."""
    size = len(A)
    unit = np.abs(W).max() or 1
    doublings = int(np.ceil(np.log2(max(np.linalg.norm(A, 1) * sample_time, 1))))
    block = linalg.expm(np.block([[-A, W / unit], [np.zeros_like(A), A.T]]) * sample_time / 2**doublings)
    step = block[size:, size:].T
    noise = step @ block[:size, size:]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            noise = noise + step @ noise @ step.T
            step = step @ step
    if not np.isfinite(noise).all():
        raise InputError(f"A grows beyond floating point within sample_time {sample_time:g}")
    return step, unit * (noise + noise.T) / 2


def held_input(A: np.ndarray, B: np.ndarray, sample_time: float) -> np.ndarray:
    """The sampled B for a command that is held between samples."""
    block = np.block([[A, B], [np.zeros((B.shape[1], sum(B.shape)))]])
    return linalg.expm(block * sample_time)[: len(A), len(A) :]
