"""How fast runs of losses can thin out for a sensor that may try only now and then.

Saved credit is capped, so it adds a fixed number of tries to a wait and cannot change the rate. While all
tries fail, nothing new is learned, so the sensor follows a fixed pattern. With f(g) the chance of a loss g
slots after one on the same link, a wait has the chance prod f(g), over the gaps g of that pattern.
"""

import numpy as np

from sensched.problem.channels.two_state import TwoState
from sensched.problem.radio import ROUNDING, Radio

LONGEST_CYCLE = 10_000
# `lowest_rate` lists every gap up to this many times the even one, and longer ones in ranges.
LISTED_GAPS = 4
MOST_LISTED_GAPS = 4096


def lasting_shares(radio: Radio, sensors: int) -> np.ndarray:
    """(N,): the tries in a slot that each sensor can keep up for ever. Without a budget it is one."""
    shares = radio.shares(sensors)
    if not radio.budgeted:
        return shares
    caps = np.broadcast_to(radio.most_credit, sensors)
    for share in np.unique(shares[caps < 1 + shares]):
        alike = radio.shares(sensors) == share
        shares[alike] = _share_under_low_cap(share, caps[alike][0])
    return shares


def _share_under_low_cap(budget: float, cap: float) -> float:
    """Credit can overflow in the very slot that completes a try. The pattern of tries then starts anew."""
    tries = np.arange(1, LONGEST_CYCLE)
    # From full credit, and after so many tries, the next one is affordable in this slot.
    slots = np.ceil((tries + 1 - cap - ROUNDING) / budget)
    full_again = np.flatnonzero(slots * budget >= tries - ROUNDING)
    return float((tries / slots)[full_again[0]]) if full_again.size else budget


def reached_rates(law: TwoState, shares: np.ndarray, most_credit: np.ndarray | float) -> np.ndarray:
    """(N,): the rate of the best among some patterns that make `shares` (N,) tries in a slot."""
    in_turn = [_rate_in_turn(law, shares, links) for links in range(1, law.count + 1)]
    return np.min([*in_turn, _rate_in_bursts(law, shares, most_credit)], axis=0)


def _rate_in_turn(law: TwoState, shares: np.ndarray, links: int) -> np.ndarray:
    """Evenly spread tries, which go round the best `links`. Each has more time to recover."""
    mean_gap = (links / shares)[:, None]
    short_gap = np.floor(mean_gap + ROUNDING)
    longer = (mean_gap - short_gap).clip(0).round(12)
    losses = law.loss_after_loss(short_gap) ** (1 - longer) * law.loss_after_loss(short_gap + 1) ** longer
    return (np.sort(losses)[:, :links] ** (1 / mean_gap)).prod(1)


def _rate_in_bursts(law: TwoState, shares: np.ndarray, most_credit: np.ndarray | float) -> np.ndarray:
    """All credit at once, and then a pause. That suits a link which tends to alternate."""
    tries = 1 + np.floor((most_credit - 1) / np.maximum(1 - shares, 1e-6))[:, None]
    slots = np.ceil(tries / shares[:, None] - ROUNDING)
    within = law.loss_after_loss(1) ** ((tries - 1) / slots)
    after_pause = law.loss_after_loss(slots - tries + 1) ** (1 / slots)
    return (within * after_pause).min(1)


def lowest_rate(links: TwoState, share: float) -> float:
    """No pattern with `share` tries in a slot on these `links` (M,) has a lower rate.

    Charge y >= 0 for each try. A link then adds at least min over g of (log f(g) + y) / g to the log of
    the rate, or nothing if it is left alone. The charges come to at most y x share.
    """
    shortest, least_losses = _gap_ranges(links, share)
    if least_losses.min() == 0:
        return 0.0
    logs = np.log(least_losses)
    low = 0.0
    high = -logs.min()
    best = -np.inf
    for _ in range(50):
        charge = (low + high) / 2
        per_slot = (logs + charge) / shortest[:, None]
        by_link = per_slot.min(0).clip(max=0)
        best = max(best, by_link.sum() - charge * share)
        tries = (by_link < 0) @ (1 / shortest[per_slot.argmin(0)])
        if tries > share:
            low = charge
        else:
            high = charge
    return float(np.exp(best))


def _gap_ranges(links: TwoState, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Ranges that hold all gaps: the shortest gap (G,) of each, and the least f (G, M) within it."""
    listed = int(min(LISTED_GAPS * links.count / share + 32, MOST_LISTED_GAPS))
    shortest = np.append(np.arange(1, listed), np.ceil(np.geomspace(listed, 1e12, 400)))
    longest = np.append(shortest[1:] - 1, 1e15)
    # f moves steadily toward its limit along the even gaps, and along the odd ones.
    ends = [shortest, np.minimum(shortest + 1, longest), np.maximum(longest - 1, shortest), longest]
    return shortest, np.min([links.loss_after_loss(gaps[:, None]) for gaps in ends], axis=0)
