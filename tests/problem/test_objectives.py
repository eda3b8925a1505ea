"""Control cost, costs of age and raw measurements, against the signals that they stand for."""

import numpy as np
import pytest
from helpers import scalar

from sensched import Age, GilbertElliott, InputError, Loop, Process, RemoteEstimator, Scenario, load_scenario
from sensched.deploy.signals import simulate_signals
from sensched.problem.simulator import Simulator


def predicted(process, delivered):
    """The simulator's cost in each slot, and its last observation."""
    simulator = Simulator(Scenario([process], GilbertElliott(0, 1)).knowledge, Script(delivered), None)
    return np.array([simulator.step(np.zeros((1, 1), int))[0, 0] for _ in delivered]), simulator.observation


class Script:
    levels = 0

    def __init__(self, delivered):
        self.delivered = delivered

    def start(self, *_):
        return 0, [[True]]

    def step(self, slot, *_):
        return slot + 1, [[self.delivered[slot]]]


PLANT = {"A": [[1.1, 0.4], [0, 0.8]], "C": [1, 0.5], "W": [[1, 0.2], [0.2, 0.5]], "V": 0.8}
CONTROL = {"B": [[0.2], [1]], "Q": [[2, 0], [0, 1]], "R": 0.5}


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "process",
    [
        Loop(**PLANT, **CONTROL),
        Process(**PLANT, sends="measurements"),
        Loop(**PLANT, **CONTROL, sends="measurements"),
    ],
    ids=["control", "raw", "both"],
)
def test_the_measured_cost_agrees_with_the_formula(process):
    rng = np.random.default_rng(0)
    delivered = rng.random(15_000) < 0.6
    measured = simulate_signals(process, delivered, rng).cost.mean()
    assert measured == pytest.approx(predicted(process, delivered)[0].mean(), rel=0.05)
    assert measured > 1.15 * process.floor


def test_a_continuous_loop_is_sampled_with_its_input_held():
    loop = Loop.from_continuous(-2, 1, 1, 1, 0.5, B=3, Q=1, R=1)
    assert (loop.A.item(), loop.B.item()) == pytest.approx((np.exp(-1), 1.5 * (1 - np.exp(-1))))


@pytest.mark.slow
def test_raw_covariances_outlast_an_outage_of_ten_thousand_slots():
    process = load_scenario("set_04", sends="measurements").processes[3]
    outage = predicted(process, np.zeros(10_000, bool))[1].covariances[0, 0]
    assert (outage == outage.T).all() and np.linalg.eigvalsh(outage).min() > 0
    assert predicted(process, np.arange(10_200) >= 10_000)[0][-1] == pytest.approx(process.floor)


def test_the_remote_estimator_filters_measurements_by_hand():
    gateway = RemoteEstimator([Process(0.5, 1, 1, 1, sends="measurements")])
    steady = gateway.covariances[0].item()
    gateway.update({})
    prior = 0.25 * (0.25 * steady + 1) + 1
    assert gateway.update({0: [2.0]})[0].item() == pytest.approx(2 * prior / (prior + 1))


def test_costs_of_age():
    scenario = Scenario([Age(2, 2, 3), lambda age: min(age, 3), scalar(0.5)], GilbertElliott(0, 1))
    np.testing.assert_allclose(scenario.knowledge.costs.up_to(4)[:2], [[6, 72, 486, 2592], [1, 2, 3, 3]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Loop(1.2, 1, 1, 1, B=0, Q=1, R=1), "stabilis"),
        (lambda: Loop(1.2, 1, 1, 1, B=1, Q=1, R=0), "R is not positive definite"),
        (lambda: Age(1, 1, 0.5), "fall"),
        (lambda: Age.from_function(lambda age: 1 / age), "fall"),
    ],
)
def test_impossible_objectives_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
