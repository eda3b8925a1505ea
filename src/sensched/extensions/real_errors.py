"""`extension=real_errors`: the policy sees the errors themselves, as on a bus where urgency wins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.stats

import sensched

State = Mapping[str, np.ndarray]
# An error that has grown so far is as good as infinite, and its square still fits a float.
LARGEST = 1e150


class RealErrors(sensched.Extension):
    """Simulates e, each sensor's estimate minus the gateway's prediction. A slot costs the floor plus e'e.

    In each slot e becomes A e plus the filter's correction, and an arrival sets it to 0. Before it decides,
    a policy sees `error` (R, N, n), padded with zeros, and `squared_error` (R, N), which an arrival
    would save. A process with a weight or a control cost weighs the squares as it does its covariance.

    Args:
        knowledge: the problem. Its processes must be plants whose sensors send estimates.
    """

    replaces_cost = True
    hidden = ("missed",)

    def __init__(self, knowledge: sensched.Knowledge) -> None:
        plants: Any = knowledge.processes
        if knowledge.raw or not all(isinstance(plant, sensched.Process) for plant in plants):
            raise sensched.InputError("extension=real_errors needs plants whose sensors send estimates")
        size = max(len(plant.A) for plant in plants)
        self.floors = np.array([plant.floor for plant in plants])
        self.A = _padded([plant.A for plant in plants], size)
        self.weights = _padded([plant.error_weight for plant in plants], size)
        self.corrections = _padded([_root(plant.prior - plant.posterior) for plant in plants], size)
        self.noise = {"correction": scipy.stats.norm(np.zeros((len(plants), size)))}

    def start(self, rollouts: int) -> dict[str, np.ndarray]:
        squares = np.zeros((rollouts, len(self.A)))
        return {"error": np.zeros((rollouts, *self.A.shape[:2])), "squared_error": squares, "missed": squares}

    def advance(self, state: State, slot: sensched.Slot) -> State:
        left = np.where(slot.arrived[..., None], 0, state["error"])
        error = _times(self.A, left) + _times(self.corrections, slot.noise["correction"])
        error = error.clip(-LARGEST, LARGEST)
        return {
            "error": error,
            "squared_error": (error * _times(self.weights, error)).sum(2),
            "missed": np.where(slot.arrived, 0, state["squared_error"]),
        }

    def cost(self, state: State, slot: sensched.Slot) -> np.ndarray:
        return self.floors + state["missed"]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("sij,rsj->rsi", matrices, vectors)


def _root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' = `covariance`, which may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0))


def _padded(matrices: list[np.ndarray], size: int) -> np.ndarray:
    return np.array([np.pad(matrix, (0, size - len(matrix))) for matrix in matrices])
