import math

import numpy as np
import pytest
from helpers import scalar

from sensched import GilbertElliott, Plan, Scenario, Trace, evaluate, load_scenario
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.exact_costs import exact_cost
from sensched.analysis.link_statistics import describe_link
from sensched.analysis.open_loop import random_cost
from sensched.analysis.scoring.comparison import compare_estimates
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.baselines.blind import GreedyCovariance, Random, RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.rollouts import play


@pytest.mark.slow
def test_intervals_cover_the_known_cost():
    scenario = Scenario([scalar(0.9), scalar(0.8), scalar(0.95)], GilbertElliott([0.1, 0.2], [0.2, 0.3]))
    exact, policy = random_cost(scenario.processes, scenario.channels), Random(scenario.knowledge)
    estimates = [evaluate(scenario, policy, Plan(6400, 50, seed)) for seed in range(200)]
    assert 0.9 <= np.mean([abs(one.mean - exact) <= one.half_width for one in estimates]) < 0.99
    assert not any(one.rare_bursts for one in estimates)


def test_every_policy_meets_the_same_outcomes():
    scenario = load_scenario("set_01")
    first, second = (
        [
            acks
            for _, _, acks, _ in play(
                scenario, kind(scenario.knowledge), Layout(scenario.channels, 3, 0, 50), 7
            )
        ]
        for kind in (Random, IndexPolicy)
    )
    assert np.array_equal(first, second)


def test_pairing_narrows_the_interval():
    scenario = load_scenario("set_01")
    one, other = (evaluate(scenario, IndexPolicy(scenario.knowledge, s), Plan(20_000)) for s in (0.7, 0.6))
    assert one.minus(other)[1] < one.half_width / 2


def test_a_diverging_policy_is_named_and_flagged():
    scenario = load_scenario("set_04")
    estimates = {"random": evaluate(scenario, Random(scenario.knowledge), Plan(50_000))}
    exact = {"random": exact_cost(scenario, "random")}
    score = compare_estimates(scenario, estimates, lower_bounds(scenario), exact).policies["random"]
    assert score.diverges and score.rare_bursts


@pytest.mark.parametrize("train_on", ["log", "fit"])
def test_a_log_is_scored_on_its_last_part_and_has_no_bound(train_on):
    outcomes = np.append(np.arange(70) % 2 > 0, np.tile([True, False, False], 10))[:, None]
    scenario = Scenario([scalar(1)], Trace(outcomes, ("a",), train_on=train_on))
    estimate = evaluate(scenario, RoundRobin(scenario.knowledge), Plan(90))
    assert (estimate.mean, estimate.slots) == (pytest.approx(scenario.knowledge.floor + 1), 90)
    assert lower_bounds(scenario).best is None


def test_an_endless_outage_costs_infinity_and_never_nan():
    scenario = Scenario([scalar(1.5), scalar(0.5)], GilbertElliott(1, 0))
    estimates = {
        kind.__name__: evaluate(scenario, kind(scenario.knowledge), Plan(160))
        for kind in (GreedyCovariance, IndexPolicy)
    }
    results = compare_estimates(scenario, estimates, lower_bounds(scenario), {})
    assert [score.average_cost for score in results.policies.values()] == [math.inf] * 2
    assert "nan" not in str(results)


def test_a_link_by_hand():
    link = describe_link(np.array([0, 1, 1, 0, 0, 0, 1, 1, 1, 0], bool))
    assert (link.delivery, link.p, link.q, link.longest_outage) == (0.5, 0.4, 0.5, 3)
    assert link.bursts_observed == [2, 0, 1, 0, 0, 0, 0]
    assert link.bursts_expected[:2] == [1.5, 0.75]
    assert describe_link(np.ones(5, bool)).q is None


def test_the_fit_is_judged_by_burst_lengths():
    outcomes = np.random.default_rng(0).random(20_000) < 0.6
    link = describe_link(outcomes)
    assert link.fits and link.q_interval[0] < 0.6 < link.q_interval[1]
    outcomes[5000:5100] = False
    assert describe_link(outcomes).fits is False
