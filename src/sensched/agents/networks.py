"""The agents' networks: building, running and freezing them."""

import contextlib
import copy
import functools
import itertools

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.compiled.passes import ByHand, outputs_of, plain_parameters
from sensched.agents.numpy_layers import ACTIVATIONS, Layers, Network
from sensched.agents.settings import Settings
from sensched.checks import InputError
from sensched.targets import instantiate, is_named


def perceptron(widths: list[int], seed: int) -> nn.Sequential:
    """Linear layers with ReLU between them, drawn without touching torch's global generator."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        linear = [nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths)]
    return nn.Sequential(*[module for layer in linear for module in (layer, nn.ReLU())][:-1])


def build_network(settings: Settings, inputs: int, outputs: int, seed: int) -> nn.Module:
    """The perceptron, or the user's `agent.network` with the same seed for its first weights."""
    if not is_named(settings.network):
        return perceptron([inputs, *settings.hidden, outputs], seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        sizes = {"inputs": inputs, "outputs": outputs}
        network = instantiate("agent.network", settings.network, offered={"hidden": settings.hidden}, **sizes)
        if not isinstance(network, nn.Module) or not list(network.parameters()):
            raise InputError("agent.network must give a torch module with parameters")
        with torch.no_grad():
            shape = tuple(network.eval()(torch.zeros(2, inputs)).shape)
    if shape != (2, outputs):
        raise InputError(f"agent.network must map (2, {inputs}) to (2, {outputs}), but gives {shape}")
    return network.train()


def frozen_copy(network: nn.Module, inputs: int) -> Network:
    """The network as it is now: NumPy layers if they compute the same, and otherwise a copy of the module."""
    layers, probes = (
        _as_layers(network),
        np.random.default_rng(0).normal(size=(32, inputs)).astype(np.float32),
    )
    if layers is not None and plain_parameters(network):
        return layers
    copied = functools.partial(infer, copy.deepcopy(network), precision="float32")
    # A module's `forward` may do more than its layers show, so they are tried at several scales.
    probes = np.concatenate([probes, 30 * probes, np.abs(probes) / 30, 1000 * np.abs(probes)])
    with contextlib.suppress(ValueError):
        expected = copied(probes)
        if (
            layers
            and (
                np.abs(layers(probes) - expected) <= 1e-4 * np.abs(expected).max(1, keepdims=True) + 1e-6
            ).all()
        ):
            return layers
    return copied


def _as_layers(network: nn.Module) -> Layers | None:
    """Its innermost modules in order, if they are linear layers and known activations."""
    pairs, activations = [], []
    for _, module in network.named_modules(remove_duplicate=False):
        name = type(module).__name__.lower()
        if type(module) is nn.Linear:
            weight = module.weight.float().numpy(force=True).copy()
            bias = 0 * weight[:, 0] if module.bias is None else module.bias.float().numpy(force=True).copy()
            pairs.append((weight, bias))
            activations.append("identity")
        elif name in ACTIVATIONS and name != "identity" and activations[-1:] == ["identity"]:
            activations[-1] = name
        elif not list(module.children()) and name not in ("identity", "dropout", "flatten"):
            return None
    return Layers(pairs, activations) if pairs else None


def forward(network: nn.Module, inputs: np.ndarray, precision: str) -> Tensor:
    """Run `network` on its own device. Outputs are float32 whatever the precision inside."""
    if precision == "float32" and (parameters := plain_parameters(network)):
        if torch.is_grad_enabled():
            return ByHand.apply(inputs, *parameters)
        return torch.from_numpy(outputs_of(inputs, parameters))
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
    if precision == "float32" and (parameters := plain_parameters(network)):
        outputs = outputs_of(rows, parameters)
    else:
        training = network.training
        with torch.no_grad():
            outputs = forward(network.eval(), rows, precision).numpy(force=True)
        network.train(training)
    return outputs.reshape(*inputs.shape[:-1], -1)
