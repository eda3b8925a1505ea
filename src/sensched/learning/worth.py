"""The mathematics of the matching agent: its inputs, and the differences of its value function."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from sensched.model.costs import log_excess
from sensched.model.scenario import Knowledge
from sensched.policies.priority import LogTable, final_slopes, table_length

AHEAD = (1, 2, 4, 8, 16)
# A rival worth e^20 times the excess at stake wins as surely as any larger one.
RIVAL_RANGE = 20.0


class WorthFeatures:
    """The network's `inputs` (N, length, features), and the `excess` that its output scales.

    Both are logarithms of ratios of costs, so the units of the processes do not matter.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        self.length = length = table_length(knowledge)
        excess = log_excess(knowledge.processes, length + max(AHEAD))
        # Around the worth at which sensors win a channel, which is where precision counts.
        turn = min(knowledge.sensors // knowledge.channels, length) - 1
        excess -= np.median(excess[:, turn])
        now = excess[:, :length]
        columns = [np.arcsinh(now), np.arcsinh(now - now[:, :1]), np.arcsinh(now[:, :1]).repeat(length, 1)]
        columns += [np.arcsinh((excess[:, k : length + k] - now) * 2 / np.sqrt(k)) for k in AHEAD]
        self.inputs = np.stack(columns, axis=-1).astype(np.float32)
        self.excess = LogTable(now, final_slopes(knowledge, now))


def value_differences(
    log_worths: np.ndarray,
    chances: np.ndarray,
    slots: np.ndarray,
    sensors: np.ndarray,
    log_high: np.ndarray,
    log_low: np.ndarray,
    log_unit: np.ndarray,
) -> np.ndarray:
    """V with one sensor's worth at `high`, minus V with it at `low`, in multiples of `unit`.

    V is the sum of worths minus the best assignment's sum of chance times worth. `log_worths` is
    (B, N) and `chances` (B, M) or (B, N, M); the other arguments have an entry for each row.
    """

    def scaled(logs: np.ndarray) -> np.ndarray:
        return np.exp((logs.T - log_unit).clip(-100, RIVAL_RANGE)).T

    high, low = scaled(log_high), scaled(log_low)
    if chances.ndim == 3:
        worths, pairs = scaled(log_worths[slots]), chances[slots]
        return high - low - _matched(worths, pairs, sensors, high) + _matched(worths, pairs, sensors, low)
    # Each rival that a sensor passes moves it up to the next better channel.
    rivals = scaled(_leading_rivals(log_worths, slots, sensors, chances.shape[1]))
    steps = -np.diff(np.sort(chances)[:, ::-1].astype(float), append=0)[slots]
    passed = np.maximum(high[:, None], rivals) - np.maximum(low[:, None], rivals)
    return high - low - (steps * passed).sum(1)


def _leading_rivals(log_worths: np.ndarray, slots: np.ndarray, sensors: np.ndarray, count: int) -> np.ndarray:
    """(rows, count): the largest worths but the row's own, falling. One sort serves a whole slot."""
    padded = np.pad(log_worths, ((0, 0), (0, 1)), constant_values=-np.inf)
    leaders = -np.sort(-padded)[:, : count + 1][slots]
    return np.where(leaders[:, :-1] > log_worths[slots, sensors, None], leaders[:, :-1], leaders[:, 1:])


def _matched(worths: np.ndarray, chances: np.ndarray, sensors: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Each row's best sum of chance times worth, with its sensor's worth set to `own`."""
    worths = np.where(np.arange(worths.shape[1]) == sensors[:, None], own[:, None], worths)
    scores = worths[:, :, None] * chances
    return np.array([row[linear_sum_assignment(row, maximize=True)].sum() for row in scores])
