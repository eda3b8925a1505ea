"""What Algorithm 1 needs from an agent: the parts in which its variants differ.

An algorithm that does not learn from replayed targets is a `Learner`, in learner.py.
"""

from typing import Any, ClassVar, Protocol

import numpy as np
from torch import Tensor, nn

from sensched.agents.replay import Batch
from sensched.agents.settings import Settings
from sensched.problem.observation import Observation
from sensched.scheduling.protocol import Policy


class Agent(Protocol):
    """A learner that keeps the paper's loop: a network, a replay memory and TD targets.

    It is built as `Agent(knowledge, settings, seed, **its_own_settings)`.

    Observations and actions are those of one rollout: their first axis has length one.

    Attributes:
        network: the online network, which training changes.
        conf_preset: the file of conf/agent from which `sensched.train` takes the settings of this class.
            None is the default agent's.
    """

    conf_preset: ClassVar[str | None] = None
    settings: Settings
    network: nn.Module

    def greedy(self, observation: Observation) -> np.ndarray:
        """The action that the online network prefers."""

    def training_action(self, observation: Observation) -> np.ndarray:
        """What training plays unless it draws a random action. An agent may explore in its own way here."""
        return self.greedy(observation)

    def transition(self, before: Observation, action: np.ndarray, cost: float, after: Observation) -> Batch:
        """Take note of one slot, and return what the replay memory keeps of it."""

    def predictions(self, batch: Batch) -> Tensor:
        """The online network's values."""

    def targets(self, batch: Batch, network: nn.Module) -> Tensor:
        """The TD targets for `predictions`, bootstrapped from `network`."""

    def loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        return nn.functional.mse_loss(predictions, targets)

    def in_target_units(self, predictions: Tensor) -> Tensor:
        """What a loss of the user's is to compare with the targets."""
        return predictions

    def memory_size(self) -> int:
        """How many slots the replay memory holds."""
        return self.settings.replay_capacity

    def sample_size(self) -> int:
        """How many slots an update draws from the replay memory."""
        return self.settings.batch_size

    def extend(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """Add any further random draws that an update needs."""
        return batch

    def slots_of(self, batch: Batch, predictions: Tensor) -> np.ndarray:
        """For each prediction, which of the drawn slots it was made from."""
        return np.arange(len(predictions))

    def policy(self) -> Policy | None:
        """The scheduler as trained so far. With None, `greedy` is scored, one rollout at a time."""
        return None

    def finished(self, policy: Any) -> Policy:
        """Any last improvement of `policy()`, once training has ended."""
        return policy

    def state_dict(self) -> dict[str, Any]:
        """Whatever has been learned outside the network."""
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        return None
