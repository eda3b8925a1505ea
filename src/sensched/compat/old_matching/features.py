"""What the matching agent's network is told of one sensor: its holding time, or its covariance."""

from typing import Protocol

import numpy as np

from sensched.agents.matching import features
from sensched.agents.matching.features import AHEAD, EXPORTED_ROWS, SHARE_AT_ANY_HOLDING_TIME
from sensched.agents.matching.raw_values import with_context
from sensched.agents.numpy_layers import Network
from sensched.compat.old_matching.anchor import WhittleAnchor
from sensched.compat.old_matching.raw_worths import CovarianceInputs, RawWorths
from sensched.compat.old_matching.worths import LOG_RATIO_RANGE, TabledWorths, Worths
from sensched.problem.grid import DENSE, TURNS
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.log_table import LogTable, on_grid


class Features(Protocol):
    """Describes the state of one sensor at a time. States (..., S, ...) belong to `sensors` (S,).

    Each output of the network is the log of a factor on a known cost, called its scale. The first
    scale is what an arrival saves at once. A second, if any, is what an arrival leaves.
    """

    name: str
    """What the replay memory calls the states."""
    log_unit: float
    """The scales are relative to this."""

    def states(self, observation: Observation) -> np.ndarray:
        """(R, N, ...): the state of each sensor."""

    def describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs (..., S, features), and the log scales (..., S, outputs)."""

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(2, S, ...): the states one slot later, after a loss and after an arrival."""

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states to train on: mostly those given."""

    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        """The log worths (..., N) of all sensors, as far as a decision may rely on them."""

    def worths(self, network: Network, context: np.ndarray) -> Worths:
        """What a trained `network` takes deliveries to be worth. `context` (N, ...) is its further input."""


def features_for(knowledge: Knowledge) -> Features:
    if knowledge.raw:
        return CovarianceFeatures(knowledge)
    return WorthFeatures(knowledge)


class WorthFeatures(Features):
    """The network's `inputs` (N, length, features), and the `excess` that its output scales.

    Both are logarithms of ratios of costs, so the units of the processes do not matter.
    """

    name = "holding_times"

    def __init__(self, knowledge: Knowledge) -> None:
        grid = knowledge.grid
        self.length = grid.length
        self._reach = max(DENSE - 1, TURNS * knowledge.sensors // knowledge.channels)
        self._times = grid.knots[: grid.length]
        log_excess = _positive(grid.log_excess)
        # The unit lies near the worth at which sensors win a channel, which is where precision counts.
        turn = np.searchsorted(self._times, knowledge.sensors // knowledge.channels - 1)
        self.log_unit = float(np.median(log_excess[:, turn]))
        log_excess = log_excess - self.log_unit
        self.excess = on_grid(knowledge, log_excess[:, : self.length])
        self.inputs = self._tabulate_inputs(on_grid(knowledge, log_excess))
        self._anchor = WhittleAnchor(knowledge, self.log_unit)

    def _tabulate_inputs(self, longer_excess: LogTable) -> np.ndarray:
        """The excess, its growth since an arrival, its first value, and its growth over the slots AHEAD."""
        now = self.excess.values
        first = now[:, :1]
        inputs = np.empty((*now.shape, 3 + len(AHEAD)), np.float32)
        for column, values in enumerate((now, now - first, first)):
            inputs[..., column] = np.arcsinh(values)
        for column, slots in enumerate(AHEAD, 3):
            growth = longer_excess(self._times[:, None] + slots).T - now
            inputs[..., column] = np.arcsinh(growth * 2 / np.sqrt(slots))
        return inputs

    def states(self, observation: Observation) -> np.ndarray:
        return observation.holding_times.astype(np.int32)

    def describe(self, sensors: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.length * sensors + self.excess.columns(states)
        inputs = self.inputs.reshape(-1, self.inputs.shape[-1]).take(rows, 0)
        scales = self.excess(states, sensors)[..., None]
        return inputs, scales

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.array([states + 1, 0 * states])

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = len(states)
        last = min(self._times[-1], self._reach) - 1
        anywhere = (last + 1) ** rng.random(rows) - 1
        # A long wait goes with bad channels, but a scheduler that chooses to wait does not make them bad.
        # So each row takes its sensor's holding time from another slot.
        by_sensor = np.argsort(sensors, kind="stable")
        shuffled_by_sensor = np.lexsort((rng.random(rows), sensors))
        swapped = np.empty_like(states)
        swapped[by_sensor] = states[shuffled_by_sensor]
        moved = rng.random(rows) < SHARE_AT_ANY_HOLDING_TIME
        return np.where(moved, anywhere.astype(int), np.minimum(swapped, last))

    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        return self._anchor.hold(states, log_worths)

    def worths(self, network: Network, context: np.ndarray) -> TabledWorths:
        step = EXPORTED_ROWS // self.length
        outputs = []
        for first in range(0, len(context), step):
            sensors = slice(first, first + step)
            outputs.append(network(with_context(self.inputs[sensors], context[sensors, None])))
        ratios = np.concatenate(outputs)[..., 0].clip(*LOG_RATIO_RANGE)
        logs = self._anchor.hold_table(self.excess.values + ratios)
        worth = LogTable(logs, self.excess.slopes, self.excess.knots)
        return TabledWorths(worth, self.excess, self.log_unit)


def _positive(log_excess: np.ndarray) -> np.ndarray:
    """A cost that is flat at first, as before a deadline, gets a small excess for the network to scale."""
    flat = log_excess < -600
    first_rise = np.where(flat, np.inf, log_excess).min(1, keepdims=True)
    ever_rises = np.isfinite(first_rise)
    slots_to_rise = np.cumsum(flat[:, ::-1], 1)[:, ::-1]
    before_rise = first_rise - 2 - slots_to_rise.clip(max=8)
    # A cost that never rises lies far below all others.
    negligible = first_rise[ever_rises].min(initial=0) - 30
    made_up = np.where(ever_rises, before_rise, negligible)
    return np.where(flat, made_up, log_excess)


class CovarianceFeatures(CovarianceInputs, features.CovarianceFeatures):
    def bounded(self, states: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        if self.ratio_range == LOG_RATIO_RANGE:
            return log_worths
        _, scales = self.describe(np.arange(log_worths.shape[-1]), states)
        savings = scales[..., 0]
        return savings + (log_worths - savings).clip(*self.ratio_range)

    def worths(self, network: Network, context: np.ndarray) -> RawWorths:
        return RawWorths(self, network, context)
