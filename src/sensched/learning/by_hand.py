"""A quick way through the usual perceptron, forward and backward, on NumPy's matrix products."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.linalg.blas import sgemm
from torch import Tensor, nn

# OpenBLAS copies its operands unless a product has fewer multiplications than this. A layer taken
# in strips of rows stays below it, which saves a quarter of the time.
SMALL_PRODUCT, STRIP = 1_000_000, 8
# From so many units on, aligning a product and skipping idle units save more than they cost.
WIDE = 256
CACHE_LINE, HUGE_PAGE = 64, 2**21


def plain_parameters(network: nn.Module) -> list[Tensor]:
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
            parameters += map(layer._parameters.get, ("weight", "bias"))
    usual = all(one is not None and one.is_cpu and one.dtype == torch.float32 for one in parameters)
    return parameters if usual else []


def use_huge_pages(network: nn.Module) -> None:
    """Move large weights to NumPy's memory. It asks Linux for huge pages, which are quicker to read."""
    for parameter in plain_parameters(network):
        if parameter.nbytes >= HUGE_PAGE:
            parameter.data = torch.from_numpy(_aligned(parameter.shape, HUGE_PAGE)).copy_(parameter.data)


def outputs_of(inputs: np.ndarray, parameters: Sequence[Tensor]) -> np.ndarray:
    """(rows, outputs), without gradients."""
    return _layer_outputs(inputs, _arrays(parameters))[-1].T


def _arrays(parameters: Sequence[Tensor]) -> list[np.ndarray]:
    return [one.numpy(force=True) for one in parameters]


def _layer_outputs(inputs: np.ndarray, parameters: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The inputs and each layer's outputs, as (units, rows): BLAS is quickest with the rows last."""
    values = [np.ascontiguousarray(inputs.T, np.float32)]
    with np.errstate(over="ignore", invalid="ignore"):
        for depth in range(0, len(parameters), 2):
            outputs = _product(parameters[depth], values[-1])
            outputs += parameters[depth + 1][:, None]
            values.append(np.maximum(outputs, 0, out=outputs) if depth + 2 < len(parameters) else outputs)
    return values


class ByHand(torch.autograd.Function):
    """The whole perceptron as one step of autograd."""

    @staticmethod
    def forward(context: Any, inputs: np.ndarray, *parameters: Tensor) -> Tensor:
        context.parameters = _arrays(parameters)
        *context.values, outputs = _layer_outputs(inputs, context.parameters)
        return torch.from_numpy(outputs.T)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        error, gradients = np.ascontiguousarray(gradient.numpy(force=True).T), []
        with np.errstate(over="ignore", invalid="ignore"):
            for depth, inputs in reversed(list(enumerate(context.values))):
                gradients += [error.sum(1), _product(error, inputs.T)]
                if depth:
                    error = _carried_back(context.parameters[2 * depth], error)
                    error *= inputs > 0
        return None, *map(torch.from_numpy, reversed(gradients))


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if len(right) == 1:
        # NumPy does not hand an outer product to BLAS.
        return (torch.from_numpy(left) * torch.from_numpy(right)).numpy()
    if len(left) % STRIP or not left.flags.c_contiguous or not 4096 < right.size <= SMALL_PRODUCT // STRIP:
        wide = len(left) >= WIDE and right.shape[1] > 1
        product = _aligned((len(left), right.shape[1])) if wide else None
        return np.matmul(left, np.ascontiguousarray(right), out=product)
    strips = left.reshape(-1, STRIP, len(right))
    if len(left) < WIDE:
        return (strips @ np.ascontiguousarray(right)).reshape(len(left), -1)
    operand, product = _aligned(right.shape), _aligned((len(strips), STRIP, right.shape[1]))
    operand[:] = right
    return np.matmul(strips, operand, out=product).reshape(len(left), -1)


def _aligned(shape: tuple[int, ...], boundary: int = CACHE_LINE) -> np.ndarray:
    """An empty array that starts on a `boundary` of bytes, so that no vector straddles two cache lines."""
    size = math.prod(shape)
    spare = np.empty(size + boundary // 4, np.float32)
    first = -spare.ctypes.data % boundary // 4
    return spare[first : first + size].reshape(shape)


def _carried_back(weight: np.ndarray, error: np.ndarray) -> np.ndarray:
    """weight.T @ error. A large layer skips the units without error: dead ones, and actions not taken."""
    rows, inputs = error.shape[1], weight.shape[1]
    strip = SMALL_PRODUCT // (rows * inputs)
    if rows == 1 or weight.size < WIDE**2 or not STRIP <= strip < len(weight):
        return _product(weight.T, error)
    active, total = np.flatnonzero(error.any(1)), _aligned((rows, inputs)).T
    total[:] = 0
    for first in range(0, len(active), strip):
        units = active[first : first + strip]
        total = sgemm(1, weight[units].T, error[units].T, 1, total, trans_b=True, overwrite_c=True)
    return np.ascontiguousarray(total)
