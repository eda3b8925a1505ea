"""The optimiser of `agent.compiled=true`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

# Below this many weights, the quicker step would not repay the import of Numba.
LARGE = 500_000


def quickest_adam(parameters: Sequence[Tensor], rate: float) -> torch.optim.Adam:
    usual = all(one.is_cpu and one.dtype == torch.float32 and one.is_contiguous() for one in parameters)
    large = sum(one.numel() for one in parameters) >= LARGE
    kind = CompiledAdam if usual and large else torch.optim.Adam
    return kind(parameters, rate, fused=True)


class CompiledAdam(torch.optim.Adam):
    """Torch's Adam with the same state, and one division for each weight in place of two."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if any(group["weight_decay"] or group["amsgrad"] or group["maximize"] for group in self.param_groups):
            return super().step(closure)
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, parameter.grad, group)
        return loss

    def _update(self, parameter: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        from sensched.agents.compiled.kernels import adam_step

        state = self.state[parameter]
        if not state:
            state["step"] = torch.zeros(())
            state["exp_avg"] = torch.zeros_like(parameter)
            state["exp_avg_sq"] = torch.zeros_like(parameter)
        state["step"] += 1
        factors = _factors(group, float(state["step"]))
        adam_step(
            _flat(parameter), _flat(gradient), _flat(state["exp_avg"]), _flat(state["exp_avg_sq"]), factors
        )


def _factors(group: dict[str, Any], steps: float) -> np.ndarray:
    """What `adam_step` takes. Both bias corrections go into the rate and epsilon."""
    mean_decay, square_decay = group["betas"]
    correction = math.sqrt(1 - square_decay**steps)
    rate = group["lr"] * correction / (1 - mean_decay**steps)
    epsilon = group["eps"] * correction
    return np.array([1 - mean_decay, square_decay, 1 - square_decay, rate, epsilon], np.float32)


def _flat(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True).reshape(-1)
