"""`extension=power`: the gateway also chooses how strongly each packet is sent."""

from collections.abc import Mapping, Sequence

import numpy as np

import sensched

State = Mapping[str, np.ndarray]


class Power(sensched.Extension):
    """Each call has the choice `power`. A higher level gets through more often, and costs more.

    Args:
        knowledge: the problem.
        factors: for each level, the factor on the chance that the packet arrives.
        prices: for each level, what the packet adds to the cost.
    """

    def __init__(
        self,
        knowledge: sensched.Knowledge,
        factors: Sequence[float] = (0.4, 0.7, 1.0),
        prices: Sequence[float] = (0.0, 1.0, 3.0),
    ) -> None:
        self.factors = np.array(factors)
        self.prices = np.array(prices)
        if self.factors.ndim != 1 or self.factors.shape != self.prices.shape:
            raise sensched.InputError("extension.factors and extension.prices need one number for each level")
        self.choices = {"power": len(self.factors)}

    def delivery(self, state: State, slot: sensched.Slot) -> np.ndarray:
        return self.factors[slot.choices["power"]]

    def cost(self, state: State, slot: sensched.Slot) -> np.ndarray:
        return slot.called * self.prices[slot.choices["power"]]
