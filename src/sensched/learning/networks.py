"""The agents' networks, and a quick way through the usual one."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

# OpenBLAS copies its operands unless a product has fewer multiplications than this. A layer taken
# in strips of rows stays below it, which saves a quarter of the time.
SMALL_PRODUCT, STRIP = 1_000_000, 8


def perceptron(widths: list[int], seed: int) -> nn.Sequential:
    """Linear layers with ReLU between them, drawn without touching torch's global generator."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        linear = [nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths)]
    return nn.Sequential(*[module for layer in linear for module in (layer, nn.ReLU())][:-1])


def forward(network: nn.Module, inputs: np.ndarray, precision: str) -> Tensor:
    """Run `network` on its own device. Outputs are float32 whatever the precision inside."""
    if precision == "float32" and (parameters := _plain_parameters(network)):
        if torch.is_grad_enabled():
            return _ByHand.apply(inputs, *parameters)
        return torch.from_numpy(_activations(inputs, [one.numpy(force=True) for one in parameters])[-1].T)
    first = next(network.parameters())
    tensor = torch.from_numpy(inputs).to(first.device, first.dtype)
    if precision == "float32":
        return network(tensor).float()
    # The cache of cast weights would go stale between updates.
    with torch.autocast(first.device.type, torch.bfloat16, cache_enabled=False):
        return network(tensor).float()


def infer(network: nn.Module, inputs: np.ndarray, precision: str) -> np.ndarray:
    """The outputs for `inputs` (..., features), without gradients and with any dropout switched off."""
    rows = inputs.reshape(-1, inputs.shape[-1])
    if precision == "float32" and (parameters := _plain_parameters(network)):
        outputs = _activations(rows, [one.numpy(force=True) for one in parameters])[-1].T
    else:
        training = network.training
        with torch.no_grad():
            outputs = forward(network.eval(), rows, precision).numpy(force=True)
        network.train(training)
    return outputs.reshape(*inputs.shape[:-1], -1)


def _plain_parameters(network: nn.Module) -> list[Tensor]:
    """Weights and biases in turn if `network` is Linear and ReLU layers and nothing else; or else none."""
    if type(network) is not nn.Sequential or len(network) % 2 == 0 or torch.is_autocast_enabled("cpu"):
        return []
    parameters: list[Any] = []
    for depth, layer in enumerate((network, *network)):
        if layer._forward_hooks or layer._forward_pre_hooks or layer._backward_hooks:
            return []
        if depth and type(layer) is not (nn.Linear if depth % 2 else nn.ReLU):
            return []
        if depth % 2:
            parameters += (layer.weight, layer.bias)
    usual = all(one is not None and one.is_cpu and one.dtype == torch.float32 for one in parameters)
    return parameters if usual else []


def _activations(inputs: np.ndarray, parameters: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The inputs and each layer's outputs, as (units, rows): BLAS is quickest with the rows last."""
    values = [np.ascontiguousarray(inputs.T, np.float32)]
    with np.errstate(over="ignore", invalid="ignore"):
        for depth in range(0, len(parameters), 2):
            outputs = _product(parameters[depth], values[-1])
            outputs += parameters[depth + 1][:, None]
            values.append(np.maximum(outputs, 0, out=outputs) if depth + 2 < len(parameters) else outputs)
    return values


class _ByHand(torch.autograd.Function):
    """The whole perceptron as one step of autograd, on NumPy's matrix products, which are quicker."""

    @staticmethod
    def forward(context: Any, inputs: np.ndarray, *parameters: Tensor) -> Tensor:
        context.parameters = [one.numpy(force=True) for one in parameters]
        *context.values, outputs = _activations(inputs, context.parameters)
        return torch.from_numpy(outputs.T)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        error, gradients = np.ascontiguousarray(gradient.numpy(force=True).T), []
        with np.errstate(over="ignore", invalid="ignore"):
            for depth, inputs in reversed(list(enumerate(context.values))):
                gradients += [error.sum(1), _product(error, np.ascontiguousarray(inputs.T))]
                if depth:
                    error = _product(context.parameters[2 * depth].T, error)
                    error *= inputs > 0
        return None, *map(torch.from_numpy, reversed(gradients))


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if len(right) == 1:
        # NumPy does not hand an outer product to BLAS.
        return (torch.from_numpy(left) * torch.from_numpy(right)).numpy()
    if len(left) % STRIP or not left.flags.c_contiguous or not 4096 < right.size <= SMALL_PRODUCT // STRIP:
        return left @ right
    return (left.reshape(-1, STRIP, len(right)) @ right).reshape(len(left), -1)
