"""Our optima, bounds and policies, against results from the literature."""

import pytest
from helpers import with_radio

from sensched import GilbertElliott, Plan, Process, Scenario, analyze, compare, evaluate, load_scenario, train
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy

# Tripathi and Modiano's slides give these optima, for a horizon that they do not state.
PUBLISHED_AGES = {"a1": 21.95, "a2": 36.12, "d1": 44.23, "d2": 161.19, "e1": 73.36, "f1": 87.66}
# The long-run optima are our own figures. They guard against a change, and prove nothing by themselves.
OUR_AGES = {"a1": 22.0, "a2": 36.251, "d1": 44.2, "d2": 162.71, "e1": 73.333, "f1": 87.718}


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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_agent_finds_the_optimal_cycle_that_whittle_misses(seed):
    scenario = load_scenario("age_f1")
    policy = train(scenario, episodes=4, seed=seed).policy
    assert evaluate(scenario, policy, Plan(6720, 100)).mean == pytest.approx(PUBLISHED_AGES["f1"], rel=0.003)
