"""Prices for the channels and the budgets, at which the sensors' separate problems give the best bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge

TOLERANCE = 2e-6
MAX_GROUPS, MAX_STEPS, MAX_CUTS = 100, 200, 20_000


class Offers(NamedTuple):
    """Options by rising success chance, with idling first: a row for all sensors, or one for each."""

    chances: np.ndarray
    prices: np.ndarray
    goods_used: Callable[[np.ndarray], np.ndarray]
    """From each sensor's use of the options (N, K), its use of the goods (N, J)."""


class Response(NamedTuple):
    """By sensor: a bound on its least cost with prices, a policy's cost, and its use of options."""

    bounds: np.ndarray
    reached: np.ndarray
    usage: np.ndarray


class Cleared(NamedTuple):
    excess: float
    """The bound on the excess cost, in the market's unit."""
    offers: Offers
    refund: float
    """What the sensors would pay for the whole supply and their whole budgets."""
    budget_prices: np.ndarray
    rates: np.ndarray
    """Each sensor's transmissions per slot at these prices."""
    converged: bool


class Market:
    """A good is a channel, or a shared channel with its last outcome. Costs are in multiples of `unit`.

    Where the gateway cannot see a state that matters, it is granted that sight, which keeps the bound valid.
    """

    def __init__(self, knowledge: Knowledge, law: TwoState, unit: float) -> None:
        self._radio, self._sensors, self._fees = knowledge.radio, knowledge.sensors, knowledge.prices / unit
        self._channels = np.arange(law.count)
        self._success, self._supply = np.atleast_2d(np.maximum(law.q, 1 - law.p)), np.ones(law.count)
        if law.shared and not law.memoryless:
            supply = np.concatenate([1 - law.delivery, law.delivery])
            self._success = np.concatenate([law.q, 1 - law.p])[None, supply > 0]
            self._supply, self._channels = supply[supply > 0], np.tile(self._channels, 2)[supply > 0]
        self._budgets = (
            np.zeros(0) if self._radio.budget is None else self._radio.budget + np.zeros(self._sensors)
        )

    def clear(self, respond: Callable[[Offers], Response]) -> Cleared:
        """Cutting planes, kept within a box around the best prices so far."""
        goods, limits = len(self._supply), np.concatenate([self._supply, self._budgets])
        groups = self._sensors if self._budgets.size else min(self._sensors, MAX_GROUPS)
        grouping = sparse.csr_array(
            (np.ones(self._sensors), (np.arange(self._sensors) % groups, range(self._sensors)))
        )
        prices = centre = np.concatenate([self._success.mean(0) ** 2, np.ones(self._budgets.size)])
        cuts, heights, best = [], [], None
        for _ in range(int(np.clip(MAX_CUTS // groups, 8, MAX_STEPS))):
            offers = self._offers(prices[:goods], self._fees + (prices[goods:] if self._budgets.size else 0))
            response = respond(offers)
            used = offers.goods_used(response.usage)
            value, rates = float(response.bounds.sum() - prices @ limits), used.sum(1)
            if best is None or value > best.excess:
                best, centre = (
                    Cleared(value, offers, float(prices @ limits), prices[goods:], rates, False),
                    prices,
                )
            slopes = sparse.csr_array(grouping @ used)
            slopes = sparse.hstack([slopes, sparse.diags_array(rates)]) if self._budgets.size else slopes
            cuts.append(sparse.hstack([-slopes, sparse.eye_array(groups)]))
            heights.append(grouping @ response.reached - slopes @ prices)
            prices, hope = _most_hopeful(sparse.vstack(cuts), np.concatenate(heights), limits, centre)
            if (
                hope - best.excess
                <= TOLERANCE * abs(hope) + 2 * (response.reached - response.bounds).sum() + 1e-12
            ):
                return best._replace(converged=True)
            if prices is centre:
                break
        assert best is not None
        return best

    def _offers(self, prices: np.ndarray, fees: np.ndarray) -> Offers:
        rows = 1 if len(self._success) == 1 and np.ptp(fees) == 0 else self._sensors
        success, prices = np.broadcast_to(self._success, (rows, len(prices))), prices + fees[:rows, None]
        if self._radio.repeat:
            bundles = [_bundles(*row, self._channels) for row in zip(success, prices)]
            most = max(map(len, bundles))
            members = np.array([np.pad(one, ((0, most - len(one)), (0, 0)), "edge") for one in bundles])
            chances = 1 - np.where(members, 1 - success[:, None], 1).prod(2)
            return Offers(
                chances, (members * prices[:, None]).sum(2), lambda usage: (usage[:, None] @ members)[:, 0]
            )
        order = np.argsort(success, axis=1)
        chances, prices = (
            np.pad(np.take_along_axis(one, order, 1), ((0, 0), (1, 0))) for one in (success, prices)
        )
        return Offers(
            chances, prices, lambda usage: np.take_along_axis(usage[:, 1:], np.argsort(order, axis=1), 1)
        )


def _most_hopeful(
    cuts: sparse.sparray, heights: np.ndarray, limits: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, float]:
    """The prices near `centre` at which the cuts allow the highest bound, and that bound."""
    from scipy.optimize import linprog

    slack, groups = 0.02 * centre.mean() + 1e-6, cuts.shape[1] - len(centre)
    box = [*zip(np.maximum(centre / 1.5 - slack, 0), 1.5 * centre + slack), *groups * [(None, None)]]
    found = linprog(np.concatenate([limits, -np.ones(groups)]), cuts, heights, bounds=box)
    return (found.x[: len(centre)].clip(0), -found.fun) if found.success else (centre, np.inf)


def _bundles(success: np.ndarray, prices: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """(K, J): the sets of goods, one of a channel at most, that are the best buy at some worth."""
    hull: list[tuple[float, float, tuple[int, ...]]] = [(0.0, 0.0, ())]
    for channel in np.unique(channels):
        goods = [
            (int(good), float(success[good]), float(prices[good]))
            for good in np.flatnonzero(channels == channel)
        ]
        grown = [
            (1 - (1 - s) * (1 - own), p + price, (*ids, good))
            for s, p, ids in hull
            for good, own, price in goods
        ]
        points, hull = sorted(hull + grown), []
        for point in points:
            if hull and point[0] == hull[-1][0]:
                continue
            while len(hull) > 1 and _above(hull[-2], hull[-1], point):
                hull.pop()
            hull.append(point)
    members = np.zeros((len(hull), len(success)), bool)
    for row, (*_, ids) in zip(members, hull):
        row[list(ids)] = True
    return members


def _above(left: tuple, middle: tuple, right: tuple) -> bool:
    return (middle[1] - left[1]) * (right[0] - left[0]) >= (right[1] - left[1]) * (middle[0] - left[0])
