import control
import numpy as np
import pytest
from helpers import REFERENCE, SEEDS, SMALL
from hypothesis import given
from scipy import integrate, linalg, signal

from sensched import InputError, Process, load_scenario
from sensched.problem.sources.draws import draw_matrices

HARD_W = np.array([[9, 6], [6, 4]])


@pytest.mark.parametrize("name", SMALL)
def test_traces_match_the_reference(name):
    traces = [process.posterior.trace() for process in load_scenario(name).processes]
    assert traces == pytest.approx(REFERENCE[name]["steady_state_traces"], rel=1e-8)


@pytest.mark.parametrize(
    ("A", "C", "W", "V", "prior"),
    [
        ([[0, 0], [1, 0]], [0, 1], [[1, 2], [2, 4]], 1, [[1, 2], [2, 2 + 5**0.5]]),
        *[
            ([[4, -4.5], [3, -3.5]], [1, -1], HARD_W, r, HARD_W * (1 + (1 + 4 * r) ** 0.5) / 2)
            for r in (1, 1e6)
        ],
        *[([[0, 0], [e, 0]], [0, 1], 1, 1, np.diag([1, 1 + e**2])) for e in (1, 1e6)],
    ],
)
def test_exact_riccati_solutions(A, C, W, V, prior):
    np.testing.assert_allclose(Process(A, C, W, V).prior, prior, rtol=1e-8, atol=1e-9)


@given(SEEDS)
def test_the_filter_is_a_fixed_point_in_any_units(seed):
    matrices = draw_matrices(np.random.default_rng(seed), 3, 2)
    process = Process(**matrices)
    np.testing.assert_allclose(
        process.A @ process.posterior @ process.A.T + process.W, process.prior, atol=1e-7
    )
    scaled = Process(process.A, process.C, 1e-9 * process.W, 1e-9 * process.V)
    assert scaled.floor == pytest.approx(1e-9 * process.floor, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "A must hold real numbers"),
        ({"A": [[np.nan, 0], [0, 1]]}, "A holds NaN"),
        ({"C": [1, 2, 3]}, "C must have 2 columns"),
        ({"W": np.eye(3)}, "W must be 2 x 2"),
        ({"W": [[1, 0.5], [0, 1]]}, "W is not a covariance: it is not symmetric"),
        ({"W": [[1, 2], [2, 1]]}, "W is not a covariance: it has the negative"),
        ({"V": -1}, "V is not a covariance"),
        ({"C": [0, 1]}, "not detectable"),
        ({"A": np.eye(2)}, "not detectable"),
        ({"weight": -1}, "weight must be"),
    ],
)
def test_errors_name_the_matrix(change, message):
    with pytest.raises(InputError, match=message):
        Process(**{"A": np.diag([1.2, 0.5]), "C": [1, 1], "W": 1, "V": 1} | change)


def test_discretisation_matches_the_integral():
    A, W = np.array([[0, 1], [-2, -0.3]]), np.array([[1, 0.2], [0.2, 3]])
    process = Process.from_continuous(A, [1, 0], W, 1, 2.5)
    noise, _ = integrate.quad_vec(lambda t: linalg.expm(A * t) @ W @ linalg.expm(A * t).T, 0, 2.5)
    np.testing.assert_allclose(process.W, noise, rtol=1e-9)
    np.testing.assert_allclose(process.A, linalg.expm(2.5 * A), rtol=1e-9)


def test_a_stiff_plant_discretises_without_overflow():
    assert Process.from_continuous(-2000, 1, 8, 1, 10).W.item() == pytest.approx(8 / 4000)


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_state_space_objects(make):
    continuous, discrete = make(-1.0, 1.0, 1.0, 0.0), make(0.5, 1.0, 1.0, 0.0, dt=0.1)
    assert Process.from_state_space(continuous, 1, 1, 0.1).A.item() == pytest.approx(np.exp(-0.1))
    assert Process.from_state_space(discrete, 1, 1).A.item() == 0.5
    with pytest.raises(InputError, match="give a sample_time"):
        Process.from_state_space(continuous, 1, 1)
    with pytest.raises(InputError, match="already sampled"):
        Process.from_state_space(discrete, 1, 1, 0.2)
