"""`channel=gilbert_elliott`: the paper's channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError, probabilities
from sensched.problem.channels.two_state import TwoState


@dataclass(frozen=True, eq=False)
class GilbertElliott(TwoState):
    """Independent channels that remember their last outcome. All sensors fare alike on each.

    Args:
        p: for each channel, the chance of a loss after an arrival.
        q: for each channel, the chance of an arrival after a loss.

    Examples:
        >>> GilbertElliott(p=[0.1, 0.5], q=[0.9, 0.5]).delivery.tolist()
        [0.9, 0.5]
    """

    def __post_init__(self) -> None:
        p = probabilities("p", self.p)
        q = probabilities("q", self.q)
        if p.ndim != 1 or p.shape != q.shape:
            raise InputError(f"p and q need one entry for each channel, but have {p.size} and {q.size}")
        vars(self).update(p=p, q=q)
        super().__post_init__()

    @classmethod
    def bernoulli(cls, success: np.ndarray) -> "GilbertElliott":
        """Channels without memory, each with its chance of `success`."""
        success = probabilities("success", success)
        return cls(1 - success, success)

    def entry(self) -> Any:
        return [{"p": p, "q": q} for p, q in zip(self.p.tolist(), self.q.tolist())]
