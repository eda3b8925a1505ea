"""Evaluates fixed actions by a linear solve. Sweeps take about T^2 steps to settle a wait of T slots."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from sensched.analysis.optimum.bellman import Chain

# The states just after an arrival end up in one dense matrix.
MAX_FRESH_STATES = 4000
# A slight discount keeps the equations solvable if the chain has several closed sets.
DISCOUNT = 1 - 1e-10


def evaluate_exactly(gains: np.ndarray, chain: "Chain", fresh: np.ndarray) -> np.ndarray:
    """What keeping to `chain` for ever adds to values V whose one-step `gains` are T V - V.

    `fresh` (states,) is true where a holding time is zero. Any other state is reached only from states with
    lower numbers, or from itself. So eliminating those first, in their order, fills in next to nothing.
    """
    from scipy.sparse.linalg import splu

    states, outcomes = chain.following.shape
    origins = np.arange(states).repeat(outcomes)
    entries = (chain.chances[chain.rows].ravel(), (origins, chain.following.ravel()))
    transition = sparse.csr_array(entries, shape=(states, states))
    order = np.argsort(fresh, kind="stable")
    equations = (sparse.eye_array(states) - DISCOUNT * transition).tocsr()[order][:, order]
    factors = splu(equations.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    # x = (gains - g) + P x. Taking off the mean gain g keeps x small, and so keeps its digits.
    mean_gain = (1 - DISCOUNT) * factors.solve(gains[order])[-1]
    added = np.empty(states)
    added[order] = factors.solve(gains[order] - mean_gain)
    return added
