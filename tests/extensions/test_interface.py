"""What an extension is told, what it can change, and which mistakes are refused."""

from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
import pytest
import scipy.stats
from benchmark_extensions import AGES, PLANTS, REFERENCE, SETS, scenario_of
from gymnasium.utils.env_checker import check_env
from helpers import SEEDS, random_scenario, random_shared
from hypothesis import given, settings

import sensched
from sensched import Action, Extension, InputError, Plan, Radio, Scenario
from sensched.extensions.battery import Battery
from sensched.extensions.power import Power
from sensched.extensions.real_errors import RealErrors
from sensched.gym import as_policy
from sensched.problem.simulator import Simulator
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy

SURE = sensched.GilbertElliott.bernoulli(1)
SHORT = Plan(8000, 50)


def extension_with(**members):
    return type("Mine", (Extension,), members)


class Always(sensched.Policy):
    def __init__(self, sensor, **choices):
        self.action = Action([[sensor]], **{name: [[value]] for name, value in choices.items()})

    def act(self, observation):
        return self.action[np.zeros(len(observation.acks), int)]


@given(SEEDS)
@settings(max_examples=5)
def test_an_extension_that_does_nothing_changes_no_cost(seed):
    plain = random_scenario(seed, 4, 2)
    first, second = (
        sensched.evaluate(one, IndexPolicy(one.knowledge), Plan(800, 10, seed))
        for one in (plain, replace(plain, extension=Extension))
    )
    assert first.batches.tolist() == second.batches.tolist()


def test_all_policies_meet_the_same_noise():
    noise = {"u": scipy.stats.uniform([0, 1]), "pair": scipy.stats.multivariate_normal([0, 0])}
    cost = lambda self, state, slot: slot.noise["u"] + slot.noise["pair"]  # noqa: E731
    scenario = Scenario(AGES, SURE, extension=extension_with(noise=noise, cost=cost, replaces_cost=True))
    first, second = (sensched.evaluate(scenario, Always(sensor), SHORT) for sensor in (0, 1))
    assert first.batches.tolist() == second.batches.tolist()
    assert first.mean == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize(("level", "factor", "price"), [(0, 0.4, 0), (1, 0.7, 1), (2, 1, 3)])
def test_a_choice_sets_the_chance_and_the_cost(level, factor, price):
    scenario = Scenario(AGES[:1], sensched.GilbertElliott.bernoulli(0.9), Radio(price=2), Power)
    score = sensched.evaluate(scenario, Always(0, power=level), Plan(32_000, 50))
    assert score.mean == pytest.approx(1 / (0.9 * factor) + price + 2, abs=1.5 * score.half_width)


def test_a_battery_sends_as_often_as_it_harvests():
    scenario = Scenario(AGES[:1], SURE, extension=partial(Battery, capacity=1, harvest=0.25))
    assert sensched.evaluate(scenario, Always(0), Plan(64_000, 50)).mean == pytest.approx(4, rel=0.03)


def test_a_stopped_packet_is_not_sent_and_a_weakened_one_is_lost():
    delivery = lambda self, state, slot: slot.called * [0, 1e-12]  # noqa: E731
    scenario = Scenario(AGES, SURE, extension=extension_with(delivery=delivery))
    simulator = Simulator(scenario.knowledge, SURE, np.random.default_rng(0), rollouts=2)
    simulator.step(np.array([[0], [1]]))
    assert simulator.outcome.sent.tolist() == simulator.outcome.lost.tolist() == [[False], [True]]


def test_a_policy_sees_a_copy_of_all_that_is_not_hidden():
    class Looking(Always):
        def act(self, observation):
            assert list(observation.extension) == ["error", "squared_error"]
            assert sensched.Observation(**observation.arrays()) == observation
            observation.extension["error"][:] = np.nan
            return super().act(observation)

    scores = sensched.compare(scenario_of("two_scalar_plants"), {"own": Looking(0)}, slots=320, baselines=[])
    assert np.isfinite(scores["own"]["average_cost"])


@pytest.mark.parametrize(
    "plants", [PLANTS, [sensched.Loop(0.9, 1, 1, 1, B=1, Q=1, R=1), *random_scenario(3, 1, 1).processes]]
)
def test_a_policy_that_ignores_real_errors_costs_what_it_does_without_them(plants):
    plain = Scenario(plants, sensched.GilbertElliott.bernoulli(0.95))
    exact = sensched.analyze(plain, optimum={"max_states": 100})["exact_costs"]["round_robin"]
    real = replace(plain, extension=RealErrors)
    score = sensched.evaluate(real, RoundRobin(real.knowledge), Plan(100_000, 50))
    assert score.half_width < 0.02 * exact and score.mean == pytest.approx(exact, abs=1.5 * score.half_width)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_the_largest_error_costs_what_the_reference_says(name):
    scores = sensched.compare(scenario_of(name), baselines="largest_error", slots=1_000_000)
    assert scores["largest_error"]["average_cost"] == pytest.approx(
        REFERENCE[name]["largest_error"], rel=0.004
    )


def test_gymnasium_has_the_state_and_the_choices():
    scenario = Scenario(AGES, SURE, extension=Power)
    env = gymnasium.make("sensched.gym:Scheduling-v0", scenario=scenario)
    assert env.action_space.n == 6
    env.reset(seed=0)
    assert env.step(5)[1] == -(2 + 2 + 3)
    policy = as_policy(env, lambda states: np.where(states[:, 0] > 0, 2, 5))
    assert sensched.evaluate(scenario, policy, Plan(320, 10)).mean == 4.5 + 3
    battery = gymnasium.make("sensched.gym:Scheduling-v0", scenario=scenario_of("battery"))
    assert battery.reset(seed=0)[0][-2:].tolist() == [3, 3]
    check_env(battery.unwrapped, skip_render_check=True)


def counter(self, rollouts):
    return {"n": np.zeros((rollouts, 2), int)}


def in_place(self, state, slot):
    state["n"] += 1
    return state


def remembering(self, state, slot):
    self.calls = getattr(self, "calls", 0) + 1
    return slot.called * self.calls


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"start": lambda self, rollouts: {"n": np.zeros(2)}}, "Mine.start must give n a row for each"),
        ({"start": lambda self, rollouts: np.zeros(rollouts)}, "Mine.start must return a dictionary"),
        ({"start": lambda self, rollouts: {"n": np.random.rand(rollouts)}}, "Mine.start gives another state"),
        ({"delivery": lambda self, state, slot: slot.called.T}, r"Mine.delivery must return the shape"),
        ({"delivery": lambda self, state, slot: 1.5 * slot.called}, "Mine.delivery must give factors.* 1.5"),
        ({"delivery": lambda self, state, slot: slot.arrived}, "Mine.delivery .*arrived is not known yet"),
        ({"start": counter, "advance": in_place}, "Mine.advance changes an array .* in place"),
        ({"start": counter, "advance": lambda self, state, slot: {}}, r"Mine.advance must return the arrays"),
        ({"start": counter, "advance": lambda self, state, slot: {"n": state["n"][:, 0]}}, "n the shape"),
        (
            {"cost": lambda self, state, slot: np.random.rand(*slot.called.shape)},
            "Mine.cost is not repeatable",
        ),
        ({"cost": remembering}, "Mine.cost is not repeatable"),
        ({"cost": lambda self, state, slot: slot.called * slot.called.sum()}, "Mine.cost mixes the rollouts"),
        ({"cost": lambda self, state, slot: slot.called * np.nan}, "Mine.cost gives NaN"),
        ({"cost": lambda self, state, slot: state["charge"]}, "Mine.cost fails with KeyError"),
        ({"noise": {"x": 0.3}}, r"Mine.noise\['x'\] must be a frozen SciPy distribution"),
        ({"noise": {"x": scipy.stats.bernoulli(1.3)}}, "valid parameters"),
        ({"choices": {"power": 0}}, r"Mine.choices\['power'\] must be a whole number"),
        ({"__init__": lambda self, price=2: None}, "knowledge first"),
        ({"hidden": ["n"]}, "Mine.hidden names n"),
        ({"replaces_cost": True}, "no method cost"),
    ],
)
def test_a_mistake_is_refused_before_any_work(members, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(AGES, SURE, extension=extension_with(**members))


def test_a_mistake_that_shows_late_is_refused_then():
    advance = lambda self, state, slot: {"n": state["n"] + 1}  # noqa: E731
    delivery = lambda self, state, slot: 1 - state["n"] / 100  # noqa: E731
    scenario = Scenario(
        AGES, SURE, extension=extension_with(start=counter, advance=advance, delivery=delivery)
    )
    with pytest.raises(InputError, match=r"Mine\.delivery must give factors"):
        sensched.evaluate(scenario, Always(0), SHORT)


def test_memory_outside_the_state_gets_a_warning_and_is_seen_to_contradict_the_bound(caplog):
    class Ageing(Extension):
        def __init__(self, knowledge):
            self.slots = 0

        def cost(self, state, slot):
            self.slots += 1
            return slot.called * (self.slots > 300)

    scores = sensched.compare(Scenario(AGES, SURE, extension=Ageing), baselines="optimal", slots=3200)
    assert "Ageing changes self.slots" in caplog.text and "contradicts the bound" in str(scores)


def test_a_misspelt_member_gets_a_warning(caplog):
    Scenario(AGES, SURE, extension=extension_with(idle=True, costs=[1, 2], update=in_place))
    assert sorted(caplog.messages) == [
        "sensched does not read Mine.idle; did you mean idles?",
        "sensched does not read Mine.update; did you mean advance?",
    ]


@pytest.mark.parametrize(
    ("extension", "policy", "cause"),
    [
        (Power, Always(0, power=3), "power from 0 to 2"),
        (Power, Always(0, power=0.5), "power as integers"),
        (Power, Always(0, level=1), "the choice level, but the extension has power"),
        (None, Always(0, power=1), "this problem has none"),
    ],
)
def test_an_impossible_choice_is_refused(extension, policy, cause):
    with pytest.raises(InputError, match=cause):
        sensched.evaluate(Scenario(AGES, SURE, extension=extension), policy, SHORT)


@pytest.mark.parametrize(
    ("processes", "radio", "cause"),
    [
        (AGES, Radio(delay=1), "radio.delay"),
        (AGES, Radio(repeat=True), "radio.repeat"),
        (AGES, Radio(command_loss=0.1), "radio.command_loss"),
        ([random_shared(0)], Radio(), "several sensors on one process"),
    ],
)
def test_other_variants_are_refused(processes, radio, cause):
    with pytest.raises(InputError, match=f"an extension does not go with {cause}"):
        Scenario(processes, SURE, radio, Battery)


def test_no_exact_figure_or_bound_is_given_for_code_that_we_do_not_know():
    class Rationed(Radio):
        def permitted(self, action, credit):
            return np.where(action == 0, -1, action)

    channels = sensched.GilbertElliott.bernoulli(0.8)
    for scenario in (Scenario(AGES, channels, Rationed(price=0)), scenario_of("two_scalar_plants")):
        baselines = {"random": {}, "periodic": {"length": 2}, "optimal": {"optional": True}}
        scores = sensched.compare(scenario, baselines=baselines, slots=320).scores
        assert {name: one.exact_cost for name, one in scores.policies.items()} == {
            "random": None,
            "periodic": None,
        }
        analysis = sensched.analyze(scenario)
        assert scores.lower_bound is analysis["lower_bound"] is analysis["stable"] is None
    assert scores.floor is analysis["floor"] is None and "excess" not in str(analysis)
