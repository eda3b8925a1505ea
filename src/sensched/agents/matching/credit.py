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
from sensched.scheduling.whittle import Solution

LEVELS = np.arange(SAVED_SLOTS + 1)
# Stands for a price of nothing, as a share of what a delivery is worth.
FREE = 1e-12
# The last holding times, so many deliveries long, feel the end of the problem and hold no threshold.
END_DELIVERIES = 4
# A price lies at least this share of the way from the priority before its threshold to the one at it.
MARGIN = 0.1
# A forecast may fall to this share of the success chance.
LOW_FORECAST = 0.7
# A hurdle that no chance passes.
NEVER = 2.0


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
    log_priorities = priorities(np.arange(problem.length), np.full(problem.length, sensor))
    log_whole = np.append(
        _log_prices_for_thresholds(hurdles, success, log_priorities), solution.log_prices[sensor]
    )
    # The congestion price is left out, because in each slot the real competitors take its place.
    shares_left = -np.expm1(np.minimum(solution.log_congestion - log_whole.clip(-1e9), 0))
    log_least = max(np.log(max(knowledge.prices[sensor], 1e-300)), log_priorities[0] + np.log(FREE))
    return np.maximum(log_whole + np.log(np.maximum(shares_left, 1e-300)), log_least)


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
    delivery_values = problem.excess[:, None] + sent[1:] - sent[0]
    hurdles = (fee + sent[1:] - idle[1:]) / np.maximum(delivery_values, FREE)
    return np.where(np.isfinite(options.fees[1]), hurdles, np.inf)


def _between_levels(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    levels = levels.clip(0, LEVELS[-1])
    below = np.minimum(levels.astype(int), LEVELS[-2])
    return values[:, below] + (levels - below) * (values[:, below + 1] - values[:, below])


def _log_prices_for_thresholds(hurdles: np.ndarray, success: float, log_priorities: np.ndarray) -> np.ndarray:
    """(levels,): the price at which a sensor with these priorities starts to send where `hurdles` say.

    It sends once its chance times its priority passes the price. So the price is a hurdle times the
    priority at the threshold, and that hurdle is kept between two limits.
    """
    sends = hurdles < success
    last = len(log_priorities) - 1 - int(min(END_DELIVERIES / success, len(log_priorities) / 2))
    thresholds = np.where(sends[:last].any(0), sends.argmax(0), last)
    at_threshold = log_priorities[thresholds]

    # After a deadline the priorities stop rising. A slightly low forecast must not then stop it for good.
    growth = np.exp(np.minimum(log_priorities[last] - at_threshold, 10))
    highest = np.where(thresholds < last, LOW_FORECAST * success * growth, NEVER)
    # It must not send a slot earlier.
    earlier = np.exp(log_priorities[np.maximum(thresholds - 1, 0)] - at_threshold)
    lowest = np.where(thresholds > 0, success * (earlier + MARGIN * (1 - earlier)), FREE)

    hurdle = np.minimum(hurdles[thresholds, LEVELS], highest.clip(max=NEVER))
    return at_threshold + np.log(np.maximum(hurdle, lowest))
