"""What the training loop needs from an agent: the parts in which the agents differ."""

from typing import Any, Protocol

import numpy as np
from torch import Tensor, nn

from sensched.learning.replay import Batch
from sensched.learning.settings import Settings
from sensched.model.simulator import Observation
from sensched.policies.dqn import DqnPolicy
from sensched.policies.matching import MatchingPolicy


class Agent(Protocol):
    """Observations and actions are those of one rollout: their first axis has length one."""

    settings: Settings
    network: nn.Sequential

    def greedy(self, observation: Observation) -> np.ndarray:
        """The action that the online network prefers."""

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        """Take note of one slot, and return what the replay memory keeps of it."""

    def predictions(self, batch: Batch) -> Tensor:
        """The online network's values."""

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """The TD targets for `predictions`, bootstrapped from `network`."""

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        return nn.functional.mse_loss(predictions, targets)

    def sample_size(self) -> int:
        """How many slots an update draws from the replay memory."""
        return self.settings.batch_size

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Add any further random draws that an update needs."""
        return batch

    def policy(self) -> DqnPolicy | MatchingPolicy:
        """The trained scheduler, free of torch."""

    def state_dict(self) -> dict[str, Any]:
        """Whatever has been learned outside the network."""
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        return None
