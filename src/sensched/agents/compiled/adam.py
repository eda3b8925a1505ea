"""The default optimiser."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

# Below this many weights, the quicker step would not repay the import of Numba.
LARGE = 500_000


def default_optimizer(parameters: Sequence[Tensor], rate: float) -> torch.optim.Adam:
    usual = all(one.is_cpu and one.dtype == torch.float32 and one.is_contiguous() for one in parameters)
    large = sum(one.numel() for one in parameters) >= LARGE
    return (CompiledAdam if usual and large else torch.optim.Adam)(parameters, rate, fused=True)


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

    def _update(self, parameter: Tensor, grad: Tensor, group: dict[str, Any]) -> None:
        from sensched.agents.compiled.kernels import adam_step

        if not (state := self.state[parameter]):
            averages = {name: torch.zeros_like(parameter) for name in ("exp_avg", "exp_avg_sq")}
            state.update(step=torch.zeros(()), **averages)
        steps = state["step"].numpy()
        steps += 1
        (first, second), count = group["betas"], float(steps)
        correction = math.sqrt(1 - second**count)
        rate, epsilon = group["lr"] * correction / (1 - first**count), group["eps"] * correction
        tensors = parameter, grad, state["exp_avg"], state["exp_avg_sq"]
        weights, gradient, mean, square = (one.numpy(force=True).reshape(-1) for one in tensors)
        adam_step(
            weights,
            gradient,
            mean,
            square,
            np.array([1 - first, second, 1 - second, rate, epsilon], np.float32),
        )
