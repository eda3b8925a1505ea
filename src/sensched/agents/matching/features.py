"""What the matching agent's network is told of one sensor: its holding time, or its covariance."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from sensched.agents.matching.delivery_values import DeliveryValues, HoldingTimeValues
from sensched.agents.matching.raw_values import CovarianceInputs, RawValues, with_context
from sensched.agents.numpy_layers import Network
from sensched.agents.trained_policy import Mechanisms
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.tracking import tracked
from sensched.scheduling.log_table import LogTable, TableStack, on_grid
from sensched.scheduling.whittle import Solution

# The network is told how much the value grows over so many slots.
AHEAD = (1, 2, 4, 8, 16)
# So many of the rows in an update are moved to states that the policy itself may never reach.
SHARE_AT_ANY_HOLDING_TIME = 0.3
MOST_EXTRA_LOSSES = 6
# A table of values is filled so many entries at a time, which bounds the memory that the network takes.
EXPORTED_ROWS = 2**15
# With so many sensors, a turn of round robin counts as a wait of its own length.
CROWD = 50
# A value this far below the unit, in logs, is as good as none.
NEGLIGIBLE = -30


class Described(NamedTuple):
    """States (..., S) as the network sees them. With its outputs x, a value is base + scale x exp(x).

    The last three are logarithms (..., S, outputs).
    """

    inputs: np.ndarray
    bases: np.ndarray
    scales: np.ndarray
    savings: np.ndarray
    """The part of the value that falls in the coming slot."""


class Features(Protocol):
    """Describes the state of one sensor at a time. States (..., S, ...) belong to `sensors` (S,).

    The network's first output gives the value of a delivery. A second, if any, gives all that the error
    which an arrival leaves will cost.
    """

    name: str
    """What the replay memory calls the states."""
    log_unit: float
    """All costs are relative to this."""
    ratio_range: tuple[float, float]
    """Bounds on the network's outputs."""

    def states(self, observation: Observation) -> np.ndarray:
        """(R, N, ...): the state of each sensor."""

    def described(self, sensors: np.ndarray, states: np.ndarray) -> Described:
        """The network's inputs (..., S, features), and what its outputs act on."""

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(2, S, ...): the states one slot later, after a loss and after an arrival."""

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states to train on: mostly those given."""

    def prioritised(self, states: np.ndarray, log_values: np.ndarray) -> np.ndarray:
        """The log values (..., N) of all sensors, as a decision takes them."""

    def delivery_values(self, network: Network, context: np.ndarray) -> DeliveryValues:
        """What a trained `network` takes deliveries to be worth. `context` (N, ...) is its further input."""

    def by_index(self, delivery_values: Any) -> DeliveryValues | None:
        """Those `delivery_values`, but deciding by the Whittle index alone. None where there is no index."""
        return None


class HoldingTimeFeatures(Features):
    """The network corrects the computed delivery values, by a few slots' cost.

    Its inputs are logarithms of ratios of costs, so the units of the processes do not matter.
    """

    name = "holding_times"
    ratio_range = (-2.0, 9.0)

    def __init__(self, knowledge: Knowledge, solution: Solution, mechanisms: Mechanisms) -> None:
        grid = knowledge.grid
        self._knowledge = knowledge
        self._times = grid.knots[: grid.length]
        # Training looks at holding times up to several times those that a sensor usually reaches.
        self._reach = np.minimum(8 * (solution.waits + 4 / solution.success), self._times[-1] - 1)
        # The unit lies near the value at which sensors win a channel, which is where precision counts.
        at_threshold = solution.delivery_values(solution.waits)
        self.log_unit = float(np.median(at_threshold[at_threshold >= at_threshold.max() - 100]))
        log_values = np.maximum(solution.delivery_values.values - self.log_unit, NEGLIGIBLE)
        log_averages = np.maximum(solution.log_averages[:, None] - self.log_unit, NEGLIGIBLE)
        log_indices = solution.indices.values - self.log_unit
        self._excess = on_grid(knowledge, grid.log_excess[:, : grid.length] - self.log_unit)
        self._split(log_values, log_averages, mechanisms.correction_slots)
        self._described = TableStack(self._bases, self._scales, self._excess)
        self._log_indices = log_indices
        shares = _index_shares(knowledge, solution, mechanisms.index_wait)
        self._log_own_shares = np.log1p(-shares)
        self._index_parts = on_grid(knowledge, log_indices + np.log(shares)[:, None])
        self._inputs = self._tabulate_inputs(on_grid(knowledge, log_values), log_averages)

    def computed_priorities(self) -> LogTable:
        """The logs that decisions go by if the network corrects nothing, in the units of the cost."""
        log_values = np.logaddexp(self._bases.values, self._scales.values)
        return on_grid(self._knowledge, self._priorities(log_values) + self.log_unit)

    def _priorities(self, log_values: np.ndarray) -> np.ndarray:
        """As `prioritised`, for a whole table (N, length)."""
        return np.logaddexp(log_values + self._log_own_shares[:, None], self._index_parts.values)

    def _split(self, log_values: np.ndarray, log_averages: np.ndarray, slots: float) -> None:
        """The network scales as much of a value as so many slots cost. The rest is its base.

        After a long wait a value is many slots' cost, and a small share of it moves a turn by many slots.
        """
        # The last of those slots costs most. Before a deadline, it is the only one that costs anything.
        last_slots = self._times[:, None] + int(slots)
        log_slot_costs = np.logaddexp(self._excess(last_slots).T, log_averages)
        log_scales = np.minimum(log_values, np.log(max(slots, 1e-9)) + log_slot_costs)
        shares_left = np.maximum(-np.expm1(log_scales - log_values), 1e-9)
        self._scales = on_grid(self._knowledge, log_scales)
        self._bases = on_grid(self._knowledge, log_values + np.log(shares_left))

    def _tabulate_inputs(self, delivery_values: LogTable, log_averages: np.ndarray) -> np.ndarray:
        """The value, its growth since an arrival and over the slots AHEAD, and the costs beside it."""
        now = delivery_values.values
        columns = [now, now - now[:, :1], np.maximum(self._excess.values - now, -5), log_averages - now]
        inputs = np.empty((*now.shape, len(columns) + len(AHEAD)), np.float32)
        for column, values in enumerate(columns):
            inputs[..., column] = np.arcsinh(values)
        for column, slots in enumerate(AHEAD, len(columns)):
            growth = delivery_values(self._times[:, None] + slots).T - now
            inputs[..., column] = np.arcsinh(growth * 2 / np.sqrt(slots))
        return inputs

    def states(self, observation: Observation) -> np.ndarray:
        return observation.holding_times.astype(np.int32)

    def described(self, sensors: np.ndarray, states: np.ndarray) -> Described:
        rows = len(self._times) * sensors + self._excess.columns(states)
        inputs = self._inputs.reshape(-1, self._inputs.shape[-1]).take(rows, 0)
        return Described(inputs, *self._described(states, sensors)[..., None])

    def branches(self, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
        return np.array([states + 1, 0 * states])

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = len(states)
        anywhere = (self._reach[sensors] + 1) ** rng.random(rows) - 1
        # A long wait goes with bad channels, but a scheduler that chooses to wait does not make them bad.
        # So each row takes its sensor's holding time from another slot.
        by_sensor = np.argsort(sensors, kind="stable")
        shuffled_by_sensor = np.lexsort((rng.random(rows), sensors))
        swapped = np.empty_like(states)
        swapped[by_sensor] = states[shuffled_by_sensor]
        moved = rng.random(rows) < SHARE_AT_ANY_HOLDING_TIME
        return np.where(moved, anywhere.astype(int), np.minimum(swapped, self._times[-1] - 1))

    def prioritised(self, states: np.ndarray, log_values: np.ndarray) -> np.ndarray:
        return np.logaddexp(log_values + self._log_own_shares, self._index_parts(states))

    def delivery_values(self, network: Network, context: np.ndarray) -> HoldingTimeValues:
        step = EXPORTED_ROWS // len(self._times)
        outputs = []
        for first in range(0, len(context), step):
            sensors = slice(first, first + step)
            outputs.append(network(with_context(self._inputs[sensors], context[sensors, None])))
        ratios = np.concatenate(outputs)[..., 0].clip(*self.ratio_range)
        logs = np.logaddexp(self._bases.values, self._scales.values + ratios)
        # A file keeps single precision, and must decide as this does.
        tables = [logs, self._priorities(logs), self._excess.values]
        value, priority, excess = (
            on_grid(self._knowledge, one.astype(np.float32).astype(float)) for one in tables
        )
        return HoldingTimeValues(value, priority, excess, self.log_unit)

    def by_index(self, delivery_values: HoldingTimeValues) -> HoldingTimeValues:
        indices = on_grid(self._knowledge, self._log_indices.astype(np.float32).astype(float))
        return replace(delivery_values, priority=indices)


def _index_shares(knowledge: Knowledge, solution: Solution, index_wait: float | None) -> np.ndarray:
    """(N,): how far each sensor decides by the index, and not by its value.

    Near the end of a long wait the true value hardly changes, so a slightly wrong chance or price would
    move the sensor's turn a long way. The index has the same threshold, and keeps rising through it.
    A crowd of competitors counts as a long wait too: it makes the index all but optimal.
    """
    turn = knowledge.sensors / knowledge.channels
    waits = np.hypot(solution.waits, turn * knowledge.sensors / CROWD)
    shares = 0 * waits if index_wait is None else waits**2 / (waits**2 + index_wait**2)
    return shares.clip(1e-12, 0.999)


class CovarianceFeatures(CovarianceInputs, Features):
    """For raw measurements, where a sensor's state is the gateway's error covariance."""

    name = "covariances"

    def states(self, observation: Observation) -> np.ndarray:
        covariances, _ = tracked(observation)
        return covariances

    def described(self, sensors: np.ndarray, states: np.ndarray) -> Described:
        inputs, scales = self.describe(sensors, states)
        return Described(inputs, np.full(scales.shape, -np.inf), scales, scales)

    def vary(self, sensors: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        varied = np.flatnonzero(rng.random(len(states)) < SHARE_AT_ANY_HOLDING_TIME)
        filters = self.filters.of(sensors[varied])
        losses = rng.geometric(0.4, len(varied))
        moved = states[varied]
        for lost in range(MOST_EXTRA_LOSSES):
            moved = np.where((losses > lost)[:, None, None], filters.predict(moved), moved)
        # One more slot, lost or not, which also brings them back under the ceiling.
        arrived = rng.random(len(varied)) < 0.3
        states = states.copy()
        states[varied], _ = filters.step(moved, arrived)
        return states

    def prioritised(self, states: np.ndarray, log_values: np.ndarray) -> np.ndarray:
        return log_values

    def delivery_values(self, network: Network, context: np.ndarray) -> RawValues:
        return RawValues(self, network, context)
