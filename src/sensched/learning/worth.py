"""The mathematics of the matching agent: its inputs, and the differences of its value function."""

import numpy as np

from sensched.model.costs import log_excess
from sensched.model.mdp import best_assignment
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
        own = np.pad(chances[slots, sensors], ((0, 0), (0, 1)))
        prices = scaled(_cost_to_others(log_worths, chances, slots, sensors))
        return high - low - (own * high[:, None] - prices).max(1) + (own * low[:, None] - prices).max(1)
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


def _cost_to_others(
    log_worths: np.ndarray, chances: np.ndarray, slots: np.ndarray, sensors: np.ndarray
) -> np.ndarray:
    """(rows, M + 1): the log of what the others lose if the row's sensor takes a channel, or none.

    One assignment for each slot answers this for every sensor. Taking a place sets off a chain of
    moves that ends in the place left behind, and the best chains are longest paths between places.
    """
    batch, _, idle = chances.shape
    log_units = np.partition(log_worths, -idle)[:, [-idle]]
    scores = np.exp((log_worths - log_units).clip(-100, RIVAL_RANGE))[:, :, None] * chances
    holders, rows, channels = best_assignment(scores), np.arange(batch)[:, None], np.arange(idle)
    places = np.full(log_worths.shape, idle)
    places[rows, holders] = channels
    gains = np.zeros((batch, idle + 1, idle + 1))
    gains[:, :idle, :idle] = scores[rows, holders]
    gains[:, :idle] -= scores[rows, holders, channels][:, :, None]
    gains[:, idle, :idle] = (scores * (places == idle)[:, :, None]).max(1)
    for via in range(idle + 1):
        np.maximum(gains, gains[:, :, via, None] + gains[:, None, via], out=gains)
    chains = gains[slots, :, places[slots, sensors]]
    with np.errstate(divide="ignore"):
        return np.log(chains.max(1, keepdims=True) - chains) + log_units[slots]
