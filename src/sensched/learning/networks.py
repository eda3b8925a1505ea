"""The agents' networks."""

import itertools

import numpy as np
import torch
from torch import Tensor, nn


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
