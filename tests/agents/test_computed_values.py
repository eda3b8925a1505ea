"""What the matching agent computes, against answers that were found another way."""

import functools
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, scalar
from hypothesis import given, settings
from hypothesis import strategies as st
from odd_problems import draw
from odd_solver import solve
from odd_solver_gap import gap

import sensched
from sensched import Age, Knowledge, Observation, Radio, load_scenario
from sensched.agents.matching.delivery_values import HoldingTimeValues
from sensched.agents.matching.own_problem import Options, OwnProblem
from sensched.agents.matching.policy import MatchingPolicy
from sensched.agents.trained_policy import Mechanisms
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.log_table import on_grid
from sensched.scheduling.whittle import solve_separately
from sensched.storage.scheduler_file import load_policy

HARD = ROOT / "tests" / "hard"


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.floats(0.3, 1), st.floats(0, 300), st.sampled_from([Age(), Age(power=2), scalar(0.9), scalar(1.05)])
)
def test_the_closed_form_is_what_value_iteration_finds(success, price, process):
    knowledge = Knowledge([process], 1, radio=Radio(price=price))
    costs = knowledge.costs.up_to(200)[0]
    values = np.zeros(200)
    # At a high price a cycle takes some 40 slots, and value iteration settles slowly.
    for _ in range(5000):
        lost = np.append((costs + values)[1:], costs[-1] + values[-1])
        gains = lost - costs[0] - values[0]
        best = lost - np.maximum(success * gains - price, 0)
        average = best[0] - values[0]
        values = (values + best - best[0]) / 2
    solution = solve_separately(knowledge, success)
    assert np.exp(solution.log_averages[0]) == pytest.approx(average - costs[0], rel=1e-3, abs=1e-6)
    np.testing.assert_allclose(np.exp(solution.delivery_values.values[0, :20]), gains[:20], rtol=1e-3)


def test_the_congestion_price_makes_equal_sensors_take_turns():
    # 13 sensors on 3 sure channels wait for 3 or 4 slots, which tie at the price 1 + 2 + 3 + 4.
    solution = solve_separately(Knowledge([Age()] * 13, 3), 1.0)
    assert np.exp(solution.log_congestion) == pytest.approx(10)


@pytest.mark.parametrize("radio", [Radio(), Radio(price=1.5, repeat=True)])
def test_the_lookahead_is_a_search_of_all_paths(radio):
    knowledge = Knowledge([scalar(1.1), scalar(1.0, 3), scalar(0.9, 6)], 2, radio=radio)
    excess = on_grid(knowledge, knowledge.grid.log_excess)
    chances = np.array([0.8, 0.55])
    forecast = {
        "mean": np.zeros((2, 4, 1, 2)) + chances,
        "evidence": np.array([0, 0, 0, 0, -99.0])[:, None, None] + 0 * chances,
    }
    mechanisms = Mechanisms(across_gaps=False, lookahead_work=1400, lookahead_trust=1)
    policy = MatchingPolicy(knowledge, HoldingTimeValues(excess, excess, excess), forecast, mechanisms)
    actions = radio.list_actions(3, 2)
    assert policy.lookahead.depth > 1

    def means(holding_times, slots):
        """Each action's cost over so many slots, and one more in which nobody sends."""
        totals = (radio.price or 0) * (actions >= 0).sum(1).astype(float)
        for (row, action), acks in itertools.product(enumerate(actions), np.ndindex(2, 2)):
            later = holding_times + 1
            later[[sensor for sensor, ack in zip(action, acks) if ack and sensor >= 0]] = 0
            value = knowledge.costs(later).sum() + (least(tuple(later), slots - 1) if slots > 1 else 0)
            totals[row] += np.where(acks, chances, 1 - chances).prod() * value
        return totals

    @functools.cache
    def least(holding_times, slots):
        return means(np.array(holding_times), slots).min()

    states = np.array([[0, 0, 0], [1, 0, 2], [3, 1, 0], [0, 2, 1]])
    policy.reset(len(states), np.random.default_rng(0))
    for state, action in zip(states, policy.act(Observation(states, np.ones((len(states), 2), bool)))):
        totals = means(state, policy.lookahead.depth + 1)
        assert totals[actions.tolist().index(action.tolist())] == pytest.approx(totals.min())


def trained_file(scenario, tmp_path):
    trained = sensched.train(
        scenario, episodes=3, episode_slots=500, sounding_slots=1000, validation={"every": 0}
    )
    trained.save(tmp_path / "scheduler.npz")
    return load_policy(tmp_path / "scheduler.npz")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["budget_step_2x2", "budget_bad_2x2", "blinks_2x1_age"])
def test_the_agent_is_near_the_optimum_of_a_hard_problem(name, tmp_path):
    scenario = load_scenario(HARD / f"{name}.json")
    solved = solve(scenario)
    assert solved.excess == pytest.approx(
        json.loads((HARD / "optimal_excess.json").read_text())[name], rel=1e-3
    )
    share, _ = gap(solved, trained_file(scenario, tmp_path), slots=8000, warmup=500)
    assert share < 0.02


@pytest.mark.slow_but_first
@pytest.mark.parametrize("seed", [1001, 1002])
def test_and_of_an_odd_one(seed, tmp_path):
    problem = draw(seed)
    assert gap(problem.solved, trained_file(problem.scenario, tmp_path), slots=4000, warmup=100)[0] < 0.02


@pytest.mark.slow
def test_after_a_long_wait_a_dear_packet_is_not_retried_while_its_link_is_down(tmp_path):
    scenario = sensched.Scenario([Age(1, 0, 1.04)], sensched.GilbertElliott(0.25, 0.25), Radio(price=10_000))
    assert gap(solve(scenario), trained_file(scenario, tmp_path), slots=16_000, warmup=100)[0] < 0.025


@pytest.mark.parametrize("deadline", [200, 600, 3000])
def test_a_sensor_starts_in_time_for_a_late_deadline(deadline):
    late = Age.from_function(lambda age: 100 * (age > deadline))
    waits = np.arange(deadline)
    # A cycle has 1 / 0.3 tries at the price 10, and is late if all before the deadline are lost.
    averages = (10 + 100 * 0.7 ** (deadline - waits)) / (0.3 * waits + 1)
    assert solve_separately(Knowledge([late], 1, radio=Radio(price=10)), 0.3).waits == averages.argmin()


@pytest.mark.slow
def test_a_sensor_with_three_tries_before_its_deadline_makes_them_all(tmp_path):
    channel = sensched.GilbertElliott.bernoulli([0.5])
    scenario = sensched.Scenario([lambda age: 100 * (age > 300)], channel, Radio(budget=0.01))
    solved = solve(scenario)
    assert solved.excess == pytest.approx(100 / 2**3, rel=1e-4)
    policy = sensched.train(scenario, episodes=1, episode_slots=8, validation={"every": 0}).policy
    assert gap(solved, policy, slots=16_000, warmup=100)[0] < 0.01


def test_the_index_policy_keeps_a_deadline_under_a_budget():
    scenario = load_scenario(HARD / "budget_step_2x2.json")
    assert gap(solve(scenario), IndexPolicy(scenario.knowledge), slots=16_000)[0] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("slots", "gives_way"), [(300, True), (0, False)])
def test_delivery_values_that_fall_into_a_poor_cycle_give_way_to_the_index(slots, gives_way, capsys):
    sensched.train("three_loops", trial_slots=slots, validation={"every": 0}).save("s.npz")
    score = sensched.evaluate(
        load_scenario("three_loops"), load_policy(Path("s.npz")), sensched.Plan(11_200, 100)
    )
    # The published best cycle costs 380.5, and the next best of at most seven slots 385.4.
    assert (score.mean < 381) == gives_way
    assert ("Whittle index beat" in capsys.readouterr().err) == gives_way


def test_a_file_holds_the_settings_of_the_mechanisms(tmp_path):
    sensched.train("tiny_2x1", episodes=1, episode_slots=8, index_wait=None, lookahead=False).save("s.npz")
    policy = load_policy(Path("s.npz"))
    assert (policy.mechanisms, policy.lookahead) == (Mechanisms(index_wait=None, lookahead=False), None)


@pytest.mark.slow
def test_an_earlier_run_resumes_from_python_with_its_own_agent():
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format_3" / "matching", Path("run"))
    settings = {"hidden": [8], "episode_slots": 40, "baselines": [], "evaluation": {"slots": 32}}
    trained = sensched.train(folder / "scenario.json", episodes=3, folder=folder, resume=True, **settings)
    assert (len(trained.history), trained.policy.stored().kind) == (3, "matching")
    with pytest.raises(sensched.InputError, match="keeps its agent"):
        sensched.train(folder / "scenario.json", folder=folder, resume=True, index_wait=5, **settings)


def test_an_own_problem_without_levels_has_the_computed_values():
    knowledge = Knowledge([Age()], 1, radio=Radio(price=500))
    solution = solve_separately(knowledge, 0.9)
    problem = OwnProblem(knowledge, solution, 0, delivery_slots=1 / 0.9)
    fees = np.array([[0, 0], [1, 1]]) * problem.scaled(np.log(500))
    chances = np.array([[0, 1], [0.9, 0.1]])[..., None].repeat(2, 2)
    values = problem.values(Options(fees, chances, np.zeros_like(chances)))[:, 0]
    gains = problem.excess[:40] + values[1:41] - values[0]
    np.testing.assert_allclose(gains, problem.scaled(solution.delivery_values.values[0, :40]), rtol=0.01)
