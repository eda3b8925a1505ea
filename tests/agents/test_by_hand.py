"""The hand-written pass through a perceptron, against torch's own layers and autograd in float64."""

import copy

import numpy as np
import pytest
import torch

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
    rng, network = np.random.default_rng(0), perceptron(widths, 0)
    if len(widths) > 2:
        network[-3].bias.data[: int(dead_share * widths[-2])] = -100
    exact = copy.deepcopy(network).double()
    inputs, wanted = (rng.normal(size=(rows, width)).astype(np.float32) for width in (widths[0], widths[-1]))

    ours, theirs = forward(network, inputs, "float32"), exact(torch.from_numpy(inputs).double())
    assert "ByHand" in type(ours.grad_fn).__name__
    for outputs in (ours, theirs):
        (outputs - torch.from_numpy(wanted)).square().mean().backward()

    np.testing.assert_allclose(ours.detach(), theirs.detach(), atol=1e-5)
    np.testing.assert_allclose(infer(network, inputs, "float32"), theirs.detach(), atol=1e-5)
    for own, other in zip(network.parameters(), exact.parameters()):
        np.testing.assert_allclose(own.grad, other.grad, atol=1e-4 * float(other.grad.abs().max()))


def test_a_hook_sends_the_network_through_torch():
    network, calls = perceptron([3, 4, 2], 0), []
    network[0].register_forward_hook(lambda *_: calls.append(1))
    forward(network, np.ones((2, 3), np.float32), "float32")
    assert calls == [1]
