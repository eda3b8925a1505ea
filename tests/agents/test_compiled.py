"""`agent.compiled=true` computes what torch's own layers and autograd do, or refuses."""

import numpy as np
import pytest
import torch
from helpers import BRIEF, config, read, run
from torch import nn
from torch.nn.utils import prune

import sensched
from sensched import InputError
from sensched.agents.compiled.perceptron import CompiledPerceptron
from sensched.agents.networks import forward, infer, perceptron


@pytest.mark.parametrize(
    ("widths", "rows"),
    [
        ([15, 1024, 1024, 120], 32),
        ([15, 1024, 1024, 120], 1),
        ([7, 500, 333, 61, 9], 45),
        ([7, 301, 404, 260, 8], 12),
        ([5, 64, 64, 1], 384),
        ([3, 2], 4),
    ],
)
@pytest.mark.parametrize("dead_share", [0, 0.4, 1])
def test_outputs_and_gradients_are_those_of_autograd(widths, rows, dead_share):
    rng = np.random.default_rng(0)
    network = CompiledPerceptron(*perceptron(widths, 0))
    exact = perceptron(widths, 0).double()
    if len(widths) > 2:
        for one in (network, exact):
            one[-3].bias.data[: int(dead_share * widths[-2])] = -100
    inputs, wanted = (rng.normal(size=(rows, width)).astype(np.float32) for width in (widths[0], widths[-1]))

    ours = forward(network, inputs, "float32")
    theirs = exact(torch.from_numpy(inputs).double())
    for outputs in (ours, theirs):
        (outputs - torch.from_numpy(wanted)).square().mean().backward()

    np.testing.assert_allclose(ours.detach(), theirs.detach(), atol=1e-5)
    np.testing.assert_allclose(infer(network, inputs, "float32"), theirs.detach(), atol=1e-5)
    for own, other in zip(network.parameters(), exact.parameters()):
        np.testing.assert_allclose(own.grad, other.grad, atol=1e-4 * float(other.grad.abs().max()))


@pytest.fixture
def network():
    return CompiledPerceptron(*perceptron([3, 4, 2], 0))


@pytest.mark.parametrize(
    "change",
    [
        lambda layer: layer.register_forward_hook(print),
        lambda layer: layer.register_forward_pre_hook(print),
        lambda layer: layer.register_full_backward_hook(print),
        lambda layer: layer.register_full_backward_pre_hook(print),
        lambda layer: setattr(layer, "forward", print),
        lambda layer: setattr(layer, "bias", None),
        lambda layer: prune.l1_unstructured(layer, "weight", 0.5),
        lambda layer: nn.utils.parametrizations.weight_norm(layer),
        lambda layer: layer.double(),
    ],
)
def test_a_changed_layer_is_refused(network, change):
    change(network[0])
    with pytest.raises(InputError, match=r"set agent\.compiled=false"):
        network(torch.ones(1, 3))


def test_a_global_hook_is_refused(network):
    with nn.modules.module.register_module_forward_hook(print), pytest.raises(InputError, match="global"):
        network(torch.ones(1, 3))


def test_other_gradients_are_refused(network):
    with pytest.raises(InputError, match="gradient penalty"):
        torch.autograd.grad(network(torch.ones(1, 3)).sum(), network[0].weight, create_graph=True)
    with pytest.raises(InputError, match="inputs"):
        network(torch.ones(1, 3, requires_grad=True)).sum().backward()


@pytest.mark.parametrize(
    "settings",
    [
        {"precision": "bfloat16"},
        {"trainer": {"precision": "bf16-mixed"}},
        {"network": lambda inputs, outputs: nn.Linear(inputs, outputs)},
    ],
)
def test_a_setting_that_it_cannot_follow_is_refused_before_anything_is_written(settings, tmp_path):
    with pytest.raises(InputError, match=r"agent\.compiled=true cannot"):
        sensched.train("tiny_2x1", "dqn_small", compiled=True, folder="run", baselines=[], **settings)
    assert not list((tmp_path / "run").iterdir())


@pytest.mark.slow_but_first
@pytest.mark.parametrize("agent", ["dqn_small", "matching"])
def test_a_run_may_change_sides_and_still_learns_the_same(agent, tmp_path):
    settings = [*BRIEF, "baseline=none", f"agent={agent}"]
    plain = run("train", tmp_path / "plain", *settings, "episodes=3")
    mixed = run("train", tmp_path / "mixed", *settings, "agent.compiled=true")
    run("train", mixed, f"resume={mixed}", "episodes=3", "agent.compiled=false")
    losses = ([row["loss"] for row in read(one / "history.json")["episodes"]] for one in (plain, mixed))
    assert next(losses) == pytest.approx(next(losses), rel=1e-3)


def test_only_table_1_asks_for_it():
    assert config("experiment=table1", "agent=dqn")["agent"]["compiled"]
    assert not config("agent=dqn")["agent"]["compiled"] and not config()["agent"]["compiled"]
