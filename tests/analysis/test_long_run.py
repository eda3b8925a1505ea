"""A score is the long-run cost, and says so where it cannot be trusted."""

import math

import numpy as np
import pytest
from helpers import REFERENCE, scalar

from sensched import Age, GilbertElliott, Plan, Policy, Radio, Scenario, compare, evaluate, load_scenario
from sensched.analysis.bounds.best import lower_bounds, quick_optimum
from sensched.analysis.exact_costs import exact_cost
from sensched.analysis.scoring.evaluation import choose_windows, lay_out
from sensched.analysis.scoring.tails import has_heavy_tail, measured_rate, watched_sensors
from sensched.analysis.scoring.time_scales import time_scales
from sensched.analysis.scoring.windows import LONGEST_ROLLOUT
from sensched.scheduling.baselines.blind import GreedyHoldingTime, Random, RoundRobin
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.protocol import Checked

NEVER = 10**9


class Every(Policy):
    """One sensor, which sends when its packet is so many slots old."""

    def __init__(self, slots):
        self.slots = slots

    def act(self, observation):
        return np.where(observation.holding_times + 1 >= self.slots, 0, -1)


def alone(process, success=1.0, **radio):
    return Scenario([process], GilbertElliott.bernoulli([success]), Radio(**radio))


def pair(radius):
    return Scenario([scalar(radius), scalar(0.9)], GilbertElliott.bernoulli([0.75]))


def test_a_slow_plant_that_never_sends_costs_its_limit():
    estimate = evaluate(alone(scalar(0.999), price=1e9), Every(NEVER), Plan(1600))
    assert estimate.mean == pytest.approx(1 / (1 - 0.999**2), rel=1e-5)
    assert not estimate.drifts


def test_rollouts_do_not_cut_a_long_cycle_at_one_place():
    # The ages 1 to 100 average 50.5, and the price adds 50.
    estimate = evaluate(alone(Age(), price=5000), Every(100), Plan(16 * 1030))
    assert abs(estimate.mean - 100.5) <= estimate.half_width < 2
    assert not estimate.rare_bursts


@pytest.mark.parametrize(
    ("scenario", "cycle"),
    [
        (alone(Age(), price=80_000), 400),
        (alone(Age(), 0.5, budget=0.01), 200),
        (alone(lambda age: 100.0 * (age > 700), price=1), 700),
        (Scenario([Age()] * 50, GilbertElliott(0, 1)), 50),
    ],
)
def test_the_cycle_follows_from_price_budget_deadline_and_crowding(scenario, cycle):
    assert cycle <= time_scales(scenario).cycle <= 1.25 * cycle


def test_the_warmup_outlasts_an_outage_and_a_late_deadline():
    assert lay_out(alone(Age(), 0.002), Plan()).warmup > 10 / 0.002
    assert lay_out(alone(lambda age: 1.0 * (age > 3000), price=1e9), Plan()).warmup >= 3000


def test_a_slow_problem_takes_a_bounded_time():
    played = choose_windows(alone(Age(), price=1e9), Plan()).played
    assert 0.8 * LONGEST_ROLLOUT < played.warmup + played.length <= LONGEST_ROLLOUT
    many = Scenario([scalar(0.9999)] * 1000, GilbertElliott(0.1, 0.8))
    assert choose_windows(many, Plan()).played[1:4] == (16, 1000, 3125)


@pytest.mark.parametrize("name", ["set_07", "links_5x2", "age_e1", "budget_walk"])
def test_a_quick_problem_has_the_usual_layout(name):
    assert choose_windows(load_scenario(name), Plan()).played[1:4] == (80, 1000, 5000)


@pytest.mark.parametrize("slots", [NEVER, 70])
def test_a_cost_that_has_not_settled_gets_no_interval(slots):
    estimate = evaluate(alone(scalar(0.999), price=1), Every(slots), Plan(16 * 250, warmup=100))
    assert estimate.drifts and estimate.half_width == math.inf


def test_the_schedule_says_that_a_cost_drifts():
    table = compare(
        alone(Age(), budget=0.5), {"agent": Every(NEVER)}, slots=800, warmup=0, baselines="random"
    )
    assert table["agent"]["drifts"]
    assert "26.500 drifts" in str(table) and "had not settled" in str(table)
    assert "The agent is behind random" in str(table)


@pytest.mark.parametrize(
    ("make", "rate"),
    [
        (Random, 1 - 0.75 / 2),
        (RoundRobin, 0.25 ** (1 / 2)),
        (lambda knowledge: Checked("mine", RoundRobin(knowledge), knowledge), 0.25 ** (1 / 2)),
        (lambda knowledge: Periodic(knowledge, np.array([[0], [0], [1]])), 0.25 ** (2 / 3)),
    ],
)
def test_a_fixed_schedule_is_marked_exactly_where_its_variance_is_infinite(make, rate):
    no_waits = np.zeros((10, 1, 1), int)
    for factor in (0.99, 1.01):
        scenario = pair(factor * rate**-0.25)
        assert has_heavy_tail(scenario, make(scenario.knowledge), no_waits) == (factor > 1)


def test_no_policy_beats_the_rate_of_the_stability_test():
    no_waits = np.zeros((10, 1, 1), int)
    for factor in (0.99, 1.01):
        scenario = pair(factor * 0.25**-0.25)
        assert has_heavy_tail(scenario, GreedyHoldingTime(scenario.knowledge), no_waits) == (factor > 1)


@pytest.mark.parametrize("rate", [0.0, 0.2, 0.6])
def test_the_rate_of_long_waits_is_measured_on_the_safe_side(rate):
    waits = 30 + np.random.default_rng(0).geometric(1 - rate, 2000)
    holding_times = np.concatenate([np.arange(wait) for wait in waits])
    assert rate <= measured_rate(holding_times) <= rate + 0.08


def test_a_policy_that_neglects_a_plant_is_marked_by_its_own_waits():
    class Coin(Policy):
        def reset(self, rollouts, rng):
            self.rng = rng

        def act(self, observation):
            return self.rng.integers(2, size=observation.acks.shape)

    # Its rate is 0.625, so the border is at a radius of 1.125.
    assert evaluate(pair(1.14), Coin(), Plan(8000, 30)).rare_bursts
    assert not evaluate(pair(1.05), Coin(), Plan(8000, 30)).rare_bursts
    assert watched_sensors(pair(1.05).knowledge).tolist() == [0]


def test_an_infinite_variance_is_marked_in_every_sample():
    scenario = pair(1.3)
    for seed in range(10):
        assert evaluate(scenario, RoundRobin(scenario.knowledge), Plan(320, 20, seed)).rare_bursts


def test_unmarked_intervals_cover_the_cost_of_an_unstable_plant():
    scenario = pair(1.12)
    exact = exact_cost(scenario, "round_robin")
    estimates = [
        evaluate(scenario, RoundRobin(scenario.knowledge), Plan(2400, 30, seed)) for seed in range(80)
    ]
    covered = [abs(one.mean - exact) <= one.half_width for one in estimates if not one.rare_bursts]
    assert len(covered) > 70
    assert np.mean(covered) >= 0.88


def test_a_small_problem_is_measured_against_its_optimum():
    table = compare("tiny_2x1", baselines="random", slots=160, warmup=0)
    assert table.scores.lower_bound == pytest.approx(REFERENCE["tiny_2x1"]["optimum_lower_bound"], rel=1e-5)
    assert list(table.scores.policies) == ["random"]
    assert "baseline=" not in str(table)


def test_a_problem_of_the_papers_size_is_not_solved_unasked():
    assert quick_optimum(load_scenario("set_01")) is None


def test_an_optimum_with_too_few_states_still_tightens_the_bound():
    scenario = Scenario([scalar(1.3), scalar(1.2)], GilbertElliott.bernoulli([0.45]))
    table = compare(scenario, baselines="index", slots=160, warmup=0)
    assert table.scores.lower_bound > 1.5 * lower_bounds(scenario).best
    assert "certified" not in str(table)


def test_a_plant_that_outlasts_the_longest_warm_up_is_marked():
    scenario = Scenario([scalar(0.9995)], GilbertElliott.bernoulli([0.7]), Radio(price=1e9))
    estimate = evaluate(scenario, Every(NEVER), Plan(8000, warmup=5500))
    assert estimate.mean < 0.999 / (1 - 0.9995**2)
    assert estimate.drifts
