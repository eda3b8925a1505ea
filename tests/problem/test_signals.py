import numpy as np
import pytest
from helpers import scalar

from sensched import InputError, LocalFilter, Process, RemoteEstimator
from sensched.deploy.signals import simulate_signals
from sensched.problem.cost_table import CostTable


@pytest.mark.slow_but_first
@pytest.mark.parametrize("radius", [0.8, 1.25])
def test_measured_error_agrees_with_the_trace(radius):
    process, rng = (
        Process([[radius, 0.3], [0, 0.6]], [1, 0.5], [[1, 0.2], [0.2, 0.5]], 0.4),
        np.random.default_rng(0),
    )
    holding_times = np.arange(30_000) % 3
    signals = simulate_signals(process, holding_times == 0, rng)
    measured = signals.squared_error.reshape(-1, 3).mean(0)
    np.testing.assert_allclose(measured, CostTable([process]).up_to(3)[0], rtol=0.05)
    assert np.isinf(signals.origin[-1]).any() == (radius > 1)


def test_recentring_leaves_the_true_signals_consistent():
    process = scalar(1.3)
    signals = simulate_signals(process, np.ones(80, bool), np.random.default_rng(1))
    plain = LocalFilter(process)
    estimates = [plain.update(y) for y in signals.measurement + signals.origin]
    assert signals.origin[-1] != 0
    np.testing.assert_allclose(estimates, signals.local_estimate + signals.origin, rtol=1e-12)


def test_the_gateway_predicts_what_it_does_not_receive():
    gateway = RemoteEstimator([scalar(2), scalar(0.5)])
    gateway.update({0: [3], 1: [4]})
    with pytest.raises(InputError, match="holds 2 numbers, not 1"):
        gateway.update({0: [1, 2]})
    assert np.ravel(gateway.update({1: [7]})).tolist() == [6, 7]
