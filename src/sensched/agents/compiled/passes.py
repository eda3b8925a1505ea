"""A quick way through the usual perceptron, forward and backward, on NumPy's matrix products."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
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
                gradients.append(error.sum(1))
                if depth:
                    own, error = _back_through(context.parameters[2 * depth], error, inputs)
                    error *= inputs > 0
                else:
                    own = _product(error, inputs.T)
                gradients.append(own)
        return None, *map(torch.from_numpy, reversed(gradients))


def _back_through(weight: np.ndarray, error: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weight's gradient, and the error of the layer's `inputs`.

    A large layer skips the units without error. Those are the actions that were not taken, and the
    hidden units that are off for the whole batch, which are a third or more.
    """
    if weight.size < WIDE**2 or len(error) % 4 or error.shape[1] % 4:
        return _product(error, inputs.T), _product(weight.T, error)
    from sensched.agents.compiled.kernels import back_through

    idle = ~error.any(1)
    # A few idle units fill up the last four.
    units, skipped = np.split(np.argsort(idle, kind="stable"), [len(error) - idle.sum() // 4 * 4])
    gradient, carried, rows = _aligned(weight.shape), _aligned(inputs.T.shape), _aligned(inputs.T.shape)
    gradient[skipped], carried[:], rows[:] = 0, 0, inputs.T
    back_through(units, weight, error, rows, gradient, carried)
    return gradient, np.ascontiguousarray(carried.T)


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
