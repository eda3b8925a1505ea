"""The forward and backward pass of a perceptron, on NumPy's matrix products.

`parameters` are the weights and biases in turn. Arrays of a layer are (units, rows), because BLAS is
quickest with the rows last.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch

# OpenBLAS copies its operands unless a product has fewer multiplications than this. A layer taken
# in strips of rows stays below it, which saves a quarter of the time.
SMALL_PRODUCT = 1_000_000
STRIP = 8
# From so many units on, aligning a product and skipping idle units save more than they cost.
WIDE = 256
CACHE_LINE = 64
HUGE_PAGE = 2**21


def layer_outputs(inputs: np.ndarray, parameters: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The `inputs` (rows, features) transposed, and then each layer's outputs."""
    values = [np.ascontiguousarray(inputs.T, np.float32)]
    weights = parameters[::2]
    with np.errstate(over="ignore", invalid="ignore"):
        for weight, bias in zip(weights, parameters[1::2]):
            outputs = _product(weight, values[-1])
            outputs += bias[:, None]
            if len(values) < len(weights):
                np.maximum(outputs, 0, out=outputs)
            values.append(outputs)
    return values


def gradients(
    error: np.ndarray, layer_inputs: Sequence[np.ndarray], parameters: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The gradient of each parameter, given `error` (rows, outputs), the gradient of the outputs."""
    error = np.ascontiguousarray(error.T)
    backwards = []
    with np.errstate(over="ignore", invalid="ignore"):
        for depth in reversed(range(1, len(layer_inputs))):
            backwards.append(error.sum(1))
            gradient, error = _back_through(parameters[2 * depth], error, layer_inputs[depth])
            backwards.append(gradient)
            error *= layer_inputs[depth] > 0
        backwards.append(error.sum(1))
        backwards.append(_product(error, layer_inputs[0].T))
    return backwards[::-1]


def aligned(shape: tuple[int, ...], boundary: int = CACHE_LINE) -> np.ndarray:
    """An empty array that starts on a `boundary` of bytes, so that no vector straddles two cache lines."""
    size = math.prod(shape)
    spare = np.empty(size + boundary // 4, np.float32)
    first = -spare.ctypes.data % boundary // 4
    return spare[first : first + size].reshape(shape)


def _back_through(weight: np.ndarray, error: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weight's gradient, and the error of the layer's `inputs`.

    A large layer skips the units without error. Those are the actions that were not taken, and the
    hidden units that are off for the whole batch, which are a third or more.
    """
    units, rows = error.shape
    if weight.size < WIDE**2 or units % 4 or rows % 4:
        return _product(error, inputs.T), _product(weight.T, error)
    from sensched.agents.compiled.kernels import back_through

    idle = ~error.any(1)
    # The kernel takes units in fours, so a few idle ones fill up the last four.
    needed = units - idle.sum() // 4 * 4
    busy, skipped = np.split(np.argsort(idle, kind="stable"), [needed])
    gradient = aligned(weight.shape)
    gradient[skipped] = 0
    carried = _aligned_copy(np.zeros_like(inputs.T))
    back_through(busy, weight, error, _aligned_copy(inputs.T), gradient, carried)
    return gradient, np.ascontiguousarray(carried.T)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if len(right) == 1:
        # NumPy does not hand an outer product to BLAS.
        return (torch.from_numpy(left) * torch.from_numpy(right)).numpy()
    if len(left) < WIDE or right.shape[1] == 1:
        return left @ np.ascontiguousarray(right)
    product = aligned((len(left), right.shape[1]))
    in_strips = len(left) % STRIP == 0 and left.flags.c_contiguous
    if in_strips and 4096 < right.size <= SMALL_PRODUCT // STRIP:
        strips = left.reshape(-1, STRIP, len(right))
        np.matmul(strips, _aligned_copy(right), out=product.reshape(len(strips), STRIP, -1))
        return product
    return np.matmul(left, np.ascontiguousarray(right), out=product)


def _aligned_copy(array: np.ndarray) -> np.ndarray:
    copied = aligned(array.shape)
    copied[:] = array
    return copied
