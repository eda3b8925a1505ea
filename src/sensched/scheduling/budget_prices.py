"""Turns a budget into a price, which rises with a sensor's debt."""

import numpy as np

from sensched.problem.knowledge import Knowledge

# The debt, as a share of the credit that a sensor can save, at which it pays its base price.
# What is left covers a run of losses, and being above zero wastes no allowance.
USUAL_DEBT = 0.4
# How the log of the price rises over the whole range of debt, and how fast the base follows it.
STIFFNESS, DRIFT = 3.0, 0.005
LOG_RANGE = 10.0


class BudgetPrices:
    """A proportional and integral controller of each sensor's log price."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._radio, grid = knowledge.radio, knowledge.grid
        waits = np.zeros(knowledge.sensors) + 1 / self._radio.budget
        columns = np.searchsorted(grid.knots, waits - 1).clip(max=grid.length)
        # A delivery saves about the excess at the usual wait, in each slot of half that wait.
        self._guess = grid.log_excess[np.arange(knowledge.sensors), columns] + np.log(waits / 2)
        self._guess = self._guess.clip(self._guess.max() - 100)
        self.state = {"log_price": self._guess[None].copy()}

    def log_prices(self, credit: np.ndarray | None) -> np.ndarray:
        """(R, N). Without `credit`, the base prices."""
        return self.state["log_price"] + (0 if credit is None else STIFFNESS * self._overdraft(credit))

    def observe(self, credit: np.ndarray) -> None:
        drifted = self.state["log_price"] + DRIFT * self._overdraft(credit)
        self.state["log_price"] = drifted.clip(self._guess - LOG_RANGE, self._guess + LOG_RANGE)

    def _overdraft(self, credit: np.ndarray) -> np.ndarray:
        return 1 - credit / self._radio.most_credit - USUAL_DEBT
