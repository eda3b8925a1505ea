"""Optima and bounds of the extended problems, against values that were found independently."""

import numpy as np
import pytest
from helpers import EXTENDED, grenoble, with_radio

from sensched import GilbertElliott, Plan, Process, Scenario, analyze, compare, evaluate, load_scenario, train
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.bounds.relaxation import relaxation_bound
from sensched.analysis.optimum.policy import Optimum
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy

# Tripathi and Modiano's slides give these optima, for a horizon that they do not state.
PUBLISHED_AGES = {"a1": 21.95, "a2": 36.12, "d1": 44.23, "d2": 161.19, "e1": 73.36, "f1": 87.66}
# The long-run optima are our own figures. They guard against a change, and prove nothing by themselves.
OUR_AGES = {"a1": 22.0, "a2": 36.251, "d1": 44.2, "d2": 162.71, "e1": 73.333, "f1": 87.718}
RADIOS = {"optimum": {}, "optimum_price_2": {"price": 2}, "optimum_repeat": {"repeat": True}}
RELAXED = {"relaxation": {}, "relaxation_budget_25": {"budget": 0.25}}


def cases(keys):
    return [(name, key) for name in EXTENDED for key in keys if key in EXTENDED[name] and name != "survey_17"]


@pytest.mark.parametrize(("name", "key"), cases(RADIOS))
def test_the_optimum_with_links_prices_and_repeats(name, key):
    optimum = Optimum(with_radio(name, **RADIOS[key]), max_states=100_000)
    assert optimum.converged
    assert optimum.lower_bound == pytest.approx(EXTENDED[name][key], rel=5e-5)


@pytest.mark.parametrize(("name", "key"), cases(RELAXED))
def test_the_relaxation_with_links_and_budgets(name, key):
    scenario = with_radio(name, **RELAXED[key])
    assert relaxation_bound(scenario.knowledge, scenario.channels) == pytest.approx(
        EXTENDED[name][key], rel=5e-5
    )


def test_the_survey_and_its_bound():
    scenario = grenoble()
    assert (len(scenario.channels.success), scenario.channels.split) == (19, 13)
    assert grenoble(columns=None).channels.success.mean() == pytest.approx(0.8280, abs=5e-5)
    # The reference is the mean of the rounds' long-run bounds, and ours starts from fresh estimates.
    assert lower_bounds(scenario).best == pytest.approx(EXTENDED["survey_17"]["relaxation"], rel=3e-4)


@pytest.mark.parametrize("case", PUBLISHED_AGES)
def test_the_optima_of_tripathi_and_modiano(case):
    optimum = analyze(f"age_{case}")["lower_bound"]
    assert optimum == pytest.approx(PUBLISHED_AGES[case], rel=0.01)
    assert optimum == pytest.approx(OUR_AGES[case], rel=5e-5)


def test_their_whittle_index_misses_the_optimum_as_published():
    scenario = load_scenario("age_f1")
    cost = evaluate(scenario, IndexPolicy(scenario.knowledge), Plan(32_000, 500)).mean
    assert cost == pytest.approx(88.27, rel=0.0012)
    assert cost > 1.005 * PUBLISHED_AGES["f1"]


def test_the_best_cycles_of_demirels_three_loops():
    published = {3: 576.2013, 4: 385.9708, 5: 399.8308, 6: 385.3658, 7: 380.4990}
    wanted = {"periodic": {"length": list(published)}, "optimal": {}}
    table = compare("three_loops", baselines=wanted, slots=320, warmup=10)
    ours = {length: table[f"periodic_{length}"]["exact_cost"] for length in published}
    # Our cycle of seven slots costs a little less than theirs, and meets our bound.
    assert 0 < published.pop(7) - ours[7] < 0.005
    assert table.results["lower_bound"] == pytest.approx(ours.pop(7), rel=1e-5)
    assert ours == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("budget", [2 / 3, 0.8, 0.95])
def test_the_budget_of_mo_garone_and_sinopoli(budget):
    assert analyze(with_radio("budget_walk", budget=budget))["lower_bound"] == pytest.approx(
        1 - budget, rel=1e-4
    )


@pytest.mark.parametrize(("arrival", "bounded"), [(0.35, False), (0.37, True)])
def test_sinopolis_critical_rate(arrival, bounded):
    plant = Process(-1.25, 1, 1, 2.5, sends="measurements")
    scenario = Scenario([plant], GilbertElliott(1 - arrival, arrival))
    assert analyze(scenario)["stable"] is bounded
    assert compare(scenario, baselines="round_robin", slots=320)["round_robin"]["diverges"] is not bounded


def test_sinopolis_cost_lies_between_his_bounds():
    arrival, a2 = 0.7, 1.25**2
    scenario = Scenario([Process(-1.25, 1, 1, 2.5, sends="measurements")], GilbertElliott(0.3, arrival))
    upper = 1.0
    for _ in range(500):
        upper = a2 * upper + 1 - arrival * a2 * upper**2 / (upper + 2.5)
    prior = a2 * evaluate(scenario, RoundRobin(scenario.knowledge), Plan(50_000, 50)).mean + 1
    assert 1 / (1 - (1 - arrival) * a2) < prior < upper


@pytest.mark.parametrize("name", ["set_01", "set_10"])
def test_the_raw_bound_and_baselines(name):
    expected = EXTENDED[name]
    scenario = load_scenario(name, sends="measurements")
    table = compare(scenario, baselines=["myopic", "greedy_covariance"], slots=150_000, warmup=500)
    assert 0.998 * expected["raw_bound"] <= table.results["lower_bound"] < expected["raw_history"]
    assert table["myopic"]["average_cost"] == pytest.approx(expected["raw_myopic"], rel=0.01)
    greedy = table["greedy_covariance"]["average_cost"]
    assert greedy == pytest.approx(expected["raw_greedy_covariance"], rel=0.02)


def test_repeats_keep_bounded_what_nothing_else_can():
    processes, channels = [Process(1.5, 1, 1, 1), Process(0.5, 1, 1, 1)], GilbertElliott([0.5] * 2, [0.5] * 2)
    assert analyze(Scenario(processes, channels))["stable"] is False
    table = compare(with_radio(Scenario(processes, channels), repeat=True), baselines=["index", "optimal"])
    # Sent on both channels in every slot, the first plant is lost with chance 1/4, and the second
    # is never heard.
    first = processes[0].floor
    always = (0.75 * first + 0.25) / (1 - 0.25 * 1.5**2) + 1 / (1 - 0.5**2)
    assert table.results["lower_bound"] < always
    assert np.isfinite(table["index"]["average_cost"]) and table["index"]["gap"] < 0.2


@pytest.mark.parametrize("seed", [0, 1])
def test_the_agent_finds_the_optimal_cycle_that_whittle_misses(seed):
    scenario = load_scenario("age_f1")
    policy = train(scenario, episodes=4, seed=seed).policy
    assert evaluate(scenario, policy, Plan(6720, 100)).mean == pytest.approx(PUBLISHED_AGES["f1"], rel=0.003)
