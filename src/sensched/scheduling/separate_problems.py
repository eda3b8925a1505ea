"""The relaxation, solved in closed form: each sensor on its own, with a price in place of its rivals.

A sensor whose packets arrive with the chance s, and cost the price y each, does best with a threshold:
it waits for some slots after each arrival, and then sends until the next. The price is the radio's, plus
a congestion price at which the channels just suffice, or else the price at which its budget just does.
"""

from dataclasses import dataclass

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.log_table import LogTable, on_grid
from sensched.scheduling.whittle import Ties, ties, workable_success

BISECTIONS = 40


@dataclass(frozen=True)
class Solution:
    """Costs and prices are logarithms. Arrays are (N,).

    Attributes:
        success: the chance that it was solved for.
        waits: how long each sensor waits before it sends.
        log_congestion: the price of a channel.
        log_prices: the whole price of a transmission: the radio's, the channel's and the budget's.
        log_averages: each sensor's excess cost in a slot, with those prices.
        worths: all the cost that a delivery saves, by holding time.
        indices: Whittle's index over the chance. At the threshold it equals the worth, but it rises faster.
    """

    success: np.ndarray
    waits: np.ndarray
    log_congestion: float
    log_prices: np.ndarray
    log_averages: np.ndarray
    worths: LogTable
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
    log_worths = np.where(np.arange(len(holding_times)) < columns[:, None], waiting, sending)
    return Solution(
        success=success,
        waits=knowledge.grid.knots[columns],
        log_congestion=log_congestion,
        log_prices=log_prices,
        log_averages=log_averages,
        worths=on_grid(knowledge, log_worths),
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
