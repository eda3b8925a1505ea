"""What an error covariance costs in this slot and all later ones, in NumPy.

Shapes use R rollouts, P processes of n states, N sensors, K directions and J pieces.
"""

from typing import NamedTuple

import numpy as np

from sensched.problem.filters import Filters
from sensched.problem.radio import IDLE
from sensched.problem.variance_reductions import VarianceReductions
from sensched.scheduling.in_turn import MarginalValues


class ConcaveValue(NamedTuple):
    """U(P) = tr(S P) + a soft minimum of J linear functions of the variances u'P u, for each process.

    The true cost is the least of many linear functions of P, one for each future schedule. U has that
    shape whatever is learned: it is concave, and never falls as P grows. So it stays sane in an outage.

    Attributes:
        weight: (P, n, n), the matrix S.
        directions: (P, n, K), the directions u.
        slopes: (P, K, J), which are not negative.
        offsets: (P, J), the pieces at P = 0.
        softness: (P,), the difference between two pieces at which the lower one counts e times as much.
    """

    weight: np.ndarray
    directions: np.ndarray
    slopes: np.ndarray
    offsets: np.ndarray
    softness: np.ndarray

    @classmethod
    def linear(cls, weight: np.ndarray) -> "ConcaveValue":
        """tr(S P) alone, where `weight` is S."""
        processes, states, _ = weight.shape
        return cls(
            weight=weight,
            directions=np.zeros((processes, states, 1)),
            slopes=np.zeros((processes, 1, 1)),
            offsets=np.zeros((processes, 1)),
            softness=np.ones(processes),
        )

    def __call__(self, covariances: np.ndarray) -> np.ndarray:
        """(R,): U of the `covariances` (R, P, n, n), summed over the processes."""
        linear = np.einsum("rpij,pij->rp", covariances, self.weight)
        return (linear + soft_minimum(self.pieces(covariances), self.softness)).sum(1)

    def pieces(self, covariances: np.ndarray) -> np.ndarray:
        """(R, P, J): the linear functions."""
        variances = np.einsum("rpik,pik->rpk", covariances @ self.directions, self.directions)
        return np.einsum("rpk,pkj->rpj", variances, self.slopes) + self.offsets


class ConcaveMarginalValues(MarginalValues):
    """A packet's value is the reduction of U. `priors` (R, P, n, n) are the covariances before any."""

    def __init__(self, filters: Filters, priors: np.ndarray, value: ConcaveValue) -> None:
        self._filters = filters
        self._value = value
        self._reductions = VarianceReductions(filters, priors, value.weight, value.directions)
        # (R, N, J): each sensor has a copy of the pieces of its process.
        self._pieces = value.pieces(priors)[:, filters.process_of]
        self._softness = value.softness[filters.process_of]
        self._find_reductions()

    def delivery_values(self) -> np.ndarray:
        # Measured from the lowest piece, small reductions are not lost in rounding beside large pieces.
        pieces = self._pieces - self._pieces.min(2, keepdims=True)
        before = soft_minimum(pieces, self._softness)
        after = soft_minimum(pieces - self._piece_reductions, self._softness)
        return self._linear_reductions + before - after

    def expect(self, sensors: np.ndarray, chances: np.ndarray) -> None:
        process_of = self._filters.process_of
        shares = (process_of == process_of[sensors, None]) * np.where(sensors == IDLE, 0, chances)[:, None]
        self._pieces -= shares[..., None] * self._piece_reductions[np.arange(len(sensors)), sensors, None]
        self._reductions.expect(sensors, chances)
        self._find_reductions()

    def _find_reductions(self) -> None:
        self._linear_reductions, along = self._reductions.by_sensor()
        self._piece_reductions = self._filters.by_process(along[:, :, None], self._value.slopes)[:, :, 0]


def soft_minimum(pieces: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Over the last axis of `pieces`. `softness` has an entry for each row."""
    least = pieces.min(-1)
    shares = np.exp(((least[..., None] - pieces) / softness[:, None]).clip(-60))
    return least - softness * np.log(shares.sum(-1))
