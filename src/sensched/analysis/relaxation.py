"""A lower bound at any size: channels are shared on average only, and each use has a price."""

import numpy as np

from sensched.model.channels import GilbertElliott
from sensched.model.costs import log_excess
from sensched.model.scenario import Knowledge

STEPS = 400
FIRST_STEP, LAST_STEP = 0.5, 2e-4
# Lowering costs keeps the bound valid, and this keeps the sums within floating point.
LOG_COST_CAP = 28.0


def relaxation_bound(knowledge: Knowledge, channels: GilbertElliott) -> float:
    """Any prices give a valid bound; this searches for good ones and returns the best bound met.

    An option is a channel with its last outcome. With options sorted by success chance, prices
    are set through the `thresholds` of worth at which a sensor moves up to the next option.
    """
    chances, supply = _options(channels)
    cap = max(64, 12 * knowledge.sensors // knowledge.channels)
    logs = log_excess(knowledge.processes, cap)
    log_unit = np.median(logs[:, knowledge.sensors // knowledge.channels - 1])
    costs = np.vstack([np.zeros(knowledge.sensors), np.exp(np.minimum(logs - log_unit, LOG_COST_CAP)).T])
    log_thresholds, gains, best = np.linspace(0, 1, len(chances) - 1), np.zeros(knowledge.sensors), 0.0
    steps, last_signs = np.full(len(log_thresholds), FIRST_STEP), np.zeros(len(log_thresholds))
    for ceiling in np.geomspace(4 * FIRST_STEP, LAST_STEP, STEPS if len(steps) else 0):
        thresholds = np.exp(log_thresholds)
        prices = np.append(0, np.cumsum(np.diff(chances) * thresholds))
        gains, demand = _best_responses(costs, chances, prices, thresholds, gains)
        best = max(best, gains.sum() - prices @ supply)
        # The bound rises with a threshold while the options above it are in excess demand.
        signs = np.sign(np.cumsum((demand - supply)[::-1])[::-1][1:])
        steps = np.clip(steps * np.where(signs * last_signs < 0, 0.5, 1.2), ceiling / 100, ceiling)
        log_thresholds, last_signs = np.sort(log_thresholds + steps * signs), signs
    return knowledge.floor + float(best * np.exp(log_unit))


def _options(channels: GilbertElliott) -> tuple[np.ndarray, np.ndarray]:
    """Distinct success chances, rising from 0 (which is idling), and each one's supply per slot."""
    chances = np.concatenate([[0], channels.q, 1 - channels.p])
    supply = np.concatenate([[1], 1 - channels.delivery, channels.delivery])
    distinct, which = np.unique(chances[supply > 0], return_inverse=True)
    return distinct, np.bincount(which, supply[supply > 0])


def _best_responses(
    costs: np.ndarray, chances: np.ndarray, prices: np.ndarray, thresholds: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sensor's least cost per slot, prices included, and the total use of each option.

    Newton's method on the gain, from the guess `gains`; it is policy iteration, and ends exactly.
    Holding times stop at the last row of `costs` (cap + 1, N).
    """
    cap, sensors = len(costs) - 1, costs.shape[1]
    choices, values = np.empty(costs.shape, np.int64), np.empty(sensors)
    for _ in range(100):
        staying = (costs[cap] - gains + prices[1:, None]) / chances[1:, None]
        choices[cap], values = staying.argmin(0) + 1, staying.min(0)
        for holding_time in range(cap - 1, -1, -1):
            choices[holding_time] = choice = thresholds.searchsorted(values)
            values = costs[holding_time] - gains + prices[choice] + (1 - chances[choice]) * values
        visits = np.vstack([np.ones(sensors), np.cumprod(1 - chances[choices[:-1]], axis=0)])
        visits[cap] /= chances[choices[cap]]
        shares = visits / visits.sum(0)
        served = (shares * (costs + prices[choices])).sum(0)
        gains, guess = np.minimum(served, costs[cap]), gains
        if np.allclose(gains, guess, rtol=1e-10, atol=1e-12):
            return gains, np.bincount(choices.ravel(), (shares * (served < costs[cap])).ravel(), len(prices))
    raise ArithmeticError("the sensors' priced problems did not converge")
