"""The exact optimum under an extension and on fading channels."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.stats
from benchmark_extensions import AGES, REFERENCE, scenario_of
from helpers import SEEDS, random_scenario
from hypothesis import given, settings

import sensched
from sensched import Extension, InputError, Plan, Radio, Scenario
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.optimum.tabular import TabularOptimum
from sensched.extensions.battery import Battery
from sensched.extensions.incorrect_information import IncorrectInformation
from sensched.problem.extension.noise import Noise

BERNOULLI = sensched.GilbertElliott.bernoulli(0.8)
BURSTY = sensched.GilbertElliott(0.2, 0.5)


@pytest.mark.parametrize("name", ["battery", "power", "incorrect", "fading"])
def test_the_optimum_is_the_references_and_its_policy_costs_that(name):
    scores = sensched.compare(scenario_of(name), baselines="optimal", slots=64_000, warmup=200).scores
    assert scores.lower_bound_method == "optimum"
    assert scores.lower_bound == pytest.approx(REFERENCE[name]["optimum"], rel=2e-5)
    played = scores.policies["optimal"]
    assert played.average_cost == pytest.approx(scores.lower_bound, abs=1.5 * played.half_width)


@given(SEEDS)
@settings(max_examples=4)
def test_without_any_change_it_is_the_optimum_of_the_other_solver(seed):
    plain = random_scenario(seed, 3, 2)
    plain = replace(
        plain, processes=[*AGES, sensched.Process(0.9, 1, 1, 1)], radio=Radio(price=seed % 3 or None)
    )
    ours = TabularOptimum(replace(plain, extension=Extension))
    assert ours.lower_bound == pytest.approx(Optimum(plain, max_states=50_000).lower_bound, rel=1e-4)


def test_a_level_that_never_changes_is_a_channel_without_memory():
    fading = sensched.Fading(np.tile([0, 1], (2, 1, 1, 1)), [0.9, 0.2])
    plain = Optimum(Scenario(AGES, BERNOULLI)).lower_bound
    assert TabularOptimum(Scenario(AGES, fading)).lower_bound == pytest.approx(plain, rel=1e-5)


def test_each_sensor_may_have_links_of_its_own():
    success = [[0.9, 0.5], [0.6, 0.7], [0.4, 0.8]]
    sensors = [*AGES, sensched.Age(1, 2)]
    links = Scenario(sensors, sensched.Links.bernoulli(success))
    ours = TabularOptimum(replace(links, extension=Extension))
    assert ours.lower_bound == pytest.approx(Optimum(links, max_states=50_000).lower_bound, rel=1e-4)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(AGES, BURSTY, extension=IncorrectInformation),
        Scenario(AGES, sensched.Fading(np.full((2, 2, 1, 2), 0.5), [0.7, 0.1]), Radio(price=1, repeat=True)),
        replace(scenario_of("fading"), extension=partial(Battery, capacity=1, harvest=[0.3, 0.6])),
    ],
    ids=["bursts", "fading with repeats", "a battery on fading"],
)
def test_the_policy_reaches_the_bound(scenario):
    optimum = TabularOptimum(scenario)
    played = sensched.evaluate(scenario, optimum, Plan(64_000, 200))
    assert played.mean == pytest.approx(optimum.lower_bound, abs=1.5 * played.half_width)


def test_a_deadline_beyond_the_first_caps_is_not_missed():
    late = Scenario([lambda age: 1 + 100 * (age > 40)], sensched.GilbertElliott.bernoulli(1), Radio(price=20))
    assert TabularOptimum(replace(late, extension=Extension)).lower_bound == pytest.approx(1.5, rel=1e-5)


def test_a_huge_penalty_on_a_useless_action_changes_nothing():
    class Strict(Battery):
        def start(self, rollouts):
            return super().start(rollouts) | {"wasted": np.zeros((rollouts, 2), bool)}

        def advance(self, state, slot):
            return super().advance(state, slot) | {"wasted": slot.called & (state["charge"] == 0)}

        def cost(self, state, slot):
            return 1e12 * state["wasted"]

    bound = TabularOptimum(Scenario(AGES, BERNOULLI, extension=Strict), max_states=300_000).lower_bound
    assert bound == pytest.approx(REFERENCE["battery"]["optimum"], rel=1e-4)


class Secret(Battery):
    hidden = ("charge",)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "unseen"),
    [
        (Scenario(AGES, BERNOULLI, extension=Secret), "hidden state"),
        (Scenario(AGES, BURSTY, extension=Battery), "bursty"),
    ],
)
def test_what_no_policy_sees_leaves_only_a_bound(scenario, unseen):
    analysis = sensched.analyze(scenario)
    assert analysis["lower_bound_method"] == "informed" and unseen in analysis["notes"][0]
    assert (
        9.5
        < analysis["lower_bound"]
        < sensched.compare(scenario, baselines="index", slots=8000)["index"]["average_cost"]
    )
    with pytest.raises(InputError, match=f"would have to see .*{unseen}"):
        sensched.compare(scenario, baselines="optimal")


class Counting(Extension):
    def __init__(self, knowledge, step=1, noise=None):
        self.step, self.noise = step, {} if noise is None else {"x": noise}

    def start(self, rollouts):
        return {"count": np.zeros(rollouts)}

    def advance(self, state, slot):
        return {"count": state["count"] + self.step}


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (Scenario(AGES, BERNOULLI, extension=Counting), "count still takes new values"),
        (Scenario(AGES, BERNOULLI, extension=partial(Counting, step=0.3)), "count is not whole numbers"),
        (
            Scenario(AGES, BERNOULLI, extension=partial(Counting, noise=scipy.stats.poisson(1))),
            "no finite support",
        ),
        (scenario_of("two_scalar_plants"), "not a discrete distribution"),
        (replace(sensched.load_scenario("set_04"), extension=Battery), "smaller|too large"),
        (replace(sensched.load_scenario("large_20x10"), extension=Battery), "too large"),
        (Scenario(AGES, BERNOULLI, Radio(budget=0.4), Battery), "budget"),
        (
            Scenario(AGES, sensched.Trace(np.ones((50, 1), bool), ("a",)), extension=Battery),
            "applies only to",
        ),
        (Scenario(AGES, BERNOULLI, extension=partial(Battery, harvest=0)), "may well be infinite"),
    ],
)
def test_a_problem_without_an_optimum_is_refused_with_the_reason(scenario, cause):
    with pytest.raises(InputError, match=cause):
        sensched.compare(scenario, baselines="optimal", optimum={"max_states": 100_000})


def test_a_cost_that_depends_on_an_early_choice_is_not_called_the_optimum():
    class Spoiled(Extension):
        replaces_cost = True

        def start(self, rollouts):
            return {"spoiled": np.zeros((rollouts, 2), bool)}

        def advance(self, state, slot):
            return {"spoiled": state["spoiled"] | slot.called}

        def cost(self, state, slot):
            return state["spoiled"] * [1, 2]

    analysis = sensched.analyze(Scenario(AGES, BERNOULLI, extension=Spoiled))
    assert analysis["lower_bound"] <= 1 + 1e-9 and analysis["lower_bound_method"] == "unconverged"


@pytest.mark.parametrize(
    ("distribution", "values", "chances"),
    [
        (scipy.stats.bernoulli([0.25, 1]), [[0, 1], [1, 1]], [0.75, 0.25]),
        (scipy.stats.binom(2, 0.5, loc=-1), [-1, 0, 1], [0.25, 0.5, 0.25]),
        (scipy.stats.rv_discrete(values=([0.5, 7], [0.1, 0.9])), [0.5, 7], [0.1, 0.9]),
        (scipy.stats.rv_discrete(values=([0.2, 0.9], [0.5, 0.5]))(), [0.2, 0.9], [0.5, 0.5]),
        (scipy.stats.randint([0], 2), [[0], [1]], [0.5, 0.5]),
    ],
)
def test_a_noise_lists_the_values_that_it_draws(distribution, values, chances):
    noise = Noise("noise", distribution)
    listed, listed_chances = noise.listed(100)
    assert listed.tolist() == values and listed_chances == pytest.approx(chances)
    assert np.unique(noise.draw(500, np.random.default_rng(0)), axis=0).tolist() == values
