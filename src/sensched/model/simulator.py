"""The scheduling MDP, stepped for many rollouts at once."""

from typing import Any, NamedTuple

import numpy as np

from sensched.model.channels import Channels
from sensched.model.scenario import Knowledge


class Observation(NamedTuple):
    """What the gateway knows when it decides, for R rollouts."""

    holding_times: np.ndarray
    """(R, N): slots since each sensor's last packet arrived."""
    acks: np.ndarray
    """(R, M): whether each channel's last packet arrived."""
    quality: np.ndarray | None = None
    """(R, N, M): each pair's level in the coming slot, if the channels report one."""


def first_observation(knowledge: Knowledge) -> Observation:
    """One rollout in which nothing has been lost yet, with every level 0 if levels are reported."""
    shape = (1, knowledge.sensors, knowledge.channels)
    quality = np.zeros(shape, np.int16) if knowledge.levels else None
    return Observation(np.zeros(shape[:2], np.int64), np.ones(shape[::2], bool), quality)


def advance(holding_times: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
    """Holding times after the sensors `action` (R, M) have sent, with the outcomes `acks`."""
    later = holding_times + 1
    later[np.arange(len(action))[:, None], action] *= ~acks
    return later


class Simulator:
    """Serves training, evaluation and the Gymnasium environment. It starts reset."""

    def __init__(
        self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator, rollouts: int = 1
    ) -> None:
        self.knowledge, self.channels, self.rng, self.rollouts = knowledge, channels, rng, rollouts
        self._begin(None)

    def reset(self) -> None:
        """Begin an episode: holding times at zero and random channels in their stationary law."""
        self._begin(self._channel_state)

    def step(self, action: np.ndarray) -> np.ndarray:
        """Send the sensors `action` (R, M), move `observation` on, and return the costs (R, N)."""
        state, acks = self.channels.step(self._channel_state, action, self.rng)
        self._enter(advance(self.observation.holding_times, action, acks), acks, state)
        return self.knowledge.costs(self.observation.holding_times)

    def state_dict(self) -> dict[str, Any]:
        holding_times, acks, _ = self.observation
        rng = self.rng.bit_generator.state
        return {"holding_times": holding_times, "acks": acks, "channels": self._channel_state, "rng": rng}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        self._enter(state["holding_times"], state["acks"], state["channels"])

    def _begin(self, previous: np.ndarray | None) -> None:
        state, acks = self.channels.start(self.rollouts, self.rng, previous)
        self._enter(np.zeros((self.rollouts, self.knowledge.sensors), np.int64), acks, state)

    def _enter(self, holding_times: np.ndarray, acks: np.ndarray, state: np.ndarray) -> None:
        self._channel_state = state
        self.observation = Observation(holding_times, acks, state if self.channels.levels else None)
