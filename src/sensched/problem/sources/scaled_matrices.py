"""Products of matrices that neither overflow nor vanish, however high the power."""

from typing import NamedTuple

import numpy as np

from sensched.problem.sources.protocol import TINY


class Scaled(NamedTuple):
    """K matrices, each kept as one whose largest entry is 1 and the logarithm of its factor.

    Attributes:
        matrices: (K, rows, columns).
        logs: (K,).
    """

    matrices: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray, logs: np.ndarray | float = 0.0) -> "Scaled":
        """`matrices` times exp(`logs`)."""
        # Dividing by the largest entry cannot overflow, as a sum of squares could.
        norms = np.maximum(np.abs(matrices).max((1, 2)), TINY)
        return cls(matrices / norms[:, None, None], logs + np.log(norms))

    def __matmul__(self, other: "Scaled") -> "Scaled":
        return Scaled.of(self.matrices @ other.matrices, self.logs + other.logs)

    def applied(self, times: int, other: "Scaled") -> "Scaled":
        """self^times @ other, by repeated squaring."""
        power = self
        while times:
            if times % 2:
                other = power @ other
            power = power @ power
            times //= 2
        return other

    def plus(self, other: "Scaled") -> "Scaled":
        """For single matrices L and R, an F with F F' = L L' + R R' and no more columns than rows."""
        log_unit = np.maximum(self.logs, other.logs)
        left = self.matrices[0] * np.exp(self.logs - log_unit)
        right = other.matrices[0] * np.exp(other.logs - log_unit)
        triangle = np.asarray(np.linalg.qr(np.hstack([left, right]).T, "r"))
        return Scaled.of(triangle.T[None], log_unit)

    def followed_by(self, other: "Scaled") -> "Scaled":
        """The matrices of both in one stack."""
        matrices = np.concatenate([self.matrices, other.matrices])
        return Scaled(matrices, np.concatenate([self.logs, other.logs]))
