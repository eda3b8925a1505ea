"""What a transmission costs a sensor under a budget, by how much credit it has left.

Each sensor's own problem is solved with its credit in the state. That gives a threshold for each level of
credit, and the price is the one at which the sensor's priorities lead to this threshold.
"""

import numpy as np

from sensched.agents.matching.own_problem import Options, OwnProblem
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import SAVED_SLOTS, affordable
from sensched.scheduling.budget_prices import CreditPrices
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.separate_problems import Solution

LEVELS = np.arange(SAVED_SLOTS + 1)
# Stands for a price of nothing, as a share of the sensor's average cost.
FREE = 1e-12


def credit_prices(knowledge: Knowledge, solution: Solution, priorities: LogTable) -> CreditPrices:
    """The prices for a policy that decides by the log `priorities`."""
    logs = np.array(
        [_log_prices(knowledge, solution, priorities, sensor) for sensor in range(knowledge.sensors)]
    )
    return CreditPrices(knowledge, by_level=logs[:, :-1], usual=logs[:, -1])


def _log_prices(knowledge: Knowledge, solution: Solution, priorities: LogTable, sensor: int) -> np.ndarray:
    """(levels + 1,): the log of the sensor's price at each level, and last of its usual one."""
    radio = knowledge.radio
    success = solution.success[sensor]
    share = radio.shares(knowledge.sensors)[sensor]
    problem = OwnProblem(knowledge, solution, sensor, delivery_slots=1 / (success * share))
    fixed = float(problem.scaled(np.log(max(knowledge.prices[sensor], 1e-300))))
    congestion = float(problem.scaled(solution.log_congestion))
    step = np.broadcast_to(radio.most_credit, knowledge.sensors)[sensor] / SAVED_SLOTS
    copies = np.arange(1 + (knowledge.channels if radio.repeat else 1))
    options = _options(copies, success, fixed + congestion, share, step)
    hurdles = _hurdles(problem, options, fixed + congestion)
    own = problem.scaled(priorities(np.arange(problem.length), np.full(problem.length, sensor)))
    whole = np.append(
        _prices_for_thresholds(hurdles, success, own), problem.scaled(solution.log_prices[sensor])
    )
    # The congestion price is left out, because in each slot the real rivals take its place.
    return np.log(np.maximum(whole - congestion, max(fixed, FREE))) + problem.log_unit


def _options(copies: np.ndarray, success: float, fee: float, share: float, step: float) -> Options:
    """To send each number of `copies`. A level stands for `step` of credit, and a slot earns `share`."""
    fees = np.where(affordable(step * LEVELS, copies[:, None]), fee * copies[:, None], np.inf)
    missed = (1 - success) ** copies
    chances = np.column_stack([1 - missed, missed])[:, :, None].repeat(len(LEVELS), 2)
    left = LEVELS + (share - copies[:, None]) / step
    return Options(fees, chances, np.stack([left, left], axis=1))


def _hurdles(problem: OwnProblem, options: Options, fee: float) -> np.ndarray:
    """(length, levels): the least chance at which one transmission pays."""
    values = problem.values(options)
    idle, sent = (_between_levels(values, levels) for levels in options.next_levels[:2, 0])
    worths = problem.excess[:, None] + sent[1:] - sent[0]
    hurdles = (fee + sent[1:] - idle[1:]) / np.maximum(worths, FREE)
    return np.where(np.isfinite(options.fees[1]), hurdles, np.inf)


def _between_levels(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    levels = levels.clip(0, LEVELS[-1])
    below = np.minimum(levels.astype(int), LEVELS[-2])
    return values[:, below] + (levels - below) * (values[:, below + 1] - values[:, below])


def _prices_for_thresholds(hurdles: np.ndarray, success: float, priorities: np.ndarray) -> np.ndarray:
    """(levels,): the price at which a sensor with these `priorities` starts to send where `hurdles` say."""
    sends = hurdles < success
    # The last holding times, about four deliveries long, feel the end of the problem.
    last = len(priorities) - 1 - int(min(4 / success, len(priorities) / 2))
    thresholds = np.where(sends[:last].any(0), sends.argmax(0), last)
    # Any hurdle above 1 means never, so an infinite one can be cut off.
    prices = hurdles[thresholds, LEVELS].clip(0, 2) * priorities[thresholds]
    # The price must also keep it from sending a slot earlier, by a tenth of the step between the two.
    earlier = np.where(thresholds > 0, 0.9 * priorities[thresholds - 1] + 0.1 * priorities[thresholds], 0)
    return np.maximum(prices, success * earlier)
