"""Filters with V = 0, or a singular V, and modes that no noise reaches."""

import numpy as np
import pytest
from helpers import scalar

from sensched import InputError, Loop, Process
from sensched.deploy.signals import simulate_signals
from sensched.problem.cost_table import CostTable
from sensched.problem.filters import Filters

CART = np.array([[1.0, 1.0], [0.0, 1.0]])
PUSH = np.outer([0.5, 1], [0.5, 1])


def test_an_exact_scalar_measurement_leaves_no_error():
    np.testing.assert_allclose(CostTable([scalar(1.3, v=0)]).up_to(3)[0], [0, 1, 2.69], atol=1e-12)
    assert Loop(1, 1, 1, 0, B=1, Q=1, R=1).floor == pytest.approx((1 + 5**0.5) / 2)


def test_an_exact_measurement_beside_a_noisy_one():
    process = Process(np.diag([1.3, 1]), np.eye(2), 1, np.diag([0, 1]))
    np.testing.assert_allclose(process.posterior, np.diag([0, (5**0.5 - 1) / 2]), atol=1e-12)


def test_outputs_that_repeat_each_other():
    assert Process(1.3, [[1], [2]], 1, 0).floor == pytest.approx(0, abs=1e-12)
    assert Process(1, [[1], [1]], 1, np.ones((2, 2))).floor == pytest.approx(scalar(1).floor)


def test_a_whole_state_that_is_seen_exactly_though_one_noise_drives_it():
    costs = CostTable([Process(CART, np.eye(2), PUSH, 0)]).up_to(3)[0]
    np.testing.assert_allclose(costs, [0, 1.25, 1.25 + 3.25], atol=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_singular_noises_give_a_stable_filter_with_no_residual(seed):
    rng = np.random.default_rng(seed)
    states, outputs = rng.integers(1, 5, 2)
    A = rng.normal(size=(states, states))
    C = rng.normal(size=(outputs, states))
    drive = rng.normal(size=(states, rng.integers(1, states + 1)))
    blur = rng.normal(size=(outputs, rng.integers(outputs)))
    process = Process(A, C, drive @ drive.T, blur @ blur.T, sends="measurements")
    prior = process.prior
    slack = 1e-7 * prior.max()
    posterior = prior - prior @ C.T @ np.linalg.pinv(C @ prior @ C.T + process.V, 1e-11) @ C @ prior
    np.testing.assert_allclose(process.posterior, posterior, atol=slack)
    np.testing.assert_allclose(A @ posterior @ A.T + process.W, prior, atol=slack)
    assert np.abs(np.linalg.eigvals(A - A @ process.gain @ C)).max() < 1
    filters = Filters([process])
    covariance = filters.steady
    for slot in range(200):
        covariance, _ = filters.step(covariance, np.array([slot > 5]))
    np.testing.assert_allclose(covariance[0], posterior, atol=1000 * slack)


@pytest.mark.parametrize("sends", ["estimates", "measurements"])
def test_the_signals_are_exact_whenever_a_packet_arrives(sends):
    rng = np.random.default_rng(0)
    delivered = rng.random(200) < 0.5
    process = Process(1.1 * CART, [[1, 0], [0, 1], [1, 1]], PUSH, 0, sends=sends)
    errors = simulate_signals(process, delivered, rng).squared_error
    assert errors[delivered].max() < 1e-10
    assert errors[~delivered].mean() > 1


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ((CART, [1, 0], PUSH, 0), "V is singular.*zero on the unit circle"),
        ((CART, [0, 1], 1, 0), "not detectable"),
        ((2, 1, 0, 0), "W must drive every unstable mode"),
    ],
)
def test_a_filter_that_does_not_exist_is_refused_by_name(plant, message):
    with pytest.raises(InputError, match=message):
        Process(*plant)


@pytest.mark.parametrize(("modes", "driven"), [(np.diag([0.5, 1]), [1, 0]), (CART, [1, 0])])
def test_a_marginal_mode_out_of_reach_is_refused_in_any_basis(modes, driven):
    for basis in np.random.default_rng(0).normal(size=(10, 2, 2)):
        A = basis @ modes @ np.linalg.inv(basis)
        W = basis @ np.diag(driven) @ basis.T
        with pytest.raises(InputError, match="W must drive"):
            Process(A, 1, W, 1)
        with pytest.raises(InputError, match="Q must weigh"):
            Loop(A.T, 1, 1, 1, B=1, Q=W, R=1)


def test_a_weak_coupling_still_drives_a_mode():
    assert Process([[1, 1e-12], [0, 0.5]], [1e12, 0], np.diag([0, 1]), 1).spectral_radius == 1
