"""One sensor's own problem, when its state holds one thing more than the holding time.

That thing is its credit, or the chance of a bursty link. It is kept at evenly spaced *levels*, and a slot
may lead to a place between two of them. This module imports Numba, which is slow.
"""

from typing import NamedTuple

import numpy as np

from sensched.jit import compiled
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.whittle import Solution

# A sensor's problem ends so many of its slowest deliveries after its threshold, or at the longest wait.
DELIVERIES = 16
LONGEST_WAIT = 8192
# In logs of the sensor's average cost. Sums with larger costs would round the small ones away.
COST_CEILING = 25
MOST_PASSES = 150
TOLERANCE = 1e-4


class Options(NamedTuple):
    """What a sensor can do at each level, and how that can end. Every ending but the last is a delivery."""

    fees: np.ndarray
    """(options, levels), infinite where an option is not allowed. Option 1 is one transmission."""
    chances: np.ndarray
    """(options, endings, levels)."""
    next_levels: np.ndarray
    """(options, endings, levels)."""


class OwnProblem:
    """All costs are in multiples of the sensor's average cost, whose logarithm is `log_unit`.

    Args:
        knowledge: the problem.
        solution: of the problem without levels.
        sensor: which one.
        delivery_slots: how long a delivery may take when things go badly.
    """

    def __init__(self, knowledge: Knowledge, solution: Solution, sensor: int, delivery_slots: float) -> None:
        self.length = int(min(solution.waits[sensor] + DELIVERIES * delivery_slots, LONGEST_WAIT))
        self._delivery_slots = min(delivery_slots, LONGEST_WAIT)
        self._success = solution.success[sensor]
        log_rises = knowledge.own_processes[sensor].log_rises(0, 1, self.length)
        self.log_unit = max(
            solution.log_averages[sensor], _log_least_cost(knowledge, solution, sensor, log_rises)
        )
        self.excess = self.scaled(np.logaddexp.accumulate(log_rises))

    def scaled(self, logs: np.ndarray | float) -> np.ndarray:
        return np.exp(np.minimum(logs - self.log_unit, COST_CEILING))

    def values(self, options: Options) -> np.ndarray:
        """(length + 1, levels): all that the sensor will cost from each state, up to a constant."""
        # The end must be no cheaper than sending, or the sensor would wait for it.
        last_fee = options.fees[1, -1] / self._success
        return _solve(self.excess, *options, self._delivery_slots, last_fee)


def _log_least_cost(knowledge: Knowledge, solution: Solution, sensor: int, log_rises: np.ndarray) -> float:
    """What the runs of losses cost if the sensor makes every try that its credit allows.

    The `solution` takes no account of the cap on credit, and before a deadline may be far below this.
    """
    radio = knowledge.radio
    if not radio.budgeted:
        return -np.inf
    most_credit = np.broadcast_to(radio.most_credit, knowledge.sensors)[sensor]
    tries = most_credit + radio.shares(knowledge.sensors)[sensor] * np.arange(len(log_rises))
    return float(np.logaddexp.reduce(log_rises + tries * np.log1p(-solution.success[sensor])))


@compiled
def _solve(
    excess: np.ndarray,
    fees: np.ndarray,
    chances: np.ndarray,
    next_levels: np.ndarray,
    last_wait: float,
    last_fee: float,
) -> np.ndarray:
    """Each pass runs backward through one cycle, from the longest wait to an arrival.

    It takes the values `fresh` at the next arrival and the `average` cost as given, and then corrects them.
    """
    levels = fees.shape[1]
    values = np.zeros((len(excess) + 1, levels))
    slots = np.full(values.shape, last_wait)
    fresh = np.zeros(levels)
    average = 1.0
    for _ in range(MOST_PASSES):
        values[-1] = fresh + last_fee + last_wait * (excess[-1] - average)
        for holding_time in range(len(excess) - 1, -1, -1):
            lost = values[holding_time + 1] + excess[holding_time]
            for level in range(levels):
                best, value = _best_option(fees, chances, next_levels, level, fresh, lost)
                values[holding_time, level] = value - average
                later = _at(slots[holding_time + 1], next_levels[best, -1, level])
                slots[holding_time, level] = 1 + chances[best, -1, level] * later
        correction = (values[0] - fresh).mean() / slots[0].mean()
        change = values[0] - correction * slots[0] - fresh
        # An unstable plant without credit costs so much that only relative changes tell anything.
        sizes = slots[0].mean() + np.abs(fresh - fresh[-1])
        if (np.abs(change) < TOLERANCE * sizes).all() and abs(correction) < TOLERANCE * abs(average):
            break
        average += correction
        # Half steps settle a cycle that repeats exactly, too.
        fresh = fresh + change / 2
    return values


@compiled(inline="always")
def _best_option(
    fees: np.ndarray,
    chances: np.ndarray,
    next_levels: np.ndarray,
    level: int,
    fresh: np.ndarray,
    lost: np.ndarray,
) -> tuple[int, float]:
    """The option with the least fee + E[value of the next state], and that sum."""
    best = 0
    least = np.inf
    endings = chances.shape[1]
    for option in range(len(fees)):
        value = fees[option, level]
        for ending in range(endings):
            values = lost if ending == endings - 1 else fresh
            value += chances[option, ending, level] * _at(values, next_levels[option, ending, level])
        if value < least:
            best = option
            least = value
    return best, least


@compiled(inline="always")
def _at(values: np.ndarray, level: float) -> float:
    """Interpolates between levels, and stops at the first and the last."""
    level = min(max(level, 0.0), len(values) - 1.0)
    below = min(int(level), len(values) - 2)
    return values[below] + (level - below) * (values[below + 1] - values[below])
