import itertools
import math

import numpy as np
import pytest
from helpers import LARGE, REFERENCE, SEEDS, SMALL, random_scenario, scalar
from hypothesis import given, settings

from sensched import Age, GilbertElliott, Plan, Radio, Scenario, evaluate, load_scenario
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.bounds.relaxation import relaxation_bound, typical_excess
from sensched.analysis.open_loop import random_cost, round_robin_cost
from sensched.analysis.optimum.finite_problem import CappedProblem
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.stability import loss_decay_rate, stability
from sensched.problem.observation import Observation
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.successors import list_outcomes, outcome_chances


@pytest.mark.parametrize("name", SMALL)
def test_decay_rate_and_random_cost_match_the_reference(name):
    scenario, expected = load_scenario(name), REFERENCE[name]
    assert loss_decay_rate(scenario.channels) == pytest.approx(expected["loss_decay_rate"], rel=1e-5)
    cost = random_cost(scenario.processes, scenario.channels)
    assert cost == pytest.approx(expected["random_exact"] or math.inf, rel=1e-5)


@given(SEEDS)
def test_decay_rate_is_the_least_over_all_rules(seed):
    rng, outcomes = np.random.default_rng(seed), list_outcomes(2)
    channels = GilbertElliott(rng.choice([0.1, 0.5, 0.9, 1], 2), rng.choice([0.05, 0.4, 0.8, 1], 2))
    transition = outcome_chances(outcomes, channels.chances(outcomes))
    rules = itertools.product(range(2), repeat=4)
    least = min(np.abs(np.linalg.eigvals(transition * ~outcomes[:, rule].T)).max() for rule in rules)
    assert loss_decay_rate(channels) == pytest.approx(least, abs=1e-3)


def test_a_scenario_beyond_the_papers_condition_is_kept_bounded():
    scenario = Scenario([scalar(1.3), scalar(0.5), scalar(0.6)], GilbertElliott([0.02] * 3, [0.4] * 3))
    test = stability(1.3, scenario.channels)
    assert test.paper_margin < 0 < test.margin and test.stable
    optimum = Optimum(scenario)
    assert evaluate(scenario, optimum, Plan(200_000)).mean == pytest.approx(optimum.lower_bound, rel=0.01)


def test_many_channels_get_a_sufficient_test():
    assert stability(2, GilbertElliott([0.5] * 12, [0.1] * 12)).stable is False
    assert stability(2, GilbertElliott([0.5] * 13, [0.1] * 13)).stable is None
    assert stability(1.01, GilbertElliott([0.5] * 13, [0.1] * 13)).stable is True


def test_round_robin_by_hand_and_by_simulation():
    walks = [scalar(1)] * 3
    assert round_robin_cost(walks, GilbertElliott(0, 1)) == pytest.approx(3 * walks[0].floor + 0 + 1 + 2)
    scenario = load_scenario("set_01")
    estimate = evaluate(scenario, RoundRobin(scenario.knowledge), Plan(200_000))
    exact = round_robin_cost(scenario.processes, scenario.channels)
    assert estimate.mean == pytest.approx(exact, abs=2 * estimate.half_width)


@pytest.mark.parametrize("name", ["tiny_2x1", "tiny_3x2", "tiny_4x2"])
def test_tiny_optima(name):
    optimum = Optimum(load_scenario(name))
    assert optimum.converged
    assert optimum.lower_bound == pytest.approx(REFERENCE[name]["optimum_lower_bound"], rel=2e-6)


@pytest.mark.parametrize("name", LARGE)
def test_relaxation_matches_the_reference(name):
    scenario = load_scenario(name)
    bound = relaxation_bound(scenario.knowledge, scenario.channels)
    assert bound == pytest.approx(REFERENCE[name]["relaxation_lower_bound"], rel=2e-4)


@pytest.mark.slow
@settings(max_examples=6)
@given(SEEDS)
def test_no_bound_is_above_a_cost_that_is_reached(seed):
    scenario = random_scenario(seed, 3, 1 + seed % 2)
    optimum = Optimum(scenario)
    bounds = lower_bounds(scenario, optimum)
    for policy in (optimum, IndexPolicy(scenario.knowledge)):
        estimate = evaluate(scenario, policy, Plan(50_000, 200))
        assert bounds.best <= estimate.mean + 3 * estimate.half_width
    assert bounds.values["relaxation"] <= bounds.values["optimum"] * (1 + 1e-5)


def test_an_unfinished_iteration_says_so_and_still_bounds():
    scenario = load_scenario("tiny_4x2")
    optimum = Optimum(scenario, max_iterations=2)
    assert "did not converge" in lower_bounds(scenario, optimum).notes[0]
    assert optimum.lower_bound < REFERENCE["tiny_4x2"]["optimum_lower_bound"]


@pytest.mark.parametrize("waited", [60, 10_000])
def test_the_optimum_serves_an_unstable_sensor_beyond_its_cap(waited):
    optimum = Optimum(Scenario([scalar(0.9), scalar(1.2)], GilbertElliott(0.1, 0.9)))
    assert optimum.act(Observation(np.array([[waited, waited]]), np.array([[False]]))).tolist() == [[1]]


def test_the_optimum_refuses_what_it_cannot_do():
    with pytest.raises(NoOptimum, match="too large"):
        Optimum(load_scenario("large_20x10"))
    with pytest.raises(NoOptimum, match="GB of memory"):
        Optimum(load_scenario("set_01"), max_states=10**9)
    with pytest.raises(NoOptimum, match="no scheduler has a finite cost"):
        Optimum(Scenario([scalar(2), scalar(0.5)], GilbertElliott(0.5, 0.1)))


@pytest.mark.parametrize("radio", [Radio(), Radio(price=[1, 1, 2, 0], repeat=True)])
def test_a_bellman_step_on_three_channels_is_the_least_mean_over_the_actions(radio):
    channels = GilbertElliott([0.1, 0.3, 0.2], [0.5, 0.4, 0.9])
    knowledge = Scenario([scalar(a) for a in (1.1, 0.9, 0.7, 1.0)], channels, radio).knowledge
    problem = CappedProblem(knowledge, channels, np.array([4, 3, 5, 4]))
    values = np.random.default_rng(0).random(len(problem.digits))
    digits = problem.digits.astype(int)
    states, costs = problem.step(digits, (knowledge.costs(digits + 1) - problem.floors) / problem.unit)
    means = problem.successors.expected(costs + values[states], problem.transition[problem.outcome_of])
    assert problem.improve(values).values == pytest.approx((means + problem.fees).min(1))


@pytest.mark.parametrize(("budget", "wait"), [(0.1, 9), (1 / 512, 511)])
def test_the_typical_excess_is_that_of_the_wait_that_a_budget_forces(budget, wait):
    knowledge = Scenario([Age()], GilbertElliott(0.1, 0.5), Radio(budget=budget)).knowledge
    assert typical_excess(knowledge) == pytest.approx(wait + 1)
