"""The steady state of a Kalman filter, also where measurements are exact."""

from typing import NamedTuple

import numpy as np

from sensched.checks import InputError
from sensched.problem.sources.matrices import spectral_radius
from sensched.problem.sources.noise import Outputs, has_undriven_mode, independent_outputs, is_singular
from sensched.problem.sources.riccati import INACCURATE, hidden_mode, kalman_gain, solve_riccati, stein

# The share of noise that is added to each state to find a stable gain. The covariances err by its square.
FAINT = 1e-10
# Rounding alone can make a filter with exact measurements look stable by about this margin.
MARGIN = 1e-6
NO_STEADY_STATE = "the Kalman filter has no stable steady state"


class SteadyFilter(NamedTuple):
    """The `prior` covariance, its relative `error`, and the `gain`.

    Attributes:
        slack: if an exact output is known before it is measured, many gains give the same covariance.
            Adding this faint covariance to the prior picks one that is stable. Otherwise it is zero.
    """

    prior: np.ndarray
    error: float
    gain: np.ndarray
    slack: np.ndarray


def solve_filter(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> SteadyFilter:
    """The filter that is optimal and stable. If there is none, an InputError says why."""
    if has_undriven_mode(A, W):
        # The solvers would take rounding for a noise on that mode.
        found = None
    elif is_singular(V):
        outputs = independent_outputs(C, V)
        found = _with_fresh_outputs(A, W, outputs) or _with_foreseen_outputs(A, W, outputs)
    else:
        found = _with_noise(A, C, W, V)
    if found is None:
        raise InputError(_why_no_filter(A, C, W, V))
    return found


def _with_noise(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> SteadyFilter | None:
    solution = solve_riccati(A, C, W, V)
    if solution is None:
        return None
    return SteadyFilter(solution.prior, solution.error, kalman_gain(solution.prior, C, V), np.zeros_like(A))


def _with_fresh_outputs(A: np.ndarray, W: np.ndarray, outputs: Outputs) -> SteadyFilter | None:
    """If the noise W keeps every exact output uncertain, the usual equation has its usual solution."""
    C = outputs.rows
    V = np.diag(outputs.noise)
    solution = solve_riccati(A, C, W, V)
    if solution is None or solution.error > INACCURATE:
        return None
    prior = solution.prior
    innovation = C @ prior @ C.T + V
    uncancelled = C**2 @ prior.diagonal()
    if is_singular(innovation) or (innovation.diagonal() < FAINT * uncancelled).any():
        return None
    gain = kalman_gain(prior, C, V)
    if spectral_radius(A - A @ gain @ C) > 1 - MARGIN:
        return None
    return SteadyFilter(prior, solution.error, gain @ outputs.mixing, np.zeros_like(A))


def _with_foreseen_outputs(A: np.ndarray, W: np.ndarray, outputs: Outputs) -> SteadyFilter | None:
    """Take the gain that is best with a faint noise on every state, and find its covariance without."""
    # A mode that grows, yet has no error to grow from, would have a cost that rests on rounding alone.
    if has_undriven_mode(A, W, also_unstable=True):
        return None
    faint = _for_added_noise(A, W, outputs, FAINT)
    stronger = _for_added_noise(A, W, outputs, 100 * FAINT)
    if faint is None or stronger is None:
        return None
    # The slack shrinks like the noise if the gains tend to a stable one, and otherwise like a root of it.
    if np.trace(faint.slack) > 0.02 * np.trace(stronger.slack):
        return None
    return faint


def _for_added_noise(A: np.ndarray, W: np.ndarray, outputs: Outputs, share: float) -> SteadyFilter | None:
    C = outputs.rows
    V = np.diag(outputs.noise)
    variances = (W + A @ W @ A.T).diagonal()
    added = share * np.diag(np.where(variances > 0, variances, variances.max() or 1.0))
    solution = solve_riccati(A, C, W + added, V)
    if solution is None:
        return None
    gain = kalman_gain(solution.prior, C, V)
    loop = A - A @ gain @ C
    prior = stein(loop, W + A @ gain @ V @ gain.T @ A.T)
    slack = stein(loop, added)
    if prior is None or slack is None:
        return None
    return SteadyFilter(prior, solution.error, gain @ outputs.mixing, slack)


def _hidden_state(A: np.ndarray, C: np.ndarray, size: float) -> int:
    """The state that has the largest part in the unseen mode of this magnitude."""
    eigenvalues = [one for one in np.linalg.eigvals(A) if np.isclose(abs(one), size)]
    pencils = [np.vstack([one * np.eye(len(A)) - A, C / (np.abs(C).max() or 1)]) for one in eigenvalues]
    _, _, directions = np.linalg.svd(min(pencils, key=lambda pencil: np.linalg.norm(pencil, -2)))
    return int(np.abs(directions[-1]).argmax())


def _why_no_filter(A: np.ndarray, C: np.ndarray, W: np.ndarray, V: np.ndarray) -> str:
    size = hidden_mode(A, C)
    if size is not None:
        return (
            f"(A, C) is not detectable: C does not see a mode of A of magnitude {size:.4g}, "
            f"which lies mostly in state {_hidden_state(A, C, size)}, counted from 0"
        )
    if has_undriven_mode(A, W):
        return f"{NO_STEADY_STATE}: W must drive every mode of A on the unit circle"
    if not is_singular(V):
        return "the filter's Riccati equation is too badly conditioned to solve: rescale the states, W or V"
    if has_undriven_mode(A, W, also_unstable=True):
        return f"{NO_STEADY_STATE}: with a singular V, W must drive every unstable mode of A"
    return (
        f"{NO_STEADY_STATE}: V is singular, and the way from the noise to the exact measurements "
        "has a zero on the unit circle; give V a little noise"
    )
