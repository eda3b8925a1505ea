"""What a scheduler has to provide."""

from typing import Protocol

import numpy as np

from sensched.checks import InputError
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation


class Policy(Protocol):
    """Decides for R independent rollouts at once. Inherit from it if only `act` is needed."""

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        """Forget past rollouts. All of the policy's randomness should come from `rng`."""
        return None

    def act(self, observation: Observation) -> np.ndarray:
        """The sensor for each channel: integers of shape (R, M), distinct within a row."""

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn that `action`, taken in `observation`, had the outcomes `acks` (R, M)."""
        return None


class Checked(Policy):
    """Keeps a user's policy from changing the simulator's state or sending impossible actions."""

    def __init__(self, name: str, policy: Policy, knowledge: Knowledge) -> None:
        if not callable(getattr(policy, "act", None)):
            raise InputError(f"policy {name} has no act(observation) method")
        self.name, self.policy, self.knowledge = name, policy, knowledge

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        if hasattr(self.policy, "reset"):
            self.policy.reset(rollouts, rng)

    def act(self, observation: Observation) -> np.ndarray:
        action = np.array(self.policy.act(_copy(observation)))
        shape, sensors = observation.acks.shape, self.knowledge.sensors
        if action.shape != shape or action.dtype.kind not in "iu":
            raise InputError(
                f"policy {self.name} must return integers of shape (rollouts, channels) = {shape}, "
                f"not {action.dtype} of shape {action.shape}"
            )
        if action.min() < 0 or action.max() >= sensors or not np.diff(np.sort(action)).all():
            raise InputError(f"policy {self.name} must give each channel its own sensor, 0 to {sensors - 1}")
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if hasattr(self.policy, "observe"):
            self.policy.observe(_copy(observation), action.copy(), acks.copy())


def _copy(observation: Observation) -> Observation:
    holding_times, acks, quality = observation
    return Observation(holding_times.copy(), acks.copy(), None if quality is None else quality.copy())
