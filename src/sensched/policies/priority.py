"""Priorities by holding time, and the assignment that follows from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.model.mdp import best_assignment
from sensched.model.radio import IDLE, Radio, sends
from sensched.model.scenario import Knowledge
from sensched.policies.baselines import largest

# The assignment solver adds its scores up, and would lose any that lie further apart than e^25.
SOLVER_RANGE = 25.0
# Of many sensors, only so many of the most urgent are offered to the solver.
CANDIDATES, CANDIDATES_PER_CHANNEL = 256, 4


def table_length(knowledge: Knowledge) -> int:
    return knowledge.grid.length


@dataclass(frozen=True, eq=False)
class LogTable:
    """Logarithms `values` (N, length) by holding time, continued along `slopes` (N,).

    The columns are the holding times `knots`, joined by straight lines, or else 0, 1, 2 and so on.
    No outage overflows the table, and its size is fixed however long a gateway runs.
    """

    values: np.ndarray
    slopes: np.ndarray
    knots: np.ndarray | None = None

    @cached_property
    def _places(self) -> np.ndarray:
        """The column, with its fraction, of each holding time up to the last."""
        columns = np.arange(self.values.shape[1])
        return (
            columns if self.knots is None else np.interp(np.arange(self.knots[-1] + 1), self.knots, columns)
        )

    @cached_property
    def _dense(self) -> int:
        """How many columns are the holding times 0, 1, 2 and so on."""
        return int((self._places == np.arange(len(self._places))).sum())

    def columns(self, holding_times: np.ndarray) -> np.ndarray:
        """The last column at or before each holding time."""
        return self._places.take(holding_times, mode="clip").astype(np.int64, copy=False)

    def __call__(self, holding_times: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The values at `holding_times` (..., N), or of the `rows` given beside them."""
        rows, length = np.arange(len(self.values)) if rows is None else rows, self.values.shape[1]
        if holding_times.max() < self._dense:
            return self.values.take(length * rows + holding_times)
        inside = np.minimum(holding_times, len(self._places) - 1)
        if self.knots is None:
            return self.values.take(length * rows + inside) + self.slopes[rows] * (holding_times - inside)
        places = self._places[inside]
        columns = np.minimum(places.astype(np.int64), length - 2)
        before, after = (self.values.take(length * rows + columns + step) for step in (0, 1))
        return before + (places - columns) * (after - before) + self.slopes[rows] * (holding_times - inside)


def on_grid(knowledge: Knowledge, logs: np.ndarray) -> LogTable:
    """The table whose columns are the first knots of the knowledge's grid."""
    grid, length = knowledge.grid, logs.shape[1]
    knots = None if grid.knots[length - 1] == length - 1 else grid.knots[:length]
    return LogTable(np.ascontiguousarray(logs), final_slopes(knowledge, logs) / grid.steps[length - 1], knots)


def final_slopes(knowledge: Knowledge, log_excess: np.ndarray) -> np.ndarray:
    """How tables go on past their end: like the cost if that has no limit, and otherwise flat."""
    return np.where(knowledge.spectral_radii > 1 - 1e-6, log_excess[:, -1] - log_excess[:, -2], 0)


def assign(log_priorities: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The actions that maximise the sum of priority times success chance.

    `log_priorities` is (R, N). `chances` is (R, M), or (R, N, M) if it differs by sensor.
    """
    channels = chances.shape[-1]
    if chances.ndim == 3:
        return best_assignment(np.exp(_compressed(log_priorities, channels))[:, :, None] * chances)
    action = np.empty(chances.shape, np.int64)
    action[np.arange(len(action))[:, None], largest(chances, channels)] = largest(log_priorities, channels)
    return action


def assign_under(
    radio: Radio, log_worths: np.ndarray, chances: np.ndarray, log_prices: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """The actions that maximise worth times success chance, less prices, under the rules of `radio`.

    `log_prices` and `copies` are (R, N). The second limits the channels that each sensor may take.
    """
    rollouts, sensors = log_worths.shape
    chances = np.broadcast_to(
        chances.reshape(rollouts, -1, chances.shape[-1]), (rollouts, sensors, chances.shape[-1])
    )
    # The success chance at which a transmission just pays for itself.
    hurdles = np.where(copies > 0, np.exp(np.minimum(log_prices - log_worths, 1)), 2)
    if sensors > (kept := max(CANDIDATES, CANDIDATES_PER_CHANNEL * chances.shape[2])):
        best = largest(np.where(hurdles < 1, log_worths, -np.inf), kept)
        picked = (
            array[np.arange(rollouts)[:, None], best] for array in (log_worths, chances, log_prices, copies)
        )
        action = assign_under(radio, *picked)
        return np.where(action == IDLE, IDLE, np.take_along_axis(best, action, 1))
    least = np.where(hurdles < 1, log_worths, log_worths.max(1, keepdims=True)).min(1, keepdims=True)
    weights = np.exp(_compressed(np.where(hurdles < 1, log_worths, least), min(chances.shape[2], sensors)))
    action = best_assignment(weights[:, :, None] * (chances - hurdles[:, :, None]), radio.idles)
    return _with_repeats(action, weights, chances, hurdles, copies, radio.idles) if radio.repeat else action


def _with_repeats(
    action: np.ndarray,
    weights: np.ndarray,
    chances: np.ndarray,
    hurdles: np.ndarray,
    copies: np.ndarray,
    idles: bool,
) -> np.ndarray:
    """Each channel in turn, the best first, goes to the sensor that gains most beside what it already has."""
    (rollouts, sensors, channels), rows = chances.shape, np.arange(len(action))
    chances = np.minimum(chances, 1 - 1e-9)
    # A last column takes what idle channels write.
    missed, held = np.ones((rollouts, sensors + 1)), np.pad(sends(action, sensors), ((0, 0), (0, 1)))
    np.multiply.at(missed, (rows[:, None], action), 1 - chances[rows[:, None], action, np.arange(channels)])
    for channel in largest(chances.mean(1), channels).T:
        own, holder = chances[rows, :, channel], action[rows, channel]
        missed[rows, holder] /= 1 - own[rows, holder]
        held[rows, holder] -= 1
        gains = weights * (missed[:, :-1] * own - np.where(held[:, :-1] < copies, hurdles, 2))
        action[rows, channel] = holder = np.where((gains.max(1) > 0) | (not idles), gains.argmax(1), IDLE)
        missed[rows, holder] *= 1 - own[rows, holder]
        held[rows, holder] += 1
    return action


def _compressed(log_priorities: np.ndarray, channels: int) -> np.ndarray:
    """Relative to the last sensor in line for a channel; far above it, only the order is kept."""
    relative = log_priorities - np.partition(log_priorities, -channels, axis=1)[:, [-channels]]
    knee = SOLVER_RANGE - 10
    if relative.max() <= knee:
        return relative
    return np.minimum(relative, knee) + np.log1p((relative - knee).clip(0)).clip(max=10)
