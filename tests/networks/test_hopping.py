"""One radio that hops: the simulator, the policies, and TSCH slotframes."""

import itertools

import numpy as np
import pytest
from helpers import FIELD, SEEDS, grenoble, random_shared, scalar, with_radio
from hypothesis import given

import sensched
from sensched import Age, GilbertElliott, HiddenMarkov, InputError, Links, Radio, Scenario, Survey, Trace
from sensched.analysis.exact_costs import exact_schedule_cost
from sensched.analysis.periodic.slotframes import best_slotframe, equal_shares, usual_length
from sensched.analysis.scoring.evaluation import Plan, evaluate
from sensched.problem.parts.max_silence import silences
from sensched.problem.simulator import Simulator
from sensched.problem.slotframe import Slotframe
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.periodic import SlotframePolicy

SEQUENCE = [15, 25, 26, 20]
PLANTS = [scalar(1.1), scalar(0.9), scalar(0.5)]


def cost_of(scenario, slotframe):
    return exact_schedule_cost(scenario, SlotframePolicy(scenario.knowledge, slotframe))


def survey(success, names=("11", "12", "13")):
    nodes = tuple(str(10 + node) for node in range(success.shape[1]))
    return Survey(success, nodes, names)


@given(SEEDS)
def test_each_timeslot_uses_the_channel_of_its_absolute_slot_number(seed):
    rng = np.random.default_rng(seed)
    sequence = rng.integers(3, size=rng.integers(1, 6)).tolist()
    timeslots = int(rng.integers(2, 7))
    delay = int(rng.integers(3))
    radio = Radio(repeat=True, hopping=sequence, timeslots=timeslots, command_timeslots=1, delay=delay)
    outcomes = rng.random((30, 3)) < 0.5
    scenario = Scenario(PLANTS, Trace(outcomes, ("a", "b", "c")), radio)
    simulator = Simulator(scenario.knowledge, scenario.channels, rng)

    def channels(slot):
        return [sequence[(slot * timeslots + place) % len(sequence)] for place in range(1, timeslots)]

    for slot in range(12):
        assert simulator.observation.channels[0].tolist() == channels(slot + delay)
        simulator.step(rng.integers(3, size=(1, timeslots - 1)))
        assert simulator.observation.acks[0].tolist() == outcomes[slot, channels(slot)].tolist()


def test_channels_go_by_name_and_otherwise_by_position():
    channels = survey(np.full((3, 3, 3), 0.9))
    for hopping, positions in ([13, 11], (2, 0)), (["12"], (1,)), ([2, 0, 2], (2, 0, 2)):
        assert Scenario(PLANTS, channels, Radio(hopping=hopping)).knowledge.hops.sequence == positions


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"hopping": [11, 14]}, "names the channel 14, but the channels are 11, 12, 13"),
        ({"hopping": [0, 12]}, "all of them by name, or all by position"),
        ({"hopping": []}, "must be a list of channels"),
        ({"hopping": [1.5]}, "1.5 is neither"),
        ({"timeslots": 3}, "give radio.hopping too"),
        ({"hopping": [11], "timeslots": 2, "command_timeslots": 2}, "leaves no timeslot"),
        ({"hopping": [11], "timeslots": 4}, "choose fewer with radio.timeslots"),
        ({"delay": -1}, "radio.delay must be a whole number"),
        ({"command_loss": 1}, "must be below 1"),
        ({"hopping": [11], "timeslots": 1, "max_silence": 2}, "it takes 3 slots to call all 3 sensors"),
        ({"budget": 0.1, "max_silence": 9}, "must be at least 10"),
    ],
)
def test_settings_that_make_no_sense_are_refused(radio, message):
    with pytest.raises(InputError, match=message):
        Scenario(PLANTS, survey(np.full((3, 3, 3), 0.9)), Radio(**radio))


def test_a_policy_sends_its_urgent_sensor_in_the_timeslot_of_the_good_channel():
    # The good channel comes first in one slot, and second in the next.
    radio = Radio(hopping=[0, 1, 1, 0], timeslots=2)
    scenario = Scenario([Age(100), Age(1)], GilbertElliott.bernoulli([1, 0.5]), radio)
    estimate = evaluate(scenario, IndexPolicy(scenario.knowledge), Plan(16_000, 200))
    # The first sensor is always heard. The second's wait is geometric, with a mean of 1.
    assert estimate.mean - scenario.knowledge.floor == pytest.approx(1, rel=0.1)


def test_the_exact_cost_of_a_slotframe_by_hand():
    # The one cell sends in every slot, and takes the two channels in turn.
    radio = Radio(hopping=[0, 1], timeslots=3, repeat=True)
    scenario = Scenario([Age(1)], GilbertElliott.bernoulli([1, 0.5]), radio)
    slotframe = Slotframe(np.array([-1, 0, -1]), np.zeros(3, int), scenario.knowledge.hops)
    assert cost_of(scenario, slotframe) - scenario.knowledge.floor == pytest.approx(0.25)


@pytest.mark.parametrize(
    "channels",
    [
        GilbertElliott([0.1, 0.5, 0.3], [0.4, 0.5, 0.9]),
        Links.bernoulli([[0.9, 0.5, 0.7], [0.6, 0.7, 0.3], [0.4, 0.8, 0.5]]),
        HiddenMarkov([[[0.9, 0.1], [0.3, 0.7]]] * 3, [[0.1, 0.7]] * 3),
        sensched.Fading(np.full((3, 3, 2, 2), 0.5), [0.7, 0.1]),
    ],
    ids=lambda channels: type(channels).__name__,
)
def test_the_exact_cost_agrees_with_a_simulation_when_a_slot_uses_a_channel_twice(channels):
    radio = Radio(price=0.5, hopping=[0, 2, 1], timeslots=4, command_timeslots=1, command_loss=0.3)
    scenario = Scenario([Age(1), Age(2), Age(3)], channels, radio)
    slotframe = Slotframe(
        np.array([-1, 0, 0, 1, 2, 2, -1]), np.array([0, 1, 0, 2, 2, 1, 0]), scenario.knowledge.hops
    )
    estimate = evaluate(scenario, SlotframePolicy(scenario.knowledge, slotframe), Plan(64 * 840, 21))
    assert estimate.mean == pytest.approx(cost_of(scenario, slotframe), abs=2 * estimate.half_width)
    assert estimate.half_width < 0.02 * estimate.mean


@pytest.mark.slow
def test_the_search_finds_the_best_of_all_short_slotframes():
    channels = GilbertElliott([0.1, 0.3], [0.3, 0.6])
    scenario = Scenario(PLANTS[:2], channels, Radio(hopping=[0, 1], timeslots=2))
    hops = scenario.knowledge.hops
    costs = [
        cost_of(scenario, Slotframe(np.array([-1, *sensors]), np.array([0, 0, *offsets]), hops))
        for sensors in itertools.product(range(2), repeat=4)
        for offsets in itertools.product(range(2), repeat=3)
        if len(set(sensors)) == 2
    ]
    assert cost_of(scenario, best_slotframe(scenario, 5)) == pytest.approx(min(costs))


@pytest.mark.slow
def test_the_reference_survey():
    known = FIELD["survey_17"]
    scenario = with_radio(grenoble(None), hopping=SEQUENCE, timeslots=4)
    knowledge = scenario.knowledge
    in_turn = cost_of(scenario, equal_shares(knowledge, knowledge.hops, 101))
    assert in_turn == pytest.approx(known["hopping_equal_shares"], abs=1e-4)
    found = cost_of(scenario, best_slotframe(scenario, 101))
    assert found - known["floor"] <= 1.01 * (known["hopping_table"] - known["floor"])


def test_the_search_sees_only_the_training_rounds():
    success = np.random.default_rng(0).uniform(0.5, 1, (4, 3, 3))
    changed = np.concatenate([success[:2], success[2:, ::-1]])
    first, second = (
        best_slotframe(Scenario(PLANTS, survey(rounds), Radio(hopping=[11, 12, 13])), 11)
        for rounds in (success, changed)
    )
    assert (first.sensors == second.sensors).all()
    assert (first.offsets == second.offsets).all()


@pytest.mark.parametrize("processes", [[scalar(1.3), *[scalar(0.1)] * 3], [random_shared(0, sensors=4)]])
def test_every_sensor_has_a_cell_within_budget_and_silence(processes):
    radio = Radio(hopping=[0, 1], timeslots=2, budget=[0.6, 0.3, 0.3, 0.3], max_silence=7)
    scenario = Scenario(processes, GilbertElliott.bernoulli([0.9, 0.8]), radio)
    slotframe = best_slotframe(scenario, 23)
    table, _ = slotframe.in_slots()
    assert slotframe.sensors[0] == -1
    assert silences(table, 4).max() <= 7
    assert (np.bincount(slotframe.sensors + 1)[1:] <= [6, 3, 3, 3]).all()


def test_a_slotframe_without_room_for_all_is_refused():
    with pytest.raises(InputError, match="must be at least 7"):
        best_slotframe(with_radio("set_04", hopping=[0, 1, 2]), 6)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("seed", [0, 1])
def test_the_agent_that_hops_under_a_delay_can_be_saved(seed):
    scenario = with_radio("set_04", hopping=[0, 1, 2], timeslots=4, command_timeslots=1, delay=1)
    sensched.train(scenario, episodes=1, seed=seed, trial_slots=0, validation={"every": 0}).save(
        "scheduler.npz"
    )
    assert sensched.load_scheduler("scheduler.npz").channels == ["1", "2", "0"]


def test_the_usual_length_is_101_unless_another_fits_the_budget_better():
    for budget, length in (None, 101), (0.2, 105):
        knowledge = with_radio("set_04", hopping=[0, 1, 2, 1], timeslots=3, budget=budget).knowledge
        assert usual_length(knowledge, knowledge.hops) == length
