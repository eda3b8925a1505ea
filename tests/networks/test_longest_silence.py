"""`radio.max_silence`, and the warning that names it."""

import math

import numpy as np
import pytest
from helpers import SEEDS, random_shared, scalar, with_radio
from hypothesis import given

import sensched
from sensched import Age, GilbertElliott, InputError, Radio, Scenario
from sensched.analysis.open_loop import schedule_cost
from sensched.analysis.periodic.search import best_schedule
from sensched.problem.channels.protocol import Layout
from sensched.problem.parts.max_silence import silences
from sensched.problem.simulator import Simulator
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.rollouts import play

# Nobody would call the last two.
UNEQUAL = Scenario([scalar(1.3), scalar(1.2), scalar(0.1), scalar(0.1)], GilbertElliott.bernoulli([0.9]))


@given(SEEDS)
def test_no_policy_can_break_the_limit_or_the_budget(seed):
    rng = np.random.default_rng(seed)
    sensors = int(rng.integers(3, 9))
    channels = int(rng.integers(1, 4))
    budget = rng.choice([None, 0.25])
    limit = math.ceil(sensors / channels) + int(rng.integers(3)) + (3 if budget else 0)
    radio = Radio(budget=budget, repeat=bool(rng.integers(2)), delay=int(rng.integers(3)), max_silence=limit)
    scenario = Scenario([Age(1)] * sensors, GilbertElliott.bernoulli([0.5] * channels), radio)
    simulator = Simulator(scenario.knowledge, scenario.channels, rng)
    sent = []
    for _ in range(60):
        # It favours the first few sensors.
        simulator.step(radio.random_action(3, channels, rng))
        assert radio.allows(simulator.sent, sensors)
        assert budget is None or simulator.state["credit"].min() > 0
        sent.append(simulator.sent[0])
    for start in range(radio.delay, len(sent) - limit):
        assert set(range(sensors)) <= set(np.ravel(sent[start : start + limit]))


def test_it_costs_little_and_any_one_dead_sensor_is_listed():
    scenario = with_radio("set_04", max_silence=100)
    policy = IndexPolicy(scenario.knowledge)
    # Sensor k is dead in rollout k, and none in the last.
    alive = ~np.eye(7, 6, dtype=bool)
    for _ in play(scenario, policy, Layout(scenario.channels, 7, 0, 800), 0, ready=lambda slot: alive):
        pass
    assert (policy.dispatcher.detector.failed == ~alive).all()
    costs = [
        sensched.compare(one, baselines="index", slots=16_000, warmup=100)["index"]["average_cost"]
        for one in (scenario, with_radio(scenario))
    ]
    assert costs[1] < costs[0] < 1.01 * costs[1]


@pytest.mark.parametrize(("limit", "length"), [(4, None), (5, 14), (40, None), (40, 80)])
def test_a_table_keeps_the_limit(limit, length):
    table = best_schedule(with_radio(UNEQUAL, max_silence=limit), length)
    assert silences(table, 4).max() <= limit
    assert length in (None, len(table))


@pytest.mark.slow
def test_a_long_limit_takes_one_cell_for_each_sensor_that_the_best_table_leaves_out():
    tables = [best_schedule(with_radio(UNEQUAL, max_silence=limit)) for limit in (None, 400)]
    free, limited = (schedule_cost(UNEQUAL.processes, UNEQUAL.channels.chains(), table) for table in tables)
    assert np.bincount(tables[1].ravel())[2:].tolist() == [1, 1]
    assert free < limited < 1.01 * free


@pytest.mark.slow
def test_a_table_for_a_shared_process_keeps_the_limit():
    scenario = Scenario([random_shared(3, sensors=4)], UNEQUAL.channels, Radio(max_silence=6))
    assert silences(best_schedule(scenario, 12), 4).max() <= 6


def test_a_users_table_that_breaks_it_is_refused():
    knowledge = with_radio(UNEQUAL, max_silence=4).knowledge
    with pytest.raises(InputError, match="lets sensor 1 wait 5 slots"):
        Periodic(knowledge, np.array([[0], [1], [2], [3], [0]]))
    with pytest.raises(InputError, match="never calls sensor 3"):
        Periodic(knowledge, np.array([[0], [1], [2]]))


def test_without_it_a_run_warns_of_sensors_that_are_never_called(caplog):
    for limit, warns in (50, False), (None, True):
        scenario = with_radio(UNEQUAL, max_silence=limit)
        sensched.compare(
            scenario, {"mine": IndexPolicy(scenario.knowledge)}, slots=3200, warmup=0, baselines=[]
        )
        assert ("mine never calls 2 of the 4 sensors" in caplog.text) == warns
    assert "sensor 2, sensor 3. radio.max_silence" in caplog.text
