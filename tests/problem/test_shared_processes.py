import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import SEEDS, random_shared, scalar, textbook_update
from hypothesis import given

from sensched import (
    GilbertElliott,
    InputError,
    Loop,
    Radio,
    RemoteEstimator,
    Scenario,
    Sensor,
    SharedLoop,
    SharedProcess,
    load_scenario,
    read_processes,
    save_scenario,
)
from sensched.deploy.signals import simulate_signals
from sensched.problem.simulator import Simulator
from sensched.problem.variance_reductions import VarianceReductions

CHANNELS = GilbertElliott([0.3, 0.2], [0.7, 0.8])


def simulator_of(scenario, seed=0):
    return Simulator(scenario.knowledge, scenario.channels, np.random.default_rng(seed), 1)


@given(SEEDS)
def test_the_costs_are_those_of_a_textbook_filter_beside_an_ordinary_process(seed):
    shared = random_shared(seed, radius=1.1)
    ordinary = scalar(1.2)
    simulator = simulator_of(Scenario([ordinary, shared], CHANNELS), seed)
    rng = np.random.default_rng(seed)
    own, joint = ordinary.posterior, shared.posterior
    for _ in range(12):
        action = rng.permutation(4)[None, :2]
        [costs] = simulator.step(action)
        heard = action[simulator.observation.acks]
        own = ordinary.posterior if 0 in heard else 1.44 * own + 1
        prior = shared.A @ joint @ shared.A.T + shared.W
        joint = textbook_update(prior, [shared.sensors[sensor - 1] for sensor in heard if sensor])
        assert costs == pytest.approx([np.trace(own), np.trace(joint)], rel=1e-6)


def test_a_second_copy_of_a_packet_tells_nothing_new():
    process = SharedProcess(1, 1, [Sensor(1, 1), Sensor(1, 1)])
    simulator = simulator_of(Scenario(process, GilbertElliott([0, 0], [1, 1]), Radio(repeat=True)))
    for _ in range(40):
        costs = simulator.step(np.array([[0, 0]]))
    assert costs.item() == pytest.approx((5**0.5 - 1) / 2)


@given(SEEDS)
def test_the_reductions_are_those_of_a_textbook_update(seed):
    process = random_shared(seed)
    filters = Scenario(process, CHANNELS).knowledge.filters
    prior = process.prior + np.eye(3)
    weight = process.W + np.eye(3)
    reductions = VarianceReductions(filters, prior[None, None], weight[None])
    reductions.expect(np.array([0]), np.array([0.6]))
    expected = 0.4 * prior + 0.6 * textbook_update(prior, process.sensors[:1])
    direct = [np.trace(weight @ (expected - textbook_update(expected, [one]))) for one in process.sensors]
    assert reductions.by_sensor()[0][0] == pytest.approx(direct, rel=1e-6)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("control", [False, True])
def test_the_signals_cost_what_the_covariances_say(control):
    sensors = [Sensor([1, 0], 1, offset=20, scale=3), Sensor([[0, 1], [1, 1]], 0.5)]
    plant = ([[1.05, 0.2], [0, 0.7]], 1, sensors)
    process = SharedLoop(*plant, B=[[1], [1]], Q=1, R=1) if control else SharedProcess(*plant)
    simulator = simulator_of(Scenario(process, GilbertElliott(0.3, 0.7)))
    costs, delivered = [], []
    for sensor in itertools.islice(itertools.cycle([0, 0, 1]), 5000):
        costs.append(simulator.step(np.array([[sensor]])).item())
        delivered.append(simulator.observation.holding_times[0] == 0)
    signals = simulate_signals(process, np.array(delivered), np.random.default_rng(0))
    assert signals.cost.mean() == pytest.approx(np.mean(costs), rel=0.07)


def test_the_estimator_numbers_the_sensors_through_the_processes():
    shared = SharedProcess(0, 1, [Sensor(1, 1), Sensor(1, 3)])
    gateway = RemoteEstimator([shared, scalar(0.5)])
    # The prior has variance 1, so the three precisions are 1, 1 and 1/3.
    estimates = gateway.update({0: 7, 1: 14, 2: -1})
    assert np.concatenate(estimates) == pytest.approx([(7 + 14 / 3) / (7 / 3), -1])
    with pytest.raises(InputError, match="sensors are 0 to 2"):
        gateway.update({3: 0})


def test_an_unstable_mode_that_no_sensor_sees_is_refused_by_name():
    with pytest.raises(InputError, match=r"tank.*1\.3"):
        SharedProcess(np.diag([0.5, 1.3]), 1, [Sensor([1, 0], 1), Sensor([2, 0], 1)], name="tank")


def test_a_mode_need_only_be_seen_by_one_sensor():
    process = SharedProcess(np.diag([1.3, 1.2]), 1, [Sensor([1, 0], 1), Sensor([0, 1], 1)])
    assert process.floor == pytest.approx(scalar(1.3).floor + scalar(1.2).floor)


def plant_file(**plant):
    Path("plant.json").write_text(
        json.dumps({"A": [[0.9, 0.1], [0, 0.8]], "W": 1, "time": "discrete"} | plant)
    )
    return "plant.json"


def test_listed_sensors_and_split_rows_are_the_same_process():
    [listed] = read_processes(plant_file(sensors=[{"C": [1, 0], "V": 2, "name": "a"}, {"C": [1, 1], "V": 3}]))
    [split] = read_processes(plant_file(C=[[1, 0], [1, 1]], V=[[2, 0], [0, 3]]), split="rows")
    assert listed.sensor_names == ["a", ""]
    assert split.sensor_count == 2
    assert listed.posterior == pytest.approx(split.posterior)


@pytest.mark.parametrize(
    ("plant", "settings", "message"),
    [
        ({"C": [[1, 0], [1, 1]], "V": [[2, 1], [1, 3]]}, {"split": "rows"}, "V ties the noises"),
        ({"C": [1, 0], "sensors": [{"C": [1, 0], "V": 1}]}, {}, "both C and a list"),
        ({"sensors": [{"C": [1, 0], "V": 1}, {"C": [1], "V": 1, "name": "b"}]}, {}, "sensor b.*C"),
        ({"sensors": [{"C": [1, 0]}]}, {}, "no noise covariance V"),
        ({"sensors": 2 * [{"C": [1, 0], "V": 1}]}, {"sends": "estimates"}, "measurements"),
    ],
)
def test_a_wrong_list_of_sensors_is_refused(plant, settings, message):
    with pytest.raises(InputError, match=message):
        read_processes(plant_file(**plant), **settings)


def test_a_mixed_scenario_is_saved_whole():
    sensors = [Sensor(1, 1, "a", offset=5, scale=2), Sensor(2, 1, "b")]
    loop = SharedLoop(1.1, 1, sensors, "tank", 3, B=1, Q=2, R=1)
    scenario = Scenario([loop, random_shared(0), scalar(0.5, name="c")], CHANNELS)
    save_scenario(scenario, "scenario.json")
    again = load_scenario("scenario.json")
    assert isinstance(again.processes[0], Loop)
    assert again.knowledge.names == ["a", "b", "sensor 2", "sensor 3", "sensor 4", "c"]
    assert again.knowledge.floors == pytest.approx(scenario.knowledge.floors)
    assert again.processes[0].sensors[0].offset == 5
