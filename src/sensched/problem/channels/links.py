"""`channel=links`: a link of its own for each pair of sensor and channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, probabilities
from sensched.problem.channels.two_state import TwoState


@dataclass(frozen=True, eq=False)
class Links(TwoState):
    """A Gilbert-Elliott link for each pair of sensor and channel. The gateway sees only those it uses.

    Args:
        p: (N, M), the chance of a loss after a slot in which the link was up.
        q: (N, M), the chance of an arrival after a slot in which it was down.

    Examples:
        >>> Links.bernoulli([[0.9, 0.5], [0.6, 0.7], [0.2, 0.8]]).sensors
        3
    """

    def __post_init__(self) -> None:
        p = _matrix("p", self.p)
        q = _matrix("q", self.q)
        if p.shape != q.shape:
            raise InputError(f"p and q must have the same shape, not {p.shape} and {q.shape}")
        vars(self).update(p=p, q=q)
        super().__post_init__()

    @classmethod
    def bernoulli(cls, success: Any) -> "Links":
        """Links without memory. `success` has N rows of M chances."""
        success = _matrix("success", success)
        return cls(1 - success, success)

    def entry(self) -> dict[str, Any]:
        return {"kind": "links", "p": self.p, "q": self.q}


def _matrix(name: str, value: Any) -> np.ndarray:
    matrix = probabilities(name, value)
    if matrix.ndim != 2:
        raise InputError(f"{name} must have a row for each sensor, and in it a chance for each channel")
    return matrix
