"""The network of `agent.compiled=true`. It refuses whatever its hand-written passes would skip."""

from typing import Any, NoReturn

import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_modules

from sensched.agents.compiled.passes import HUGE_PAGE, aligned, gradients, layer_outputs
from sensched.checks import InputError

HOOKS = ("_forward_pre_hooks", "_forward_hooks", "_backward_pre_hooks", "_backward_hooks")
FORWARDS: dict[type, Any] = {kind: kind.forward for kind in (nn.Linear, nn.ReLU)}


def refuse(what: str) -> NoReturn:
    raise InputError(f"agent.compiled=true cannot work with {what}: set agent.compiled=false")


class CompiledPerceptron(nn.Sequential):
    """Linear layers with ReLU between them. It holds the layers' weights, but never calls the layers."""

    def __init__(self, *layers: Any) -> None:
        super().__init__(*layers)
        use_huge_pages(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        use_huge_pages(self)

    def forward(self, inputs: Tensor) -> Tensor:
        rows = inputs.reshape(-1, inputs.shape[-1])
        return HandWrittenPasses.apply(rows, *checked_parameters(self)).reshape(*inputs.shape[:-1], -1)


def checked_parameters(network: nn.Sequential) -> list[Tensor]:
    """Weights and biases in turn, if the hand-written passes compute exactly what the layers would."""
    if torch.is_autocast_enabled("cpu"):
        refuse("mixed precision")
    if any(getattr(torch_modules, f"_global{hooks}") for hooks in HOOKS):
        refuse("global hooks")
    if [type(layer) for layer in network] != [nn.Linear, nn.ReLU] * (len(network) // 2) + [nn.Linear]:
        refuse("layers other than Linear and ReLU in turn")
    parameters = []
    for layer in network:
        if any(getattr(layer, hooks) for hooks in HOOKS):
            refuse("pruning, or any other hook on a layer")
        if "forward" in vars(layer) or type(layer).forward is not FORWARDS[type(layer)]:
            refuse("a layer whose forward has been replaced")
        if isinstance(layer, nn.Linear):
            parameters += [layer.weight, layer.bias]
    if not all(one is not None and one.dtype == torch.float32 and one.is_cpu for one in parameters):
        refuse("anything but weights and biases in float32 on the CPU")
    return list(parameters)


class HandWrittenPasses(torch.autograd.Function):
    """The whole perceptron as one step of autograd."""

    @staticmethod
    def forward(context: Any, inputs: Tensor, *parameters: Tensor) -> Tensor:
        context.save_for_backward(*parameters)
        arrays = [parameter.numpy(force=True) for parameter in parameters]
        *context.layer_inputs, outputs = layer_outputs(inputs.numpy(force=True), arrays)
        return torch.from_numpy(outputs.T)

    @staticmethod
    def backward(context: Any, error: Tensor) -> tuple[Tensor | None, ...]:
        # Autograd keeps gradients on during a backward pass only if that is to be differentiated again.
        if torch.is_grad_enabled():
            refuse("a gradient of a gradient, as in a gradient penalty")
        if context.needs_input_grad[0]:
            refuse("a gradient with respect to the inputs")
        arrays = [parameter.numpy(force=True) for parameter in context.saved_tensors]
        found = gradients(error.numpy(force=True), context.layer_inputs, arrays)
        return None, *map(torch.from_numpy, found)


def use_huge_pages(network: nn.Module) -> None:
    """Move large weights to NumPy's memory. It asks Linux for huge pages, which are quicker to read."""
    for parameter in network.parameters():
        if parameter.nbytes >= HUGE_PAGE and parameter.is_cpu and parameter.dtype == torch.float32:
            memory = torch.from_numpy(aligned(parameter.shape, HUGE_PAGE))
            parameter.data = memory.copy_(parameter.data)
