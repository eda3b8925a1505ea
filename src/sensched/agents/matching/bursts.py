"""What it is worth to know the state of a bursty link, beyond the slots that a lookahead covers.

A link that nobody uses shows nothing, and its chance drifts back to its mean. Each sensor's own problem is
solved with that chance in the state, for the one of its links on which bursts matter most.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sensched.agents.matching.delivery_values import HoldingTimeValues
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.forecasts.protocol import long_run_chances
from sensched.scheduling.whittle import Solution

if TYPE_CHECKING:
    from sensched.agents.matching.own_problem import Options

# A link counts as memoryless unless an outcome moves its next chance by this much.
LEAST_MEMORY = 0.1
CHANCES = np.linspace(0, 1, 65)
LONGEST_TABLE = 512
# A slot's delay costs a sensor that is due about 1 / (PATIENCE x its wait) of a packet.
PATIENCE = 4.0


@dataclass(frozen=True, eq=False)
class BurstValues:
    """What has to be added to a value that is made of delivery values alone.

    Attributes:
        channels: (N,), each sensor's bursty link.
        tables: (N, holding times, CHANCES), in the unit of the delivery values.
        waits: (N,), how long each sensor waits after an arrival.
    """

    channels: np.ndarray
    tables: np.ndarray
    waits: np.ndarray

    def settled(self, chances: np.ndarray, rises: np.ndarray | float) -> np.ndarray:
        """(N, R): 1 if a sensor's link is as good as it will get, down to 0 if waiting for it would pay.

        The `chances` and their `rises` in the next slot are (R, N or 1, M).
        """
        improvements = (rises / chances)[:, np.arange(len(self.channels)) % chances.shape[1], self.channels]
        return (1 - PATIENCE * self.waits * improvements).clip(0, 1).T

    def __call__(self, holding_times: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """(nodes, R), for `holding_times` (N, nodes, R) and `chances` (nodes, N or 1, M, R)."""
        sensors, length, levels = self.tables.shape
        own = chances[:, np.arange(sensors) % chances.shape[1], self.channels].swapaxes(0, 1)
        rows = np.minimum(holding_times, length - 1) + length * np.arange(sensors)[:, None, None]
        places = own * (levels - 1.000001)
        below = places.astype(np.int64)
        cells = levels * rows + below
        low = self.tables.take(cells)
        return (low + (places - below) * (self.tables.take(cells + 1) - low)).sum(0)


def burst_values(
    knowledge: Knowledge, solution: Solution, values: HoldingTimeValues, after: np.ndarray
) -> BurstValues | None:
    """`after` (2, N or 1, M) are the chances after a loss and after an arrival. None without bursts."""
    after = np.broadcast_to(after, (2, knowledge.sensors, knowledge.channels))
    memories = np.abs(after[1] - after[0])
    if not knowledge.partly_seen or memories.max() < LEAST_MEMORY:
        return None
    channels = (memories * after.max(0)).argmax(1)
    tables = np.zeros((knowledge.sensors, LONGEST_TABLE, len(CHANCES)))
    for sensor, channel in enumerate(channels):
        if memories[sensor, channel] >= LEAST_MEMORY:
            tables[sensor] = _table(knowledge, solution, values, sensor, channel, after[:, sensor])
    return BurstValues(channels, tables.astype(np.float32), solution.waits)


def _table(
    knowledge: Knowledge,
    solution: Solution,
    values: HoldingTimeValues,
    sensor: int,
    channel: int,
    after: np.ndarray,
) -> np.ndarray:
    """The values of the sensor's own problem, less those that its delivery values alone would give it."""
    from sensched.agents.matching.own_problem import OwnProblem

    means = long_run_chances(after)
    other = np.delete(means, channel).max(initial=0)
    slowest = max(after[:, channel].min(), other, 0.01)
    problem = OwnProblem(knowledge, solution, sensor, delivery_slots=1 / slowest)
    fee = float(problem.scaled(solution.log_prices[sensor]))
    options = _options(after[:, channel], other, fee, knowledge.radio.repeat)
    # The last holding times feel the end of the problem.
    holding_times = np.minimum(np.arange(LONGEST_TABLE), problem.length - int(4 / slowest))
    own_values = problem.scaled(values.value(holding_times, np.full(LONGEST_TABLE, sensor)) + values.log_unit)
    by_delivery_values = (options.fees + options.chances[:, -1] * own_values[:, None, None]).min(1)
    differences = problem.values(options)[holding_times] - by_delivery_values
    return (differences - differences[0].mean()) * np.exp(problem.log_unit - values.log_unit)


def _options(after: np.ndarray, other: float, fee: float, repeat: bool) -> "Options":
    """To send on the bursty link, on the best `other`, on neither or on both.

    A slot ends with an arrival on the bursty link, or on the other one alone, or with none.
    """
    from sensched.agents.matching.own_problem import Options

    uses = [(False, False), (True, False), (False, True), (True, True)][: 4 if repeat else 3]
    drifted = after[0] + CHANCES * (after[1] - after[0])
    fees = []
    chances = []
    next_chances = []
    for bursty, steady in uses:
        missed = 1 - bursty * CHANCES
        if_missed = np.where(bursty, after[0], drifted)
        fees.append(np.full(len(CHANCES), fee * (bursty + steady)))
        chances.append([1 - missed, missed * steady * other, missed * (1 - steady * other)])
        next_chances.append([np.full(len(CHANCES), after[1]), if_missed, if_missed])
    return Options(np.array(fees), np.array(chances), np.array(next_chances) * (len(CHANCES) - 1))
