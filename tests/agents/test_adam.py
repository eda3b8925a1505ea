"""The compiled Adam against torch's own."""

import copy

import pytest
import torch

from sensched.agents.compiled.adam import CompiledAdam, quickest_adam
from sensched.agents.networks import perceptron


def descend(network, optimizer, steps):
    for step in steps:
        inputs = torch.randn(8, 5, generator=torch.Generator().manual_seed(step))
        optimizer.param_groups[0]["lr"] = 0.01 / (1 + step)

        def closure(inputs=inputs):
            optimizer.zero_grad()
            (loss := (network(inputs) - inputs[:, :3]).square().mean()).backward()
            return loss

        assert optimizer.step(closure) > 0


@pytest.mark.parametrize("options", [{}, {"betas": (0.5, 0.9), "eps": 0.01}, {"weight_decay": 0.3}])
@pytest.mark.parametrize("kinds", [(CompiledAdam, torch.optim.Adam), (torch.optim.Adam, CompiledAdam)])
def test_each_goes_on_from_the_others_state_as_torch_alone_would(options, kinds):
    network = perceptron([5, 20, 3], 0)
    reference = copy.deepcopy(network)
    descend(reference, torch.optim.Adam(reference.parameters(), **options), range(40))

    first, second = (kind(network.parameters(), fused=True, **options) for kind in kinds)
    descend(network, first, range(20))
    second.load_state_dict(first.state_dict())
    descend(network, second, range(20, 40))
    torch.testing.assert_close(list(network.parameters()), list(reference.parameters()), atol=1e-6, rtol=1e-5)


def test_only_large_networks_in_float32_take_the_compiled_step():
    def kind(network):
        return type(quickest_adam(list(network.parameters()), 0.1))

    assert kind(perceptron([15, 1024, 1024, 120], 0)) is CompiledAdam
    assert kind(perceptron([15, 1024, 1024, 120], 0).double()) is torch.optim.Adam
    assert kind(perceptron([15, 64, 120], 0)) is torch.optim.Adam


def test_a_gradient_whose_square_overflows_leaves_the_weight_finite():
    weight = torch.nn.Parameter(torch.ones(1))
    optimizer = CompiledAdam([weight])
    for gradient in (1e30, 1.0):
        weight.grad = torch.tensor([gradient])
        optimizer.step()
    assert weight.item() == 1
