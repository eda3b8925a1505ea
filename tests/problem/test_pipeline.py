"""A slot's parts, and what follows from their arrays."""

import copy

import numpy as np
import pytest
from helpers import scalar
from hypothesis import given
from hypothesis import strategies as st

import sensched
from sensched import Age, GilbertElliott, Process, Radio, Scenario
from sensched.agents.dqn.encoding import Encoding
from sensched.gym.environment import SchedulingEnv
from sensched.problem import knowledge, medium, observation
from sensched.problem.parts.protocol import Part
from sensched.problem.simulator import Simulator


def simulator_of(scenario, rollouts=1, seed=0):
    return Simulator(scenario.knowledge, scenario.channels, np.random.default_rng(seed), rollouts)


class Clock(Part):
    arrays = ("slots",)

    @classmethod
    def of(cls, knowledge):
        return cls()

    def start(self, rollouts):
        return {"slots": np.zeros((rollouts, 1))}

    def advance(self, state, outcome):
        return {"slots": state["slots"] + 1}

    def features(self, observation, scaled):
        return [observation.slots]


def test_a_new_part_reaches_the_observation_the_network_gymnasium_and_a_checkpoint(monkeypatch):
    monkeypatch.setattr(knowledge, "PARTS", (*knowledge.PARTS, Clock))
    monkeypatch.setitem(observation.ABSENT, "slots", None)
    scenario = Scenario([Age(1), Age(2)], GilbertElliott(0, 1))
    simulator = simulator_of(scenario)
    for _ in range(3):
        simulator.step(np.array([[0]]))
    resumed = simulator_of(scenario)
    resumed.load_state_dict(simulator.state_dict())
    assert resumed.observation.slots.tolist() == [[3]]
    encoding = Encoding(scenario.knowledge, augmented=False, normalise=False, episode_slots=10)
    assert encoding.states(resumed.observation).tolist() == [[0, 3, 1, 3]]
    env = SchedulingEnv(scenario, augmented=False)
    env.reset(seed=0)
    assert env.observation_space.shape == (4,)
    assert env.step(1)[0].tolist() == [1, 0, 1, 1]


def test_the_papers_problem_has_one_part():
    assert len(sensched.load_scenario("set_04").knowledge.pipeline.parts) == 1


@given(st.integers(0, 2**32 - 1))
def test_any_actions_keep_all_rules_together_and_change_no_earlier_state(seed):
    rng = np.random.default_rng(seed)
    delay = int(rng.integers(3))
    radio = Radio(budget=0.4, max_silence=6, delay=delay, hopping=[0, 1, 1], command_loss=0.1)
    processes = [Process(1.1, 1, 1, 1, sends="measurements"), scalar(0.9), scalar(1)]
    simulator = simulator_of(Scenario(processes, GilbertElliott([0.2, 0.3], [0.8, 0.6]), radio), seed=seed)
    called = []
    for _ in range(40 + delay):
        before = simulator.state
        kept = copy.deepcopy(before)
        simulator.step(radio.random_action(3, 2, rng))
        assert all(np.array_equal(before[name], kept[name]) for name in kept)
        called.append(np.isin(range(3), simulator.sent))
    called = np.array(called[delay:])
    assert (called.cumsum(0) <= 1 + 0.4 * np.arange(40)[:, None] + 1e-9).all()
    assert np.lib.stride_tricks.sliding_window_view(called, 6, axis=0).any(2).all()


def test_an_outcome_tells_lost_packets_from_those_that_were_never_sent():
    scenario = Scenario([Age(1)] * 4, GilbertElliott.bernoulli([1, 0, 1, 1]), Radio(price=0))
    simulator = simulator_of(scenario)
    simulator.step(np.array([[0, 1, 2, -1]]), ready=np.array([[True, True, False, True]]))
    assert simulator.outcome.arrived.tolist() == [[True, False, False, False]]
    assert simulator.outcome.lost.tolist() == [[False, True, False, False]]
    assert simulator.outcome.sent.tolist() == [[True, True, False, False]]


class Batteries(sensched.Channels):
    """Each packet takes a unit of its sensor's charge, which comes back at random."""

    count = 1
    sensors = 3
    sees_idle = True

    def start(self, rollouts, rng, previous):
        return np.ones((rollouts, 3), int), np.ones((rollouts, 1), bool)

    def step(self, charge, action, rng):
        spends = (action == np.arange(3)) & (charge > 0)
        return np.minimum(charge - spends + (rng.random(charge.shape) < 0.2), 2), spends.any(1, keepdims=True)


def mean_waits(model, **radio):
    """Of three sensors that are called in turn, with an idle slot after each call."""
    simulator = simulator_of(Scenario([Age(1)] * 3, model, Radio(price=0, **radio)), rollouts=2000)
    waits = []
    for slot in range(180):
        simulator.step(np.full((2000, 1), -1 if slot % 2 else slot // 2 % 3))
        waits.append(simulator.observation.holding_times)
    return np.mean(waits[60:], axis=(0, 1))


@pytest.mark.parametrize("radio", [{}, {"command_loss": 0.3}, {"hopping": [0]}])
def test_identical_sensors_fare_alike_on_a_model_that_sees_idle_channels(radio, caplog):
    waits = mean_waits(Batteries(), **radio)
    assert waits == pytest.approx(np.full(3, waits.mean()), rel=0.03)
    assert not caplog.text


def test_such_a_model_is_refused_a_second_packet_on_a_channel_in_one_slot():
    with pytest.raises(sensched.InputError, match="would miss a second packet"):
        Scenario([Age(1)] * 3, Batteries(), Radio(hopping=[0], timeslots=2))


def test_a_missed_command_costs_no_charge():
    scenario = Scenario([Age(1)] * 3, Batteries(), Radio(command_loss=0.5))
    simulator = simulator_of(scenario, rollouts=200)
    simulator.step(np.zeros((200, 1), int))
    missed = ~simulator.outcome.sent[:, 0]
    assert 70 < missed.sum() < 130
    assert (simulator.state_dict()["channels"][missed, 0] >= 1).all()


def test_any_other_model_is_given_sensor_0_and_is_told_so_once(caplog):
    medium._warn_of_idle_channels.cache_clear()
    model = Batteries()
    model.sees_idle = None
    first, *others = mean_waits(model)
    assert first > 1.2 * max(others)
    mean_waits(model)
    assert caplog.text.count("Batteries is given a sensor even where nobody sends") == 1
