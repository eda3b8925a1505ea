"""The independent solver, its measure of a gap, and the generator of odd problems, all in scripts/."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from odd_problems import KINDS, draw, odd_problem
from odd_solver import solve
from odd_solver_chain import Limits
from odd_solver_gap import gap
from odd_solver_model import Unsolved

from sensched import Age, GilbertElliott, Policy, Process, Radio, Scenario, load_scenario
from sensched.storage.scenario_file import scenario_digest

HARD = Path(__file__).parent / "hard"
OPTIMAL_EXCESS = json.loads((HARD / "optimal_excess.json").read_text())
SLOWER = ("budget_bad_2x2", "repeat_bad_3x2")
# These are quick to draw.
SEEDS = (1001, 1002, 1003, 1011, 1012, 1016, 1029, 1031, 1036)


class SendFrom(Policy):
    """The only sensor sends once its holding time has reached `threshold`."""

    def __init__(self, threshold):
        self.threshold = threshold

    def act(self, observation):
        return np.where(observation.holding_times >= self.threshold, 0, -1)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", [name for name in OPTIMAL_EXCESS if name not in SLOWER])
def test_the_solver_finds_the_known_optimum(name):
    solved = solve(load_scenario(HARD / f"{name}.json"))
    assert solved.excess == pytest.approx(OPTIMAL_EXCESS[name], rel=1e-3)


def test_a_distant_deadline_is_not_hidden_by_a_cap():
    # One packet in 200 slots is cheaper than missing the deadline.
    scenario = Scenario([lambda age: 10.0 * (age > 200)], GilbertElliott.bernoulli([1]), Radio(price=50))
    assert solve(scenario).excess == pytest.approx(50 / 200, rel=1e-4)


def test_the_solver_gives_up_aloud():
    with pytest.raises(Unsolved, match="more than 100 states"):
        solve(load_scenario(HARD / "bad_2x1.json"), Limits(states=100))


def test_the_gap_of_sending_always_on_a_bursty_channel():
    p = 0.1
    q = 0.2
    solved = solve(Scenario([Age()], GilbertElliott(p, q), Radio(price=5)))
    # The share p / (p + q) of the slots lie in an outage, which has lasted 1 / q slots on average.
    excess = 5 + p / (p + q) / q
    share, half_width = gap(pickle.loads(pickle.dumps(solved)), SendFrom(0), slots=8000, warmup=100)
    assert share == pytest.approx(excess / solved.excess - 1, abs=2 * half_width)
    assert half_width < 0.05 * share


def test_a_policy_that_never_sends_shows_its_whole_gap():
    plant = Process(0.99, 1, 1, 1)
    solved = solve(Scenario([plant], GilbertElliott.bernoulli([0.9]), Radio(price=3)))
    excess = 1 / (1 - 0.99**2) - plant.floor
    share, _ = gap(solved, SendFrom(np.inf), slots=160)
    assert share == pytest.approx(excess / solved.excess - 1, rel=1e-6)


def test_a_seed_fixes_its_problem():
    first, again, other = (scenario_digest(odd_problem(seed)) for seed in (1001, 1001, 1012))
    assert first == again != other


def test_the_generator_covers_its_kinds():
    assert frozenset().union(*(draw(seed).kinds for seed in SEEDS)) == KINDS
