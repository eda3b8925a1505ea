"""A trained perceptron in NumPy, so that a gateway needs no torch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from sensched.scheduling.protocol import State

Network = Callable[[np.ndarray], np.ndarray]
"""Maps inputs (..., features) to outputs (..., values)."""

# By the lower-case name of torch's module, with its default arguments.
ACTIVATIONS: dict[str, Network] = {
    "identity": lambda x: x,
    "relu": lambda x: np.maximum(x, 0),
    "leakyrelu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.maximum(x, np.expm1(np.minimum(x, 0))),
    "gelu": lambda x: x * ndtr(x),
    "silu": lambda x: x * expit(x),
    "sigmoid": expit,
    "tanh": np.tanh,
}


@dataclass(frozen=True, eq=False)
class Layers:
    """(weight, bias) pairs, and the activation after each.

    Without `activations`, ReLU stands between them.
    """

    pairs: Sequence[tuple[np.ndarray, np.ndarray]]
    activations: Sequence[str] | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The outputs (..., values) for the inputs (..., features)."""
        batch_shape = values.shape[:-1]
        values = values.reshape(-1, values.shape[-1])
        names = self.activations or ["relu"] * (len(self.pairs) - 1) + ["identity"]
        for (weight, bias), name in zip(self.pairs, names, strict=True):
            values = ACTIVATIONS[name](values @ weight.T + bias)
        return values.reshape(*batch_shape, -1)

    def arrays(self) -> State:
        """The weights and biases, by their names in a scheduler file."""
        arrays = {}
        for depth, (weight, bias) in enumerate(self.pairs):
            arrays[f"weight_{depth}"] = weight
            arrays[f"bias_{depth}"] = bias
        return arrays

    @classmethod
    def restore(cls, arrays: State, activations: Sequence[str] | None) -> "Layers":
        """The layers whose `arrays()` are among these."""
        count = sum(name.startswith("weight_") for name in arrays)
        pairs = [(arrays[f"weight_{depth}"], arrays[f"bias_{depth}"]) for depth in range(count)]
        return cls(pairs, activations)


def storable(network: Any) -> Layers | None:
    """The network, if it can hand over its arrays. A torch module that NumPy cannot run has none."""
    return network if hasattr(network, "arrays") else None
