"""The value of a raw measurement, as a function of the gateway's covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sensched.agents.matching.delivery_values import Ahead, DeliveryValues, capped_exp
from sensched.agents.numpy_layers import Layers, Network, storable
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.tracking import tracked
from sensched.scheduling.protocol import State

# The network is told what an error costs after so many lost slots.
OPEN_SLOTS = (1, 2, 4, 8)
# Bounds on the network's outputs. The upper one holds it where no scheduler keeps the cost finite.
LOG_RATIO_RANGE = (-1.0, 9.0)
# Keeps logarithms finite.
SMALL = 1e-290


class CovarianceInputs:
    """Describes a covariance of any size by a few logarithms of ratios of costs.

    A network on them gives two factors. The first multiplies what an arrival saves at once, and makes
    its value. The second multiplies the `remainder`, the excess that an arrival leaves plus the
    least saving, and makes all that this will cost.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        filters = knowledge.filters
        self.filters = filters
        size = filters.A.shape[1]
        self._weights = np.array([_weights(process, size) for process in knowledge.own_processes])
        prior = filters.predict(filters.steady)
        least = filters.error(prior - filters.measure(prior))
        self.least_saving = np.maximum(least, 1e-9 * least.max() + SMALL)
        self.log_unit = float(np.median(np.log(self.least_saving)))
        self._radii = knowledge.spectral_radii.clip(max=3)
        self.ratio_range = _ratio_range(knowledge)

    def describe(self, sensors: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs (..., S, features), and the logs (..., S, 2) of the saving and the remainder.

        `covariances` (..., S, n, n) belong to `sensors` (S,).
        """
        filters = self.filters.of(sensors)
        least = self.least_saving[sensors]
        prior = filters.predict(covariances)
        posterior = filters.measure(prior)
        logs = self._log_costs(sensors, saved=prior - posterior, left=posterior - filters.steady)
        scales = logs[..., 0] - self.log_unit
        # What the saving and the remainder will cost later, relative to what they cost at once.
        growth = (logs[..., 1:] - logs[..., :1]).reshape(*scales.shape[:-1], -1)
        # What the next slot's arrival would save, after a loss and after an arrival, relative to this one.
        later = filters.predict(np.stack([prior, posterior]))
        next_savings = np.log(filters.error(later - filters.measure(later)).clip(0) + 1e-6 * least)
        next_ratios = np.moveaxis(next_savings - logs[..., 0, 0], 0, -1)
        of_process = np.stack([np.log(least) - self.log_unit, 2 * self._radii[sensors] - 2], axis=-1)
        columns = [scales, growth, next_ratios, np.broadcast_to(of_process, scales.shape)]
        return np.arcsinh(np.concatenate(columns, axis=-1)).astype(np.float32), scales

    def branches(self, sensors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """The covariances one slot later, (2, ..., S, n, n): after a loss, and after an arrival."""
        filters = self.filters.of(sensors)
        prior = filters.predict(covariances)
        return np.stack([prior, filters.measure(prior)])

    def _log_costs(self, sensors: np.ndarray, saved: np.ndarray, left: np.ndarray) -> np.ndarray:
        """(..., S, 2, weights): what an arrival saves and what it leaves, under each weight."""
        both = np.stack([saved, left], axis=-3)
        costs = (both.reshape(*both.shape[:-2], -1) @ self._weights[sensors]).clip(0)
        costs += self.least_saving[sensors][:, None, None] * np.array([[1e-6], [1.0]])
        return np.log(costs)


def _ratio_range(knowledge: Knowledge) -> tuple[float, float]:
    """A saving lasts about as long as a sensor waits. The longer that is, the less the network may differ."""
    anchor = np.log(knowledge.sensors / knowledge.channels)
    room = 0.15 + 3 * (4 * knowledge.channels / knowledge.sensors) ** 2
    lowest, highest = LOG_RATIO_RANGE
    return max(anchor - room, lowest), min(anchor + room, highest)


def _weights(process: Any, size: int) -> np.ndarray:
    """(size^2, weights): what an error costs now, after some lost slots, and in all while packets arrive."""
    # A very unstable plant is slowed down, so that its powers stay in range.
    A = process.A / max(process.spectral_radius / 2, 1)
    powers = [np.linalg.matrix_power(A, slots) for slots in OPEN_SLOTS]
    now = process.error_weight
    after_losses = [power.T @ now @ power for power in powers]
    closed_loop = process.A - process.gain @ process.C @ process.A
    in_all = solve_discrete_lyapunov(closed_loop.T, now)
    in_all_after_losses = powers[1].T @ in_all @ powers[1]
    weights = [now, *after_losses, in_all, in_all_after_losses]
    return np.array([np.pad(weight, (0, size - len(A))).ravel() for weight in weights]).T


@dataclass(frozen=True, eq=False)
class RawValues(DeliveryValues):
    """Runs the `network` in each slot. `context` (N, ...) holds its inputs that belong to the sensor."""

    inputs: CovarianceInputs
    network: Network
    context: np.ndarray
    work = 40

    @property
    def log_unit(self) -> float:
        return self.inputs.log_unit

    def __call__(self, observation: Observation) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._logs(covariances)[..., 0] + surplus

    def ahead(self, observation: Observation, slots: int) -> Ahead:
        now, surplus = tracked(observation)
        filters = self.inputs.filters
        sensors = np.arange(len(self.context))
        by_level = [now[None]]
        for _ in range(slots):
            by_level.append(self.inputs.branches(sensors, by_level[-1]).reshape(-1, *now.shape))
        covariances = np.concatenate(by_level)
        starts = 2 ** np.arange(slots + 1) - 1
        logs = self._logs(covariances)
        # The first pattern of each level has no arrival, and so keeps its surplus.
        logs[starts, :, :, 0] += surplus
        values, remainders = capped_exp(logs).transpose(3, 0, 2, 1)
        costs = filters.error(covariances - filters.steady).swapaxes(1, 2) * np.exp(-self.log_unit)
        return Ahead(values[0], *(np.split(one, starts[1:]) for one in (costs, values, values + remainders)))

    def pattern_after(self, patterns: np.ndarray, arrived: np.ndarray, slot: int) -> np.ndarray:
        """Every arrival leaves its mark on the covariance, so each has a bit."""
        return patterns + arrived * 2 ** (slot - 1)

    def stored(self) -> tuple[dict[str, Any], State] | None:
        layers = storable(self.network)
        if layers is None:
            return None
        arrays = layers.arrays()
        arrays["context"] = self.context
        return {"activations": layers.activations}, arrays

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "RawValues":
        """The delivery values whose `stored()` this is."""
        network = Layers.restore(arrays, settings["activations"])
        return cls(CovarianceInputs(knowledge), network, arrays["context"])

    def _logs(self, covariances: np.ndarray) -> np.ndarray:
        """(..., N, 2): the logs of a delivery's value, and of all that its remainder will cost."""
        inputs, scales = self.inputs.describe(np.arange(len(self.context)), covariances)
        return scales + self.network(with_context(inputs, self.context)).clip(*self.inputs.ratio_range)


def with_context(inputs: np.ndarray, context: np.ndarray) -> np.ndarray:
    """The network's `inputs` (..., features), with the sensors' `context` as further columns."""
    columns = context.shape[-1]
    if not columns:
        return inputs
    beside = np.broadcast_to(context, (*inputs.shape[:-1], columns))
    return np.concatenate([inputs, beside], axis=-1)
