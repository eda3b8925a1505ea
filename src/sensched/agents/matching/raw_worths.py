"""The worth of a raw measurement, as a function of the gateway's covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sensched.agents.matching.worths import LOG_RATIO_RANGE, Ahead, Worths, leeway
from sensched.agents.numpy_layers import Layers, Network, storable
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.tracking import tracked
from sensched.scheduling.protocol import State

OPEN_SLOTS = (1, 2, 4, 8)
SMALL = 1e-290


class CovarianceInputs:
    """Describes a covariance of any size by a few logarithms of ratios of costs.

    A network on them gives two factors. The first multiplies what an arrival saves at once, and makes
    its worth. The second multiplies the `remainder`, the excess that an arrival leaves plus the
    least saving, and makes all that this will cost.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        self.filters = filters = knowledge.filters
        size = filters.A.shape[1]
        self._weights = np.array([_weights(process, size) for process in knowledge.processes])
        prior = filters.predict(filters.steady)
        least = filters.error(prior - filters.measure(prior))
        self.least_saving = np.maximum(least, 1e-9 * least.max() + SMALL)
        self.log_unit = float(np.median(np.log(self.least_saving)))
        self._radii = knowledge.spectral_radii.clip(max=3)
        # A saving lasts about as long as a sensor waits.
        usual, room = np.log(knowledge.sensors / knowledge.channels), leeway(knowledge)
        self.ratio_range = (
            max(usual - 3 * room, LOG_RATIO_RANGE[0]),
            min(usual + 3 * room, LOG_RATIO_RANGE[1]),
        )

    def describe(self, sensors: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs (..., S, features), and the logs (..., S, 2) of the saving and the remainder.

        `covariances` (..., S, n, n) belong to `sensors` (S,).
        """
        filters, least = self.filters.of(sensors), self.least_saving[sensors]
        prior = filters.predict(covariances)
        posterior = filters.measure(prior)
        gaps = np.stack([prior - posterior, posterior - filters.steady], axis=-3)
        weighed = (gaps.reshape(*gaps.shape[:-2], -1) @ self._weights[sensors]).clip(0)
        weighed += least[:, None, None] * np.array([[1e-6], [1.0]])
        later = filters.predict(np.stack([prior, posterior]))
        next_savings = np.log(filters.error(later - filters.measure(later)).clip(0) + 1e-6 * least)
        logs = np.log(weighed)
        scales = logs[..., 0] - self.log_unit
        columns = [scales, (logs[..., 1:] - logs[..., :1]).reshape(*scales.shape[:-1], -1)]
        columns.append(np.moveaxis(next_savings - logs[..., 0, 0], 0, -1))
        own = np.stack([np.log(least) - self.log_unit, 2 * self._radii[sensors] - 2], axis=-1)
        columns.append(np.broadcast_to(own, scales.shape))
        return np.arcsinh(np.concatenate(columns, axis=-1)).astype(np.float32), scales

    def branches(self, sensors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """The covariances one slot later, (2, ..., S, n, n): after a loss, and after an arrival."""
        filters = self.filters.of(sensors)
        prior = filters.predict(covariances)
        return np.stack([prior, filters.measure(prior)])


def _weights(process: Any, size: int) -> np.ndarray:
    """(size^2, weights): what an error costs now, after some lost slots, and in all while packets arrive."""
    A, now = process.A / max(process.spectral_radius / 2, 1), process.error_weight
    loop = process.A - process.gain @ process.C @ process.A
    tracking = solve_discrete_lyapunov(loop.T, now)
    powers = [np.linalg.matrix_power(A, slots) for slots in OPEN_SLOTS]
    weights = [
        now,
        *(power.T @ now @ power for power in powers),
        tracking,
        powers[1].T @ tracking @ powers[1],
    ]
    return np.array([np.pad(weight, (0, size - len(A))).ravel() for weight in weights]).T


@dataclass(frozen=True, eq=False)
class RawWorths(Worths):
    """Runs the `network` in each slot. `context` (N, ...) holds its inputs that belong to the sensor."""

    inputs: CovarianceInputs
    network: Network
    context: np.ndarray

    @property
    def log_unit(self) -> float:
        return self.inputs.log_unit

    def __call__(self, observation: Observation) -> np.ndarray:
        covariances, surplus = tracked(observation)
        return self._logs(covariances)[..., 0] + surplus

    def ahead(self, observation: Observation, discount: float) -> Ahead:
        (covariances, surplus), filters = tracked(observation), self.inputs.filters
        branches = self.inputs.branches(np.arange(len(self.context)), covariances)
        now, lost, fresh = self._logs(np.concatenate([covariances[None], branches]))
        later = discount * (np.exp(lost[..., 1]) - np.exp(fresh[..., 1]))
        saving = filters.error(branches[0] - branches[1]) * np.exp(-self.log_unit) + later
        grown = (now[..., 0], np.log(saving.clip(SMALL)), lost[..., 0])
        return Ahead._make([*(log + surplus for log in grown), fresh[..., 0]])

    def stored(self) -> tuple[dict[str, Any], State] | None:
        if (layers := storable(self.network)) is None:
            return None
        return {"activations": layers.activations}, layers.arrays() | {"context": self.context}

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "RawWorths":
        return cls(
            CovarianceInputs(knowledge), Layers.restore(arrays, settings["activations"]), arrays["context"]
        )

    def _logs(self, covariances: np.ndarray) -> np.ndarray:
        inputs, scales = self.inputs.describe(np.arange(len(self.context)), covariances)
        return scales + self.network(with_context(inputs, self.context)).clip(*self.inputs.ratio_range)


def with_context(inputs: np.ndarray, context: np.ndarray) -> np.ndarray:
    if not context.shape[-1]:
        return inputs
    return np.concatenate(
        [inputs, np.broadcast_to(context, (*inputs.shape[:-1], context.shape[-1]))], axis=-1
    )
