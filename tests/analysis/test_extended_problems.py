"""Optima and bounds of the extended problems, against values that were found independently."""

import numpy as np
import pytest
from helpers import EXTENDED, grenoble, with_radio

from sensched import GilbertElliott, Process, Scenario, analyze, compare, load_scenario
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.bounds.relaxation import relaxation_bound
from sensched.analysis.optimum.policy import Optimum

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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["set_01", "set_10"])
def test_the_raw_bound_and_baselines(name):
    expected = EXTENDED[name]
    scenario = load_scenario(name, sends="measurements")
    table = compare(scenario, baselines=["myopic", "greedy_covariance"], slots=150_000, warmup=500)
    assert 0.998 * expected["raw_bound"] <= table.results["lower_bound"] < expected["raw_history"]
    assert table["myopic"]["average_cost"] == pytest.approx(expected["raw_myopic"], rel=0.01)
    greedy = table["greedy_covariance"]["average_cost"]
    assert greedy == pytest.approx(expected["raw_greedy_covariance"], rel=0.02)


@pytest.mark.slow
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
