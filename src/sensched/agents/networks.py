"""The agents' networks: building, running and copying them."""

import copy
import functools
import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from sensched import limits
from sensched.agents.numpy_layers import ACTIVATIONS, Layers, Network
from sensched.agents.settings import Settings
from sensched.checks import InputError
from sensched.targets import instantiate, is_named

MAX_WEIGHTS = 120_000_000
MAX_ACTIVATIONS = 200_000_000
# Modules that change nothing once training is over.
PASSIVE = ("identity", "dropout", "flatten")


def perceptron(widths: list[int], seed: int) -> nn.Sequential:
    """Linear layers with ReLU between them, drawn without touching torch's global generator."""
    layers: list[nn.Module] = []
    with seeded(seed):
        for inputs, outputs in itertools.pairwise(widths):
            layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def build_network(settings: Settings, inputs: int, outputs: int, seed: int) -> nn.Module:
    """The perceptron, or the user's `agent.network` with the same seed for its first weights."""
    if is_named(settings.network):
        with seeded(seed):
            return _own_network(settings, inputs, outputs)
    widths = [inputs, *settings.hidden, outputs]
    limits.check_total(np.dot(widths[:-1], widths[1:]), MAX_WEIGHTS, "weights in the network", "agent.hidden")
    activations = settings.batch_size * sum(widths)
    limits.check_total(
        activations, MAX_ACTIVATIONS, "numbers in a mini-batch", "agent.batch_size or agent.hidden"
    )
    network = perceptron(widths, seed)
    if settings.compiled:
        from sensched.agents.compiled.perceptron import CompiledPerceptron

        return CompiledPerceptron(*network)
    return network


def forward(network: nn.Module, inputs: np.ndarray, precision: str) -> Tensor:
    """Run `network` on its own device. Outputs are float32 whatever the precision inside."""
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
    with evaluating(network):
        outputs = forward(network, rows, precision).numpy(force=True)
    return outputs.reshape(*inputs.shape[:-1], -1)


@contextmanager
def evaluating(network: nn.Module) -> Iterator[None]:
    """Switches off gradients and dropout. A layer that the user has put in `eval` mode stays so."""
    modules = list(network.modules())
    training = [module for module in modules if module.training]
    frozen = [module for module in modules if not module.training]
    _set_mode(training, False)
    try:
        with torch.no_grad():
            yield
    finally:
        _set_mode(training, True)
        _set_mode(frozen, False)


def _set_mode(modules: list[nn.Module], training: bool) -> None:
    for module in modules:
        # This runs in every slot, and the usual way takes as long as a small network.
        if type(module).train is nn.Module.train and "training" in vars(module):
            vars(module)["training"] = training
        else:
            module.train(training)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds torch's global generator, and afterwards puts it back."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


def detached_copy(network: nn.Module) -> nn.Module:
    """A copy that is never trained."""
    # Pruning keeps a computed weight beside the parameters, which deepcopy would refuse.
    computed = {
        id(value): value.detach().clone()
        for module in network.modules()
        for value in vars(module).values()
        if isinstance(value, Tensor) and not value.is_leaf
    }
    return copy.deepcopy(network, computed).requires_grad_(False).eval()


def synchronised(target: nn.Module, online: nn.Module) -> nn.Module:
    """`target` with the weights of `online`, or a new copy if pruning has renamed them."""
    weights = online.state_dict()
    if weights.keys() != target.state_dict().keys():
        return detached_copy(online)
    target.load_state_dict(weights)
    return target


def frozen_copy(network: nn.Module, inputs: int) -> Network:
    """The network as it is now: NumPy layers if they compute the same, and otherwise a copy of the module."""
    # A module's `forward` or its hooks may do more than its layers show, so both are tried at several scales.
    normal = np.random.default_rng(0).normal(size=(32, inputs)).astype(np.float32)
    probes = np.concatenate([normal, 30 * normal, np.abs(normal) / 30, 1000 * np.abs(normal)])
    expected = infer(network, probes, "float32")
    layers = _as_layers(network)
    if layers is not None and _gives(layers, probes, expected):
        return layers
    return functools.partial(infer, detached_copy(network), precision="float32")


def _own_network(settings: Settings, inputs: int, outputs: int) -> nn.Module:
    offered = {"hidden": settings.hidden}
    network = instantiate("agent.network", settings.network, offered=offered, inputs=inputs, outputs=outputs)
    if not isinstance(network, nn.Module) or not list(network.parameters()):
        raise InputError("agent.network must give a torch module with parameters")
    rows = np.zeros((2, inputs), np.float32)
    with evaluating(network):
        shape = tuple(forward(network, rows, "float32").shape)
    if shape != (2, outputs):
        raise InputError(f"agent.network must map (2, {inputs}) to (2, {outputs}), but gives {shape}")
    if settings.target_network and forward(detached_copy(network), rows, "float32").requires_grad:
        raise InputError(
            "agent.network cannot have a target network, because a copy of it still uses the original's "
            "weights: write its forward as a method, and not as a function that holds the layers"
        )
    return network.train()


def _as_layers(network: nn.Module) -> Layers | None:
    """Its innermost modules in order, if they are linear layers and known activations."""
    pairs = []
    activations = []
    for _, module in network.named_modules(remove_duplicate=False):
        name = type(module).__name__.lower()
        if type(module) is nn.Linear:
            pairs.append(_weight_and_bias(module))
            activations.append("identity")
        elif name in PASSIVE or list(module.children()):
            continue
        elif name in ACTIVATIONS and activations[-1:] == ["identity"]:
            activations[-1] = name
        else:
            return None
    return Layers(pairs, activations) if pairs else None


def _weight_and_bias(layer: nn.Linear) -> tuple[np.ndarray, np.ndarray]:
    weight = layer.weight.float().numpy(force=True).copy()
    if layer.bias is None:
        return weight, np.zeros(len(weight), np.float32)
    return weight, layer.bias.float().numpy(force=True).copy()


def _gives(layers: Layers, probes: np.ndarray, expected: np.ndarray) -> bool:
    tolerance = 1e-4 * np.abs(expected).max(1, keepdims=True) + 1e-6
    try:
        return bool((np.abs(layers(probes) - expected) <= tolerance).all())
    except ValueError:
        # The layers do not even fit together in this order.
        return False
