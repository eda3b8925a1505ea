"""What the matching agent's network is told of one sensor: its holding time, or its covariance."""

from typing import Protocol

import numpy as np

from sensched.agents.matching.raw_worths import CovarianceInputs, RawWorths, with_context
from sensched.agents.matching.worths import LOG_RATIO_RANGE, TabledWorths, Worths, leeway
from sensched.agents.numpy_layers import Network
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.tracking import tracked
from sensched.scheduling.baselines.index import FIRST_GUESS, whittle_indices
from sensched.scheduling.log_table import LogTable, on_grid

AHEAD = (1, 2, 4, 8, 16)
# So many of the rows in an update are moved to states that the policy itself may never reach.
SHARE_AT_ANY_HOLDING_TIME = 0.3
MOST_EXTRA_LOSSES = 6
EXPORTED_ROWS = 2**15


class Features(Protocol):
    """States (..., S, ...) belong to `sensors` (S,).

    The network's outputs are the logs of factors on `scales`.

    The first scale is what an arrival saves at once. A second, if any, is what an arrival leaves.
    """

    name: str
    """What the replay memory calls the states."""
    log_unit: float
    """The scales are relative to this."""

    def states(self, observation: Observation) -> np.ndarray: ...

    def describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs (..., S, features), and the log scales (..., S, outputs)."""

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(2, S, ...): the states one slot later, after a loss and after an arrival."""

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states to train on: mostly those given."""

    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        """The log worths (..., N) of all sensors, as far as a decision may rely on them."""

    def worths(self, network: Network, context: np.ndarray) -> Worths: ...


class WorthFeatures(Features):
    """The network's `inputs` (N, length, features), and the `excess` that its output scales.

    Both are logarithms of ratios of costs, so the units of the processes do not matter.
    """

    name = "holding_times"

    def __init__(self, knowledge: Knowledge) -> None:
        grid = knowledge.grid
        self.length, self._times = grid.length, grid.knots[: grid.length]
        excess = _positive(grid.log_excess)
        # Around the worth at which sensors win a channel, which is where precision counts.
        turn = np.searchsorted(self._times, knowledge.sensors // knowledge.channels - 1)
        self.log_unit = float(np.median(excess[:, turn]))
        whole, now = on_grid(knowledge, excess - self.log_unit), excess[:, : self.length] - self.log_unit
        self.inputs = np.empty((*now.shape, 3 + len(AHEAD)), np.float32)
        for column, values in enumerate((now, now - now[:, :1], now[:, :1])):
            self.inputs[..., column] = np.arcsinh(values)
        for column, slots in enumerate(AHEAD, 3):
            self.inputs[..., column] = np.arcsinh(
                (whole(self._times[:, None] + slots).T - now) * 2 / np.sqrt(slots)
            )
        self.excess, self._leeway = on_grid(knowledge, now), leeway(knowledge)
        indices = whittle_indices(knowledge, FIRST_GUESS).values
        self._whittle = on_grid(knowledge, indices - np.log(FIRST_GUESS) - self.log_unit)

    def states(self, observation: Observation) -> np.ndarray:
        return observation.holding_times.astype(np.int32)

    def describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.length * sensors + self.excess.columns(states)
        return self.inputs.reshape(-1, self.inputs.shape[-1]).take(rows, 0), self.excess(states, sensors)[
            ..., None
        ]

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.array([states + 1, 0 * states])

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        last = self._times[-1] - 1
        anywhere = (last + 1) ** rng.random(len(states)) - 1
        # A long wait goes with bad channels, but a scheduler that chooses to wait does not make them bad.
        # So each row takes its sensor's holding time from another slot.
        states, shuffled = states.copy(), np.lexsort((rng.random(len(states)), sensors))
        states[np.argsort(sensors, kind="stable")] = states[shuffled]
        return np.where(
            rng.random(len(states)) < SHARE_AT_ANY_HOLDING_TIME,
            anywhere.astype(int),
            np.minimum(states, last),
        )

    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        return log_worths if self._leeway == np.inf else self._near(self._whittle(states), log_worths)

    def _near(self, centres: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        return log_worths.clip(centres - self._leeway, centres + self._leeway)

    def worths(self, network: Network, context: np.ndarray) -> TabledWorths:
        step, excess = EXPORTED_ROWS // self.length, self.excess
        parts = (slice(first, first + step) for first in range(0, len(context), step))
        ratios = np.concatenate(
            [network(with_context(self.inputs[part], context[part, None]))[..., 0] for part in parts]
        )
        logs = self._near(self._whittle.values, excess.values + ratios.clip(*LOG_RATIO_RANGE))
        worth = LogTable(logs, excess.slopes, excess.knots)
        return TabledWorths(worth, excess, self.log_unit)


def _positive(log_excess: np.ndarray) -> np.ndarray:
    """A cost that is flat at first, as before a deadline, gets a small excess for the network to scale."""
    flat = log_excess < -600
    first = np.where(flat, np.inf, log_excess).min(1, keepdims=True)
    least = first[np.isfinite(first)].min(initial=0) - 30
    return np.where(
        flat,
        np.where(np.isfinite(first), first - 2 - np.cumsum(flat[:, ::-1], 1)[:, ::-1].clip(max=8), least),
        log_excess,
    )


class CovarianceFeatures(CovarianceInputs, Features):
    name = "covariances"

    def states(self, observation: Observation) -> np.ndarray:
        return tracked(observation)[0]

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        varied = np.flatnonzero(rng.random(len(states)) < SHARE_AT_ANY_HOLDING_TIME)
        filters, losses = self.filters.of(sensors[varied]), rng.geometric(0.4, len(varied))
        moved, states = states[varied], states.copy()
        for lost in range(MOST_EXTRA_LOSSES):
            moved = np.where((losses > lost)[:, None, None], filters.predict(moved), moved)
        # One more slot, lost or not, which also brings them back under the ceiling.
        states[varied] = filters.step(moved, rng.random(len(varied)) < 0.3)[0]
        return states

    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        if self.ratio_range == LOG_RATIO_RANGE:
            return log_worths
        savings = self.describe(np.arange(log_worths.shape[-1]), states)[1][..., 0]
        return savings + (log_worths - savings).clip(*self.ratio_range)

    def worths(self, network: Network, context: np.ndarray) -> RawWorths:
        return RawWorths(self, network, context)
