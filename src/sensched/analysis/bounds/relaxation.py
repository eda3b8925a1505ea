"""Lower bounds at any size: channels are shared on average only, and each use has a price."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensched.analysis.bounds.dual_prices import Cleared, Market, Offers, Response
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.knowledge import Knowledge
from sensched.problem.sources.protocol import Source

STEPS = 400
FIRST_STEP, LAST_STEP = 0.5, 2e-4
# Lowering costs keeps the bound valid, and this keeps the sums within floating point.
LOG_COST_CAP = 28.0
MAX_WAIT = 2**14
HISTORY, SHORTEST_HISTORY, HISTORY_STATES, MAX_HISTORY_ENTRIES = 13, 9, 24 * 2**13, 2e7


class Relaxed(NamedTuple):
    bound: float
    rates: np.ndarray
    """Each sensor's transmissions per slot in the relaxed problem."""
    converged: bool = True
    """The bound holds either way, but may be loose if not."""


def relaxation_bound(knowledge: Knowledge, channels: TwoState) -> float:
    """Any prices give a valid bound; this searches for good ones and returns the best bound met."""
    return relax(knowledge, channels.laws()).bound


def relax(knowledge: Knowledge, laws: Sequence[TwoState]) -> Relaxed:
    """For one law that holds for ever, or for the rounds of a survey played once."""
    unit = typical_excess(knowledge)
    sensors = _ByHoldingTime(knowledge, unit)
    if laws[0].round_slots is not None:
        excess, rates, converged = _over_rounds(knowledge, laws, sensors, unit)
    elif laws[0].shared and knowledge.radio.plain:
        excess, rates, converged = _by_thresholds(laws[0], sensors)
    else:
        excess, *_, rates, converged = Market(knowledge, laws[0], unit).clear(sensors.respond)
    return Relaxed(knowledge.floor + max(excess, 0) * unit, rates, converged)


def history_bound(knowledge: Knowledge, law: TwoState) -> float | None:
    """For raw measurements: all packets before the last few count as delivered, which only lowers the cost.

    Those are 13, or fewer for many sensors. None if the problem is too large.
    """
    from sensched.analysis.bounds.best_responses import respond_by_history

    filters, unit = knowledge.filters, typical_excess(knowledge)
    length = int(
        np.log2(min(HISTORY_STATES / knowledge.sensors, MAX_HISTORY_ENTRIES / filters.A.size, 2**HISTORY))
    )
    if length < SHORTEST_HISTORY or law.round_slots is not None:
        return None
    covariances = filters.steady[None]
    for _ in range(length):
        arrived = np.tile([False, True], len(covariances))[:, None]
        covariances = filters.step(covariances.repeat(2, axis=0), arrived.repeat(knowledge.sensors, axis=1))[
            0
        ]
    excess = (filters.error(covariances) - filters.error(filters.steady)) / unit
    costs = np.ascontiguousarray(excess.T.clip(0, np.exp(LOG_COST_CAP / 2)))
    values, shares = (
        np.full((knowledge.sensors, 2 ** (length - 1)), start) for start in (0.0, 2.0 ** (1 - length))
    )

    def respond(offers: Offers) -> Response:
        return Response(*respond_by_history(costs, offers.chances, offers.prices, values, shares))

    return knowledge.floor + max(Market(knowledge, law, unit).clear(respond).excess, 0) * unit


def typical_excess(knowledge: Knowledge) -> float:
    """About the excess at which sensors get their turn: the level that they would pass often enough."""
    logs, knots = knowledge.grid.log_excess, np.append(knowledge.grid.knots, np.inf)
    budget = 1 if knowledge.radio.budget is None else knowledge.radio.budget
    supply = min(knowledge.channels, (budget + np.zeros(knowledge.sensors)).sum())
    levels = np.sort(logs[logs > -600], axis=None)
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high) // 2
        crowded = (1 / (1 + knots[(logs < levels[middle]).sum(1)])).sum() > supply
        low, high = (middle + 1, high) if crowded else (low, middle)
    return max(float(np.exp(min(levels[low], 600))) if levels.size else 1.0, float(knowledge.prices.mean()))


class _ByHoldingTime:
    """Each sensor's excess in multiples of `unit`, in a row that ends once it is flat or huge."""

    def __init__(self, knowledge: Knowledge, unit: float) -> None:
        radio = knowledge.radio
        wait = max(
            knowledge.sensors / knowledge.channels, 1 if radio.budget is None else 1 / radio.budget.min()
        )
        cap = int(min(max(64 if radio.plain else 512, 12 * wait), MAX_WAIT))
        rows = [self._row(process, cap, np.log(unit)) for process in knowledge.processes]
        self.costs, self.ends = np.concatenate(rows), np.cumsum([len(row) for row in rows])
        self.gains = np.zeros(knowledge.sensors)

    @staticmethod
    def _row(process: Source, cap: int, log_unit: float) -> np.ndarray:
        length = 64
        while True:
            logs = np.minimum(
                np.logaddexp.accumulate(log_increments(process, length)) - log_unit, LOG_COST_CAP
            )
            flat = process.spectral_radius < 1 and logs[-1] - logs[length // 2] < 1e-9
            if flat or logs[-1] == LOG_COST_CAP or length >= cap:
                return np.append(0, np.exp(logs[: np.searchsorted(logs, logs[-1] - 1e-9) + 1]))
            length = min(4 * length, cap)

    def respond(self, offers: Offers) -> Response:
        usage = self.usage(offers.chances, offers.prices, len(self.gains))
        return Response(self.gains.copy(), self.gains.copy(), usage)

    def usage(self, chances: np.ndarray, prices: np.ndarray, rows: int) -> np.ndarray:
        """Brings `gains` up to date. The use of the options is summed into `rows` rows."""
        from sensched.analysis.bounds.best_responses import respond_by_holding_time

        usage = np.zeros((rows, chances.shape[1]))
        if not respond_by_holding_time(self.costs, self.ends, chances, prices, self.gains, usage):
            raise ArithmeticError("the sensors' priced problems did not converge")
        return usage


def _by_thresholds(law: TwoState, sensors: _ByHoldingTime) -> tuple[float, np.ndarray, bool]:
    """When all sensors face the same options, there is a search that suits any size.

    It sets prices through the `thresholds` of worth at which a sensor moves up to the next option.
    """
    chances, supply = _options(law)
    log_thresholds, best, prices = np.linspace(0, 1, len(chances) - 1), 0.0, np.zeros(1)
    steps, last_signs = np.full(len(chances), FIRST_STEP), np.zeros(len(chances))
    for ceiling in np.geomspace(4 * FIRST_STEP, LAST_STEP, STEPS if len(log_thresholds) else 0):
        prices = np.append(0, np.cumsum(np.diff(chances) * np.exp(log_thresholds)))
        [demand] = sensors.usage(chances[None], prices[None], 1)
        best = max(best, sensors.gains.sum() - prices @ supply)
        # The bound rises with a threshold while the options above it are in excess demand.
        # One more step moves them all, since thresholds that have met hold each other up.
        surplus = np.cumsum((demand - supply)[::-1])[::-1][1:]
        signs = np.sign(np.append(surplus, prices @ (demand - supply)))
        steps = np.clip(steps * np.where(signs * last_signs < 0, 0.5, 1.2), ceiling / 100, ceiling)
        moves, last_signs = steps * signs, signs
        log_thresholds = np.sort(log_thresholds + moves[:-1] + moves[-1])
    return float(best), sensors.usage(chances[None], prices[None], len(sensors.gains))[:, 1:].sum(1), True


def _options(law: TwoState) -> tuple[np.ndarray, np.ndarray]:
    """Distinct success chances, rising from 0 (which is idling), and each one's supply per slot."""
    chances = np.concatenate([[0], law.q, 1 - law.p])
    supply = np.concatenate([[1], 1 - law.delivery, law.delivery])
    distinct, which = np.unique(chances[supply > 0], return_inverse=True)
    return distinct, np.bincount(which, supply[supply > 0])


def _over_rounds(
    knowledge: Knowledge, laws: Sequence[TwoState], sensors: _ByHoldingTime, unit: float
) -> tuple[float, np.ndarray, bool]:
    """Each round has its own prices, but the sensors plan through all rounds, so short ones stay valid."""
    from sensched.analysis.bounds.best_responses import respond_for_slots

    values, refunds, slots = np.zeros_like(sensors.costs), 0.0, laws[0].round_slots or 1
    rounds: list[Cleared] = [Market(knowledge, law, unit).clear(sensors.respond) for law in laws]
    for cleared in reversed(rounds):
        respond_for_slots(
            sensors.costs, sensors.ends, cleared.offers.chances, cleared.offers.prices, values, slots
        )
        # Credit saved earlier may be spent in this round.
        saved = (
            (cleared.budget_prices * knowledge.radio.most_credit).sum() if cleared.budget_prices.size else 0
        )
        refunds += slots * cleared.refund + saved
    excess = (values[np.append(0, sensors.ends[:-1])].sum() - refunds) / (slots * len(rounds))
    return float(excess), np.mean([one.rates for one in rounds], 0), all(one.converged for one in rounds)
