"""Whittle's relaxation in closed form: each sensor on its own, with a price in place of its competitors.

A sensor whose packets arrive with the chance s, and cost the price y each, does best with a threshold:
it waits for some slots after each arrival, and then sends until the next. Its *index* is the price at
which sending now and waiting a slot cost the same. The price that it really pays is the radio's, plus
a congestion price at which the channels just suffice, or else the price at which its budget just does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.log_table import LogTable, on_grid

# The success chance to assume while nothing is known of the channels.
FIRST_GUESS = 0.7
BISECTIONS = 40


class Ties(NamedTuple):
    """Logarithms (N, length). At each holding time there is a price at which sending and waiting tie."""

    log_indices: np.ndarray
    """That price."""
    log_averages: np.ndarray
    """The sensor's least excess cost in a slot at that price, with what it pays."""


def whittle_indices(knowledge: Knowledge, success: float) -> LogTable:
    """The log of each sensor's index by holding time, if packets arrive with the chance `success`.

    All sensors assume the same chance, which is raised if the most unstable plant needs that.
    """
    common = workable_success(knowledge, success).max()
    return indices_by_sensor(knowledge, np.full(knowledge.sensors, common))


def workable_success(knowledge: Knowledge, success: np.ndarray | float) -> np.ndarray:
    """(N,): `success`, or a better chance for a plant that is too unstable for it.

    The index is infinite unless rho^2 (1 - s) < 1, where rho is the spectral radius and s the chance.
    """
    least = 1 - 0.9 / np.maximum(knowledge.spectral_radii, 0.5) ** 2
    return np.clip(success, least, 1 - 1e-9)


def indices_by_sensor(knowledge: Knowledge, success: np.ndarray) -> LogTable:
    """The log indices if each sensor has its own workable chance in `success` (N,)."""
    return on_grid(knowledge, ties(knowledge, success).log_indices)


def ties(knowledge: Knowledge, success: np.ndarray) -> Ties:
    """Both are sums of their rises, which are all positive, so logarithms lose nothing.

    With the chance s in `success` (N,) and increments d of the cost, the average rises at holding time n
    by s sum_j (1 - s)^j d(n + j). The index rises by n s + 1 times as much.
    """
    grid = knowledge.grid
    chance = success[:, None]
    # A knot stands for the holding times since the one before.
    holding_times = (grid.knots - (grid.steps - 1) / 2)[: grid.length]
    rises = _log_sums_ahead(knowledge, chance) + np.log(chance)
    index_rises = rises + np.log1p(holding_times * chance)
    # The averages start from the cost of the losses that even a sensor which always sends has.
    rises[:, 0] -= np.log(success)
    return Ties(np.logaddexp.accumulate(index_rises, axis=1), np.logaddexp.accumulate(rises, axis=1))


def _log_sums_ahead(knowledge: Knowledge, chance: np.ndarray) -> np.ndarray:
    """(N, length): the log of sum_j (1 - s)^j d(n + j), for each holding time n of the grid."""
    grid = knowledge.grid
    # Far out the increments grow by rho^2 in each slot, so the sum is geometric.
    # A table of costs that has a limit states a radius of 0, though it may rise steadily until then.
    radii = knowledge.spectral_radii[:, None]
    growth = np.where(radii > 0, radii**2, 1)
    sums = grid.log_rises[:, : grid.length] - np.log1p((chance - 1) * growth)
    # Where the knots are single steps, the sums are added up term by term, backward from the geometric rest.
    steps = grid.steps[: grid.length]
    end = np.flatnonzero(steps == 1)[-1] + 1
    is_rest = np.append(steps[1:end] > 1, True)
    terms = np.where(is_rest, sums[:, :end], grid.log_rises[:, :end])
    discounts = grid.knots[:end] * np.log1p(-chance)
    terms = np.where(steps[:end] == 1, terms + discounts, -np.inf)
    ahead = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1] - discounts
    # The knots between two such stretches feel the later one coming.
    sums[:, :end] = np.where(steps[:end] == 1, ahead, np.logaddexp(sums[:, :end], ahead))
    return sums


@dataclass(frozen=True)
class Solution:
    """Costs and prices are logarithms. Arrays are (N,).

    Attributes:
        success: the chance that it was solved for.
        waits: how long each sensor waits before it sends.
        log_congestion: the price of a channel.
        log_prices: the whole price of a transmission: the radio's, the channel's and the budget's.
        log_averages: each sensor's excess cost in a slot, with those prices.
        delivery_values: all the cost that a delivery saves, by holding time.
        indices: Whittle's index over the chance. At the threshold it equals the value, but it rises faster.
    """

    success: np.ndarray
    waits: np.ndarray
    log_congestion: float
    log_prices: np.ndarray
    log_averages: np.ndarray
    delivery_values: LogTable
    indices: LogTable


def solve_separately(knowledge: Knowledge, success: np.ndarray | float) -> Solution:
    """`success` is one chance, or one for each sensor. It is raised where a plant is too unstable for it."""
    success = workable_success(knowledge, success)
    tied = ties(knowledge, success)
    holding_times = knowledge.grid.knots[: knowledge.grid.length]
    # (N, length): the transmissions in a slot, at each threshold.
    rates = 1 / (1 + success[:, None] * holding_times)
    log_congestion, log_prices = _clearing_prices(knowledge, tied.log_indices, rates)
    columns = _thresholds(tied.log_indices, log_prices)
    log_averages = _log_averages(tied, rates, columns, log_prices)
    log_indices = tied.log_indices - np.log(success)[:, None]
    # While it waits, g = index / s + (tau + 1) (J - J(tau)). While it sends, g = (y + J(tau) - J) / s.
    log_distances = _log_distance(tied.log_averages, log_averages[:, None])
    waiting = np.logaddexp(log_indices, np.log(holding_times + 1) + log_distances)
    sending = np.logaddexp(log_prices[:, None], log_distances) - np.log(success)[:, None]
    log_values = np.where(np.arange(len(holding_times)) < columns[:, None], waiting, sending)
    return Solution(
        success=success,
        waits=knowledge.grid.knots[columns],
        log_congestion=log_congestion,
        log_prices=log_prices,
        log_averages=log_averages,
        delivery_values=on_grid(knowledge, log_values),
        indices=on_grid(knowledge, log_indices),
    )


def _log_budget_prices(knowledge: Knowledge, log_indices: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """(N,): the least price at which each sensor keeps its budget on average, or saves all that it may."""
    radio = knowledge.radio
    if not radio.budgeted:
        return np.full(knowledge.sensors, -np.inf)
    shares = radio.shares(knowledge.sensors)
    holding_times = knowledge.grid.knots[: knowledge.grid.length]
    too_busy = rates > shares[:, None] + 1e-12
    still_saving = holding_times + 1 < (radio.most_credit / shares)[:, None]
    return np.where(too_busy & still_saving, log_indices, -np.inf).max(1)


def _clearing_prices(
    knowledge: Knowledge, log_indices: np.ndarray, rates: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log of the congestion price, and of each sensor's whole price (N,)."""
    with np.errstate(divide="ignore"):
        log_fixed = np.log(knowledge.prices)
    log_least = _log_budget_prices(knowledge, log_indices, rates)
    rates_or_never = np.pad(rates, ((0, 0), (0, 1)))

    def whole(log_congestion: float) -> np.ndarray:
        return np.maximum(np.logaddexp(log_fixed, log_congestion), log_least)

    def suffices(log_congestion: float) -> bool:
        columns = (log_indices <= whole(log_congestion)[:, None]).sum(1)
        demand = rates_or_never[np.arange(len(rates)), columns].sum()
        return bool(demand <= knowledge.channels + 1e-9)

    if suffices(-np.inf):
        return -np.inf, whole(-np.inf)
    # On this scale a bisection is precise near zero, and still reaches the indices of unstable plants.
    low, high = np.arcsinh([log_indices.min() - 1, log_indices.max()])
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if suffices(np.sinh(middle)):
            high = middle
        else:
            low = middle
    return float(np.sinh(high)), whole(np.sinh(high))


def _thresholds(log_indices: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
    """(N,): the first column at which sending pays, or the length of the table if it never does."""
    return (log_indices < log_prices[:, None] - 1e-6).sum(1)


def _log_averages(tied: Ties, rates: np.ndarray, columns: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
    """(N,): J = J(threshold) - (index - y) x rate. A sensor that never sends has the last J."""
    cell = (np.arange(len(columns)), np.minimum(columns, rates.shape[1] - 1))
    cheaper_by = -np.expm1(np.minimum(log_prices - tied.log_indices[cell], 0))
    saved = np.exp(tied.log_indices[cell] - tied.log_averages[cell]) * cheaper_by * rates[cell]
    return tied.log_averages[cell] + np.log(np.maximum(1 - saved, 1e-12))


def _log_distance(log_a: np.ndarray, log_b: np.ndarray) -> np.ndarray:
    """log |a - b|."""
    return np.maximum(log_a, log_b) + np.log(np.maximum(-np.expm1(-np.abs(log_a - log_b)), 1e-300))
