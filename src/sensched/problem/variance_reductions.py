"""How much each sensor's packet would lower the error, given the packets that are already expected.

A reading with the rows C and the noise V lowers P by D'D, where D = (C P C' + V)^(-1/2) C P. So it reduces
tr(S P) by tr(D S D'), and the variance u'P u along a direction u by |D u|^2.
"""

import numpy as np

from sensched.problem.filters import Filters, with_rounding
from sensched.problem.radio import IDLE


class VarianceReductions:
    """Follows C P for every sensor, which takes far less work than an update of P for each.

    Args:
        filters: those of the problem.
        priors: (R, P, n, n), the covariances before the slot's packets.
        weight: (P, n, n), the matrix S of each process, or (R, P, n, n).
        directions: (P, n, K), the directions u of each process, if any.
    """

    def __init__(
        self,
        filters: Filters,
        priors: np.ndarray,
        weight: np.ndarray,
        directions: np.ndarray | None = None,
    ) -> None:
        self._filters = filters
        self._states = weight.shape[-1]
        directions = weight[..., :0] if directions is None else directions
        seen = filters.by_process(filters.rows, priors)
        # (R, N, o, 2n + K): C P, C P S and C P u side by side, since one step lowers them all alike.
        products = filters.by_process(seen, np.concatenate([weight, directions], axis=-1))
        self._products = np.concatenate([seen, products], axis=-1)
        state_variances = priors.diagonal(0, 2, 3)[:, filters.process_of]
        self._noise = with_rounding(filters.noise, filters.rows, state_variances)
        self._whitening = self._find_whitening()
        # A sensor that sends estimates takes away all of the error above the steady one.
        self._estimating = np.flatnonzero(~filters.raw[filters.process_of])
        own = filters.process_of[self._estimating]
        own_directions = directions[..., own, :, :]
        above = priors[:, own] - filters.steady[own]
        self._excess = (above * weight[..., own, :, :]).sum((2, 3))
        self._excess_along = ((above @ own_directions) * own_directions).sum(2)

    def by_sensor(self) -> tuple[np.ndarray, np.ndarray]:
        """The reductions of tr(S P), (R, N), and of each u'P u, (R, N, K), if that sensor alone is added."""
        states = self._states
        seen = self._products[..., :states]
        weighted = self._products[..., states : 2 * states]
        inverse = np.einsum("rska,rskb->rsab", self._whitening, self._whitening)
        reductions = (inverse * np.einsum("rsai,rsbi->rsab", seen, weighted)).sum((2, 3))
        along = np.einsum("rska,rsau->rsku", self._whitening, self._products[..., 2 * states :])
        along = np.einsum("rsku,rsku->rsu", along, along)
        reductions[:, self._estimating] = self._excess
        along[:, self._estimating] = self._excess_along
        return reductions, along

    def expect(self, sensors: np.ndarray, chances: np.ndarray) -> None:
        """Lower P by the step of one sensor (R,) in each rollout, times its chance (R,). IDLE is nobody."""
        filters = self._filters
        chosen = (np.arange(len(sensors)), sensors)
        chances = np.where(sensors == IDLE, 0, chances)
        step = self._whitening[chosen] @ self._products[chosen]  # D, D S and D u
        rows = filters.rows.reshape(-1, self._states)
        overlaps = rows @ step[..., : self._states].swapaxes(1, 2)  # C D'
        same_process = filters.process_of == filters.process_of[sensors, None]
        shares = (same_process * chances[:, None]).repeat(step.shape[1], axis=1)
        self._products -= ((shares[..., None] * overlaps) @ step).reshape(self._products.shape)
        self._whitening = self._find_whitening()
        left = 1 - (self._estimating == sensors[:, None]) * chances[:, None]
        self._excess *= left
        self._excess_along *= left[..., None]

    def _find_whitening(self) -> np.ndarray:
        """(R, N, o, o): (C P C' + V)^(-1/2)."""
        seen = self._products[..., : self._states]
        variances = np.einsum("rsai,sbi->rsab", seen, self._filters.rows)
        if variances.shape[-1] == 1:
            # NumPy's matrix routines are slow on so many single numbers.
            return 1 / np.sqrt(np.abs(variances) + self._noise)
        values, vectors = np.linalg.eigh(variances + self._noise)
        least = np.einsum("rsaa->rsa", self._noise).min(-1, keepdims=True)
        return vectors.swapaxes(2, 3) / np.sqrt(np.maximum(np.abs(values), least))[..., None]
