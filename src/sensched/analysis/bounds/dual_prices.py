"""Prices for the channels and the budgets, at which the sensors' separate problems give the best bound.

A limit is the supply of a good or the budget of a sensor. For any prices y >= 0 on the limits b,

    L(y) = sum over sensors of (least cost per slot when paying y) - y . b

is a lower bound on the excess cost. L is concave, and is maximised by cutting planes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensched.analysis.bounds.offers import Offers, list_goods, offer_in_bundles, offer_singly
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge

# The paper's problem needs no market, so it is spared this import.
if TYPE_CHECKING:
    from scipy import sparse

TOLERANCE = 2e-6
# Each step adds a cut for each group of sensors.
MAX_GROUPS = 100
MAX_STEPS = 200
MAX_CUTS = 20_000


class Response(NamedTuple):
    """What the sensors do at some prices. Costs are per slot, with the prices."""

    bounds: np.ndarray
    """(N,): no policy of the sensor costs less."""
    reached: np.ndarray
    """(N,): the cost of the policy that was found."""
    usage: np.ndarray
    """(N, K): the share of the slots in which that policy takes each option."""


class Cleared(NamedTuple):
    """The best prices that were found."""

    excess: float
    """L(y), the bound on the excess cost, in the market's unit."""
    offers: Offers
    refund: float
    """y . b: what the sensors would pay for the whole supply and their whole budgets."""
    budget_prices: np.ndarray
    rates: np.ndarray
    """Each sensor's transmissions per slot at these prices."""
    converged: bool


class Market:
    """Sells the channels of `law` to the sensors. Costs and prices are in multiples of `unit`."""

    def __init__(self, knowledge: Knowledge, law: TwoState, unit: float) -> None:
        from scipy import sparse

        radio = knowledge.radio
        sensors = knowledge.sensors
        self._goods = list_goods(law)
        self._offer = offer_in_bundles if radio.repeat else offer_singly
        self._fees = knowledge.prices / unit
        budgets = radio.shares(sensors, unlimited=np.inf)
        # The sensors that have a budget: all of them, or none.
        self._budgeted = np.flatnonzero(budgets < np.inf)
        self._limits = np.concatenate([self._goods.supply, budgets[self._budgeted]])
        # A sensor with a price on its budget needs cuts of its own.
        self._groups = max(len(self._budgeted), min(sensors, MAX_GROUPS))
        group_of = np.arange(sensors) % self._groups
        self._sum_by_group = sparse.csr_array((np.ones(sensors), (group_of, range(sensors))))

    def clear(self, respond: Callable[[Offers], Response]) -> Cleared:
        """Search for the prices with the best bound. `respond` solves the sensors' problems."""
        goods = len(self._goods.supply)
        prices = np.concatenate([self._goods.success.mean(0) ** 2, np.ones(len(self._budgeted))])
        cuts = _Cuts(self._groups, self._limits)
        best = None
        for _ in range(int(np.clip(MAX_CUTS // self._groups, 8, MAX_STEPS))):
            offers = self._offers(prices[:goods], prices[goods:])
            response = respond(offers)
            used = offers.goods_used(response.usage)
            refund = float(prices @ self._limits)
            excess = float(response.bounds.sum() - refund)  # L(y)
            if best is None or excess > best.excess:
                best = Cleared(excess, offers, refund, prices[goods:], used.sum(1), converged=False)
                best_prices = prices
            cuts.add(prices, self._sum_by_group @ response.reached, self._slopes(used))
            proposal = cuts.maximise_near(best_prices)
            if proposal is None:
                break
            prices, hope = proposal
            unsolved = (response.reached - response.bounds).sum()
            if hope - best.excess <= TOLERANCE * abs(hope) + 2 * unsolved + 1e-12:
                return best._replace(converged=True)
        assert best is not None
        return best

    def _offers(self, good_prices: np.ndarray, budget_prices: np.ndarray) -> Offers:
        fees = self._fees.copy()
        fees[self._budgeted] += budget_prices
        all_alike = len(self._goods.success) == 1 and np.ptp(fees) == 0
        rows = 1 if all_alike else len(fees)
        return self._offer(self._goods, good_prices + fees[:rows, None])

    def _slopes(self, used: np.ndarray) -> "sparse.csr_array":
        """(groups, limits): a group's cost rises with each price by its use of that limit."""
        from scipy import sparse

        of_goods = sparse.csr_array(self._sum_by_group @ used)
        if not self._budgeted.size:
            return of_goods
        return sparse.hstack([of_goods, sparse.diags_array(used.sum(1))])


class _Cuts:
    """Planes that lie above each group's least cost z(y), and so give an upper estimate of L."""

    def __init__(self, groups: int, limits: np.ndarray) -> None:
        self._groups = groups
        self._limits = limits
        self._rows: list[sparse.sparray] = []
        self._heights: list[np.ndarray] = []

    def add(self, prices: np.ndarray, costs: np.ndarray, slopes: "sparse.sparray") -> None:
        """The policies that had these `costs` at `prices` are open to the sensors at any y."""
        from scipy import sparse

        # z - slopes . y <= costs - slopes . prices
        self._rows.append(sparse.hstack([-slopes, sparse.eye_array(self._groups)]))
        self._heights.append(costs - slopes @ prices)

    def maximise_near(self, centre: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The prices near `centre` with the highest estimate, and that estimate. None on a failure."""
        from scipy import sparse
        from scipy.optimize import linprog

        slack = 0.02 * centre.mean() + 1e-6
        lowest = np.maximum(centre / 1.5 - slack, 0)
        highest = 1.5 * centre + slack
        ranges = list(zip(lowest, highest)) + [(None, None)] * self._groups
        # Minimise y . b - sum(z), over y and z.
        objective = np.concatenate([self._limits, -np.ones(self._groups)])
        found = linprog(objective, sparse.vstack(self._rows), np.concatenate(self._heights), bounds=ranges)
        if not found.success:
            return None
        return found.x[: len(centre)].clip(0), -found.fun
