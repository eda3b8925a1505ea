"""What the training loop needs from an agent: the parts in which the agents differ."""

import itertools
from typing import Any, Protocol

import numpy as np
import torch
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


def perceptron(widths: list[int], seed: int) -> nn.Sequential:
    """Linear layers with ReLU between them, drawn without touching torch's global generator."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        linear = [nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths)]
    return nn.Sequential(*[module for layer in linear for module in (layer, nn.ReLU())][:-1])


def forward(network: nn.Module, inputs: np.ndarray, precision: str) -> Tensor:
    """Run `network` on its own device. Outputs are float32 whatever the precision inside."""
    device = next(network.parameters()).device
    tensor = torch.from_numpy(inputs).to(device)
    if precision == "float32":
        return network(tensor)
    # The cache of cast weights would go stale between updates.
    with torch.autocast(device.type, torch.bfloat16, cache_enabled=False):
        return network(tensor).float()
