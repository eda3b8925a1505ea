"""What a sensor can buy in the relaxed problem.

There are J goods. A good is a channel, or a shared bursty channel with its last outcome. An option is a
way to spend a slot: on nothing, on one good or, if the radio repeats, on a bundle of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensched.problem.channels.two_state import TwoState


class Goods(NamedTuple):
    success: np.ndarray
    """(1 or N, J): the chance that a packet arrives."""
    supply: np.ndarray
    """(J,): the share of the slots in which each good is there."""
    channels: np.ndarray
    """(J,): the channel of each."""


class Offers(NamedTuple):
    """K options by rising success chance, with idling first: a row for all sensors, or one for each."""

    chances: np.ndarray
    prices: np.ndarray
    goods_used: Callable[[np.ndarray], np.ndarray]
    """From each sensor's use of the options (N, K), its use of the goods (N, J)."""


def list_goods(law: TwoState) -> Goods:
    """Where the gateway cannot see a state that matters, it is granted that sight, or the better state.

    Both can only lower the cost, so the bound stays valid.
    """
    channels = np.arange(law.count)
    if law.memoryless or not law.shared:
        return Goods(np.atleast_2d(np.maximum(law.q, 1 - law.p)), np.ones(law.count), channels)
    # Each channel after a loss, and then each after an arrival.
    success = np.concatenate([law.q, 1 - law.p])
    supply = np.concatenate([1 - law.delivery, law.delivery])
    occurs = supply > 0
    return Goods(success[None, occurs], supply[occurs], np.tile(channels, 2)[occurs])


def offer_singly(goods: Goods, prices: np.ndarray) -> Offers:
    """Each option is one good. `prices` are (1 or N, J)."""
    success = np.broadcast_to(goods.success, prices.shape)
    order = np.argsort(success, axis=1)

    def as_options(by_good: np.ndarray) -> np.ndarray:
        # Idling has no chance and no price.
        return np.pad(np.take_along_axis(by_good, order, 1), ((0, 0), (1, 0)))

    def goods_used(usage: np.ndarray) -> np.ndarray:
        return np.take_along_axis(usage[:, 1:], np.argsort(order, axis=1), 1)

    return Offers(as_options(success), as_options(prices), goods_used)


def offer_in_bundles(goods: Goods, prices: np.ndarray) -> Offers:
    """Each option is a set of goods on different channels. `prices` are (1 or N, J)."""
    success = np.broadcast_to(goods.success, prices.shape)
    by_row = [_best_bundles(own, own_prices, goods.channels) for own, own_prices in zip(success, prices)]
    # A row with fewer bundles repeats its last. That makes `members` (rows, K, J).
    most = max(len(bundles) for bundles in by_row)
    members = np.array([np.pad(bundles, ((0, most - len(bundles)), (0, 0)), "edge") for bundles in by_row])
    # P(some copy arrives) = 1 - prod over the members of (1 - success)
    chances = 1 - np.where(members, 1 - success[:, None], 1).prod(2)

    def goods_used(usage: np.ndarray) -> np.ndarray:
        return (usage[:, None] @ members)[:, 0]

    return Offers(chances, (members * prices[:, None]).sum(2), goods_used)


# A chance, a price and the goods. There are so many bundles that a named tuple would slow the search.
_Bundle = tuple[float, float, tuple[int, ...]]


def _best_bundles(success: np.ndarray, prices: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """(K, J): the members of each bundle that is best at some delivery value. Channels join one by one."""
    hull: list[_Bundle] = [(0.0, 0.0, ())]
    for channel in np.unique(channels):
        grown = []
        for good in np.flatnonzero(channels == channel).tolist():
            loss = 1 - float(success[good])
            extra = float(prices[good])
            grown += [
                (1 - (1 - chance) * loss, price + extra, (*goods, good)) for chance, price, goods in hull
            ]
        hull = _lower_hull(hull + grown)
    members = np.zeros((len(hull), len(success)), bool)
    for row, (_, _, goods) in zip(members, hull):
        row[list(goods)] = True
    return members


def _lower_hull(bundles: list[_Bundle]) -> list[_Bundle]:
    """Those on the lower convex hull of the points (chance, price), by rising chance."""
    hull: list[_Bundle] = []
    for bundle in sorted(bundles):
        # Of bundles with the same chance, the cheapest came first.
        if hull and bundle[0] == hull[-1][0]:
            continue
        while len(hull) > 1 and _above(hull[-2], hull[-1], bundle):
            hull.pop()
        hull.append(bundle)
    return hull


def _above(left: _Bundle, middle: _Bundle, right: _Bundle) -> bool:
    """Whether `middle` lies on or above the line through the other two."""
    x0, y0, _ = left
    x1, y1, _ = middle
    x2, y2, _ = right
    return (y1 - y0) * (x2 - x0) >= (y2 - y0) * (x1 - x0)
