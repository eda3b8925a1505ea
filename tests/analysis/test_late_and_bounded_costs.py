"""Exact costs where a cost rises late, stays flat for long, or has a limit."""

import math

import numpy as np
import pytest
from helpers import scalar

from sensched import Age, GilbertElliott, Process, Radio, Scenario, load_scenario, save_scenario
from sensched.analysis.exact_costs import exact_cost, exact_schedule_cost
from sensched.analysis.periodic.search import best_schedule
from sensched.problem.cost_table import CostTable
from sensched.problem.sources.age import AgeTable
from sensched.problem.sources.protocol import Source
from sensched.scheduling.baselines.periodic import Periodic


def bernoulli(success):
    return GilbertElliott(1 - success, success)


def deadline(age, before=0):
    return lambda now: before + 100 * (now > age)


def cost_of(scenario, table):
    return exact_schedule_cost(scenario, Periodic(scenario.knowledge, np.array(table)))


class OwnDeadline(Source):
    """Costs 100 from the holding time 700 on, and states nothing but what a source must."""

    name = ""
    weight = 1.0
    floor = 0.0
    spectral_radius = 0.0

    def log_rises(self, start, step, count):
        costs = 100.0 * (start + step * np.arange(count + 1) >= 700)
        return np.log(np.diff(costs) + 1e-300)


def test_four_deadlines_on_a_bad_channel():
    scenario = Scenario([deadline(150)] * 4, bernoulli(0.05))
    assert exact_cost(scenario, "random") == pytest.approx(400 * (1 - 0.05 / 4) ** 150)
    # Of 150 slots, a sensor has 37 or 38 turns.
    assert exact_cost(scenario, "round_robin") == pytest.approx(200 * (0.95**37 + 0.95**38))


@pytest.mark.parametrize(
    "cost",
    [
        deadline(3000, before=1),
        deadline(5000),
        lambda age: min(age, 5) + 1e4 * (age > 900),
        lambda age: max(age - 6000, 0),
        lambda age: age + 1000,
        lambda age: min(age, 3000),
        lambda age: 1 - 1 / age,
        math.log,
    ],
)
def test_costs_of_age_against_their_sum(cost):
    ages = np.arange(1, 30_000)
    expected = np.array([cost(age) for age in ages.tolist()]) @ (0.001 * 0.999 ** (ages - 1))
    assert exact_cost(Scenario([cost], bernoulli(0.001)), "random") == pytest.approx(expected, rel=1e-7)


def test_a_deadline_on_a_bursty_channel():
    scenario = Scenario([deadline(400)], GilbertElliott(0.03, 0.01))
    assert exact_cost(scenario, "round_robin") == pytest.approx(100 * 0.75 * 0.99**399)


def test_a_source_of_ones_own_may_rise_late():
    assert exact_cost(Scenario([OwnDeadline()], bernoulli(0.01)), "random") == pytest.approx(100 * 0.99**700)
    assert exact_cost(Scenario([OwnDeadline()], bernoulli(0)), "random") == pytest.approx(100)


def test_no_flat_stretch_ends_a_schedule_of_costs():
    table = CostTable([OwnDeadline(), Age.from_function(deadline(5000))])
    np.testing.assert_allclose(
        table(np.array([[699, 4999], [10**12, 10**12]])), [[0, 0], [100, 100]], atol=1e-9
    )


def test_a_faint_mode_that_all_but_diverges_is_counted():
    slow = math.sqrt(2 * (1 - 1e-5))
    process = Process(np.diag([0.1, slow]), np.eye(2), np.diag([1, 1e-9]), np.diag([1, 1e-9]))
    parts = [scalar(0.1), scalar(slow, w=1e-9, v=1e-9)]
    # X = s P-bar + (1 - s) (A^2 X + W)
    expected = sum((one.floor + one.W.item()) / (2 - one.A.item() ** 2) for one in parts)
    assert exact_cost(Scenario([process], bernoulli(0.5)), "random") == pytest.approx(expected, rel=1e-8)


def test_a_sum_that_has_not_settled_is_not_given():
    assert exact_cost(Scenario([Age(power=3)], bernoulli(1e-6)), "random") is None


def test_the_best_schedule_may_leave_out_a_bounded_cost():
    scenario = Scenario([lambda age: min(age, 5), lambda age: 10 * age], bernoulli(0.9))
    assert cost_of(scenario, best_schedule(scenario, 4)) == pytest.approx(5 + 10 / 0.9)
    assert cost_of(scenario, [[0]]) == math.inf


@pytest.mark.slow
def test_the_best_schedule_leaves_out_no_cost_without_limit():
    scenario = Scenario([scalar(1)], bernoulli(0.8), Radio(price=1e5))
    assert best_schedule(scenario, 4).max() == 0


@pytest.mark.parametrize(
    ("source", "limit"),
    [(scalar(0.999999), 1 / (1 - 0.999999**2)), (lambda age: 2 - age**-0.5, 2), (deadline(9000), 100)],
)
def test_a_sensor_that_is_never_served_costs_its_limit(source, limit):
    assert cost_of(Scenario([source, Age()], bernoulli(0.5)), [[1]]) == pytest.approx(limit + 2)


def test_a_limit_is_saved(tmp_path):
    save_scenario(Scenario([lambda age: 1 - 1 / age], bernoulli(0)), tmp_path / "saved.json")
    assert exact_cost(load_scenario(tmp_path / "saved.json"), "random") == pytest.approx(1)


def test_a_cost_that_no_schedule_can_follow_is_reported(caplog):
    Age.from_function(lambda age: max(age - 10**6, 0), "tank")
    assert "tank: its cost past age 65536 is only estimated" in caplog.text


def test_a_long_schedule_diverges_where_a_short_one_does():
    assert cost_of(Scenario([scalar(4)], bernoulli(0.9)), [[0]] * 400) == math.inf


@pytest.mark.parametrize(
    ("costs", "total_rise"),
    [([0, 0, 0, 0, 0, 1, 1, 1], 1), ([1, 2, 3, 4, 5, 5, 5, 5], 4), ([0, 0, 1, 1, 2, 2, 3, 3], math.inf)],
)
def test_a_schedule_stays_flat_if_it_ends_with_its_longest_pause(costs, total_rise):
    assert AgeTable(costs).total_rise == total_rise


def test_a_cost_with_a_loop_is_not_asked_for_remote_ages():
    def harmonic(age):
        asked.append(age)
        return (1 / np.arange(1, int(age) + 1)).sum()

    asked = []
    table = Age.from_function(harmonic)
    assert table.total_rise == math.inf
    assert max(asked) < 1e9
