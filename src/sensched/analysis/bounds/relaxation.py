"""Lower bounds at any size: channels are shared on average only, and each use has a price.

The problem then falls apart into one for each sensor. Any prices give a valid bound, and `dual_prices`
says how. The functions here search for good ones, and return the best bound that they met.
"""

import bisect
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensched.analysis.assumptions import HISTORY_BOUND, RELAXATION
from sensched.analysis.bounds.dual_prices import Market
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_excess
from sensched.problem.grid import DENSE
from sensched.problem.knowledge import Knowledge
from sensched.problem.sources.protocol import TINY, find_total_rise

if TYPE_CHECKING:
    from sensched.analysis.bounds.sensor_problems import ByHoldingTime

# The search by thresholds. A step is a change in the log of a threshold.
STEPS = 400
FIRST_STEP = 0.5
LAST_STEP = 2e-4
# The bound from recent outcomes remembers so many, unless its states or matrices would be too many.
HISTORY = 13
SHORTEST_HISTORY = 9
HISTORY_STATES = 24 * 2**13
MAX_HISTORY_ENTRIES = 2e7


class Relaxed(NamedTuple):
    """The solution of the relaxed problem."""

    bound: float
    rates: np.ndarray
    """(N,): each sensor's transmissions per slot."""
    converged: bool = True
    """The bound holds either way, but may be loose if not."""


def relaxation_bound(knowledge: Knowledge, channels: TwoState) -> float:
    """A lower bound on the long-run cost of any scheduler on these `channels`."""
    return relax(knowledge, channels.laws()).bound


def relax(knowledge: Knowledge, laws: Sequence[TwoState]) -> Relaxed:
    """Solve the relaxed problem, for one law that holds for ever, or for a survey's rounds played once."""
    from sensched.analysis.bounds.sensor_problems import ByHoldingTime

    RELAXATION.check(knowledge, laws)
    unit = typical_excess(knowledge)
    sensors = ByHoldingTime(knowledge, unit)
    if laws[0].round_slots is not None:
        in_units = _over_rounds(knowledge, laws, sensors, unit)
    else:
        in_units = _for_ever(knowledge, laws[0], sensors, unit)
        # Only the prices tell how long the sensors wait.
        while sensors.lengthen_rows():
            in_units = _for_ever(knowledge, laws[0], sensors, unit)
    return in_units._replace(bound=knowledge.floor + max(in_units.bound, 0) * unit)


def history_bound(knowledge: Knowledge, law: TwoState) -> float | None:
    """For raw measurements: all packets before the last few count as delivered, which only lowers the cost.

    None if the bound does not apply, or the problem is too large.
    """
    from sensched.analysis.bounds.sensor_problems import ByHistory

    if not HISTORY_BOUND.hold(knowledge, [law]):
        return None
    histories = min(HISTORY_STATES / knowledge.sensors, MAX_HISTORY_ENTRIES / knowledge.filters.A.size)
    length = min(int(np.log2(histories)), HISTORY)
    if length < SHORTEST_HISTORY:
        return None
    unit = typical_excess(knowledge)
    sensors = ByHistory(knowledge, unit, length)
    cleared = Market(knowledge, law, unit).clear(sensors.respond)
    return knowledge.floor + max(cleared.excess, 0) * unit


def typical_excess(knowledge: Knowledge) -> float:
    """About the excess at which sensors get their turn. In this unit, good prices are near one.

    It is the lowest level such that the channels suffice if each sensor sends only on passing it.
    """
    processes = knowledge.own_processes
    supply = min(knowledge.channels, knowledge.radio.shares(knowledge.sensors).sum())
    logs = log_excess(processes, DENSE)
    below, level = _log_levels(logs, np.arange(DENSE), supply)
    # The grid's long waits are slow to compute. They matter only if a cost may reach the level that late.
    late = np.flatnonzero(logs[:, -1] < level).tolist()
    limits = [max(find_total_rise(processes[sensor]), TINY) for sensor in late]
    if level == math.inf or (np.log(limits) > below - 1e-6).any():
        logs = knowledge.grid.log_excess
        below, level = _log_levels(logs, knowledge.grid.knots, supply)
    if level == math.inf:
        level = below if below > -math.inf else 0.0
    return max(float(np.exp(min(level, 600))), float(knowledge.prices.mean()))


def _log_levels(logs: np.ndarray, knots: np.ndarray, supply: float) -> tuple[float, float]:
    """Of the log excesses (N, knots), the highest at which the demand exceeds the `supply`, and the next.

    Either is infinite if there is none.
    """
    waits = np.append(knots, np.inf)
    levels = np.concatenate([[-np.inf], np.sort(logs[logs > -600]), [np.inf]])

    def suffices(level: float) -> bool:
        return bool((1 / (1 + waits[(logs < level).sum(1)])).sum() <= supply)

    first = bisect.bisect_left(levels, True, 1, len(levels) - 1, key=suffices)
    return levels[first - 1], levels[first]


def _for_ever(knowledge: Knowledge, law: TwoState, sensors: "ByHoldingTime", unit: float) -> Relaxed:
    """For a law that never changes. The bound is on the excess, in multiples of `unit`."""
    if law.shared and knowledge.radio.plain:
        return _by_thresholds(law, sensors)
    cleared = Market(knowledge, law, unit).clear(sensors.respond)
    return Relaxed(cleared.excess, cleared.rates, cleared.converged)


def _by_thresholds(law: TwoState, sensors: "ByHoldingTime") -> Relaxed:
    """When all sensors face the same options, there is a search that suits any size.

    It sets prices through the thresholds, the delivery values at which a sensor moves up to the next option.
    The bound is on the excess, in the sensors' unit.
    """
    chances, supply = _options(law)
    if len(chances) == 1:
        # No packet ever arrives, so there is nothing to pay for.
        sensors.usage(chances[None], np.zeros((1, 1)), rows=1)
        return Relaxed(float(sensors.gains.sum()), rates=np.zeros(len(sensors.gains)))
    log_thresholds = np.linspace(0, 1, len(chances) - 1)
    # Each threshold has a step. One more moves them all, since thresholds that have met hold each other up.
    steps = np.full(len(chances), FIRST_STEP)
    last_signs = np.zeros(len(chances))
    best = 0.0
    for ceiling in np.geomspace(4 * FIRST_STEP, LAST_STEP, STEPS):
        # price[k] - price[k - 1] = (chance[k] - chance[k - 1]) x threshold[k]
        prices = np.append(0, np.cumsum(np.diff(chances) * np.exp(log_thresholds)))
        demand = sensors.usage(chances[None], prices[None], rows=1)[0]
        best = max(best, sensors.gains.sum() - prices @ supply)  # L(y)
        signs = _uphill(demand - supply, prices)
        overshot = signs * last_signs < 0
        steps = np.clip(steps * np.where(overshot, 0.5, 1.2), ceiling / 100, ceiling)
        moves = steps * signs
        log_thresholds = np.sort(log_thresholds + moves[:-1] + moves[-1])
        last_signs = signs
    usage = sensors.usage(chances[None], prices[None], rows=len(sensors.gains))
    return Relaxed(float(best), rates=usage[:, 1:].sum(1))


def _options(law: TwoState) -> tuple[np.ndarray, np.ndarray]:
    """Distinct success chances, rising from 0 (which is idling), and each one's supply per slot."""
    chances = np.concatenate([[0], law.q, 1 - law.p])
    supply = np.concatenate([[1], 1 - law.delivery, law.delivery])
    distinct, which = np.unique(chances[supply > 0], return_inverse=True)
    return distinct, np.bincount(which, supply[supply > 0])


def _uphill(excess_demand: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The sign of the bound's slope in each threshold, and last in all of them together."""
    # A threshold raises the prices of all options above it.
    above_each = np.cumsum(excess_demand[::-1])[::-1][1:]
    return np.sign(np.append(above_each, prices @ excess_demand))


def _over_rounds(
    knowledge: Knowledge, laws: Sequence[TwoState], sensors: "ByHoldingTime", unit: float
) -> Relaxed:
    """Each round has its own prices, but the sensors plan through all rounds, so short ones stay valid.

    The bound is on the excess, in multiples of `unit`.
    """
    radio = knowledge.radio
    slots = laws[0].round_slots or 1
    rounds = [Market(knowledge, law, unit).clear(sensors.respond) for law in laws]
    paid = sensors.least_total([cleared.offers for cleared in rounds], slots)
    # Credit that was saved earlier may be spent in any round, on top of that round's budget.
    saved = radio.most_credit if radio.budgeted else 0
    refunds = sum(slots * cleared.refund + (cleared.budget_prices * saved).sum() for cleared in rounds)
    return Relaxed(
        bound=float((paid - refunds) / (slots * len(rounds))),
        rates=np.mean([cleared.rates for cleared in rounds], axis=0),
        converged=all(cleared.converged for cleared in rounds),
    )
