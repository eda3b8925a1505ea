import numpy as np
import pytest
from helpers import SEEDS, scalar
from hypothesis import given

from sensched import Process
from sensched.problem.cost_table import CostTable, log_excess
from sensched.problem.sources.draws import draw_matrices


@given(SEEDS)
def test_costs_follow_the_recursion(seed):
    process = Process(**draw_matrices(np.random.default_rng(seed), 3), weight=2.5)
    covariance, expected = process.posterior, []
    for _ in range(300):
        expected.append(2.5 * covariance.trace())
        covariance = process.A @ covariance @ process.A.T + process.W
    np.testing.assert_allclose(CostTable([process]).up_to(300)[0], expected, rtol=1e-7)


def test_no_holding_time_is_capped():
    processes = [scalar(0.9999), scalar(1), scalar(1.3), scalar(0)]
    slow, walk, unstable, memoryless = CostTable(processes)(np.array([10**12, 10**5, 10**12, 7]))
    assert slow == pytest.approx(1 / (1 - 0.9999**2))
    assert walk == pytest.approx(processes[1].floor + 10**5)
    assert unstable == np.inf
    assert memoryless == pytest.approx(1)


def test_logarithms_reach_beyond_floating_point():
    logs = log_excess([scalar(1.3)], 10_000)[0]
    assert logs[-1] - logs[4999] == pytest.approx(5000 * np.log(1.69))
