"""Verdicts at the edge: bounded costs, a spectral radius of one, and budgets."""

import itertools
import math

import numpy as np
import pytest
from helpers import scalar

from sensched import Age, GilbertElliott, Links, Process, Radio, Scenario, analyze
from sensched.analysis.sparse_tries import lasting_shares
from sensched.analysis.stability import verdict
from sensched.problem.channels.two_state import TwoState

DEAD = GilbertElliott(1, 0)


def judged(processes, channels, **radio):
    scenario = Scenario(processes, channels, Radio(**radio))
    return verdict(scenario.knowledge, scenario.channels.laws())


def rotation(angle):
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


@pytest.mark.parametrize(
    ("cost", "bounded"),
    [
        (lambda age: min(age, 5), True),
        (lambda age: min(age, 10_000), True),
        (lambda age: 1 + 100 * (age > 3000), True),
        (lambda age: 1 - age**-0.1, True),
        (lambda age: age**2 / (50 + age**2), True),
        (math.atan, True),
        (lambda age: math.log(math.log(age + 2)), False),
        (lambda age: 1 + 1e-12 * age, False),
        (lambda age: age // 5000, False),
        (Age(power=1e-9), False),
        (scalar(1 - 1e-9), True),
    ],
)
def test_only_a_bounded_cost_survives_a_dead_link(cost, bounded):
    assert judged([cost], DEAD).stable is bounded


def test_a_bounded_cost_on_a_dead_link_is_analysed():
    analysis = analyze(Scenario([lambda age: min(age, 5)], DEAD))
    assert analysis["stable"]
    assert analysis["lower_bounds"] == pytest.approx({"relaxation": 5, "optimum": 5}, rel=1e-5)


def test_an_undamped_oscillator_needs_a_link_at_every_angle():
    for angle in np.linspace(0.1, 3, 30):
        oscillator = Process(rotation(angle), [1, 0], 1, 1)
        assert judged([oscillator], DEAD).stable is False
        assert judged([oscillator], GilbertElliott(1 - 1e-9, 1e-9)).stable


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_jordan_block_has_its_radius_in_any_basis(size):
    for basis in np.random.default_rng(size).normal(size=(10, size, size)):
        for eigenvalue in (1, 0.95):
            A = basis @ (eigenvalue * np.eye(size) + np.eye(size, k=1)) @ np.linalg.inv(basis)
            assert (Process(A, np.eye(size), 1, 1).spectral_radius == 1) is (eigenvalue == 1)


def test_radii_that_are_truly_near_one_are_kept():
    assert Process(np.diag([1, 1.0001]), np.eye(2), 1, 1).spectral_radius == 1.0001
    assert Process([[0.9999, 1e6], [0, 0.9999]], np.eye(2), 1, 1).spectral_radius == 0.9999


def test_the_edge_itself_is_unstable():
    for loss in np.linspace(0.05, 0.95, 19):
        assert judged([scalar(loss**-0.5)], GilbertElliott(loss, 1 - loss)).stable is False


@pytest.mark.parametrize("repeat", [False, True])
@pytest.mark.parametrize(
    "channels",
    [GilbertElliott([0.25, 0.5], [0.75, 0.5]), Links.bernoulli([[0.75, 0.5], [0.1, 0.75]])],
)
def test_a_budget_on_memoryless_channels_has_an_exact_test(channels, repeat):
    edge = math.log(1.3**2) / -math.log(0.25)
    for budget in (0.2, 0.999 * edge, 1.001 * edge):
        test = judged([scalar(1.3)] * 2, channels, budget=budget, repeat=repeat)
        assert test.exact
        assert test.stable is (budget > edge)


def test_analyze_blames_the_budget_only_where_it_is_at_fault():
    processes = [scalar(1.3, name="crane"), scalar(3, name="rocket")]
    analysis = analyze(Scenario(processes, GilbertElliott(0.25, 0.75), Radio(budget=0.2)))
    assert analysis["stability_notes"] == [
        "No scheduler can keep these bounded: rocket.",
        "The budget is too small to keep these bounded: crane.",
    ]


def test_lasting_shares_are_what_the_radio_permits():
    radio = Radio(budget=[0.007, 0.01, 0.01044, 0.0105, 0.3])
    credit = radio.first_credit(1, 5)
    tries = np.zeros(5)
    last_try = np.zeros(5)
    for slot in range(10_000):
        action = radio.permitted(np.arange(5)[None], credit)
        credit = radio.credit_after(credit, action)
        tries += action[0] >= 0
        last_try[action[0] >= 0] = slot
    np.testing.assert_allclose(lasting_shares(radio, 5), (tries - 1) / last_try, rtol=2e-4)


def least_rate_of_patterns(p, q, slots, tries):
    """By listing every pattern of so many tries in a period, and multiplying the chains' matrices."""
    transitions = [np.array([[1 - up, up], [down, 1 - down]]) for down, up in zip(p, q)]
    rates = []
    for times in itertools.combinations(range(1, slots), tries - 1):
        for links in itertools.product(range(len(p)), repeat=tries):
            link_at = dict(zip((0, *times), links))
            factor = 1.0
            for link, transition in enumerate(transitions):
                steps = [transition * [1, link_at.get(slot) != link] for slot in range(slots)]
                factor *= np.abs(np.linalg.eigvals(np.linalg.multi_dot(steps))).max()
            rates.append(factor ** (1 / slots))
    return min(rates)


@pytest.mark.parametrize(("p", "q", "slots", "tries"), [([0.1], [0.3], 10, 3), ([0.1] * 2, [0.2] * 2, 5, 2)])
def test_a_budget_on_bursty_links_has_an_exact_test(p, q, slots, tries):
    test = judged([scalar(1.1)] * 2, TwoState(np.array([p, p]), np.array([q, q])), budget=tries / slots)
    assert test.exact
    np.testing.assert_allclose(test.reached, least_rate_of_patterns(p, q, slots, tries))


@pytest.mark.parametrize("seed", range(8))
def test_no_pattern_beats_the_lowest_rate(seed):
    p, q = np.random.default_rng(seed).uniform(0.02, 0.98, (2, 2))
    test = judged([scalar(1.1)], GilbertElliott(p, q), budget=3 / 7)
    assert test.lowest[0] <= least_rate_of_patterns(p, q, slots=7, tries=3) * (1 + 1e-9)
    assert test.reached[0] < 1.05 * test.lowest[0]


def test_a_shared_bursty_channel_is_undecided_only_where_others_could_scout():
    channel = GilbertElliott(0.1, 0.5)
    verdicts = [judged([scalar(a), scalar(0.5)], channel, budget=0.2).stable for a in (1.18, 1.22, 1.3)]
    assert verdicts == [True, None, False]
    assert judged([scalar(1.22)], channel, budget=0.2).stable is False
