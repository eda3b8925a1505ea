"""The sentence that says what to deploy, and the bounds and costs behind it."""

import numpy as np
import pytest
from helpers import scalar, with_radio

import sensched
from sensched import GilbertElliott, InputError, Radio, Scenario, Survey
from sensched.analysis.scoring.comparison import recommendation
from sensched.analysis.scoring.results import Score
from sensched.scheduling.baselines.blind import RoundRobin
from sensched.scheduling.baselines.index import IndexPolicy

pytestmark = pytest.mark.usefixtures("short_tables")


def score(cost, diverges=False, rare_bursts=False, **more):
    return Score(cost, 0.1, cost, None, 0.0, 0.1, None, diverges, rare_bursts, **more)


def compared(scenario, agent=IndexPolicy, baselines="periodic"):
    policies = {"agent": agent(scenario.knowledge)}
    return sensched.compare(scenario, policies, slots=3200, warmup=10, baselines=baselines)


@pytest.mark.parametrize(
    ("agent", "table_diverges", "sentence"),
    [
        (score(9), False, "Deploy the agent, provided that no command is lost: it costs 9, against 10"),
        (score(9.95), False, "Deploy the table `periodic`: the agent is not shown to be cheaper"),
        (score(11), False, "Deploy the table `periodic`: it costs 10, against 11"),
        (score(9, diverges=True), False, "Deploy the table `periodic`: the agent diverges"),
        (score(11), True, "Deploy the agent"),
        (score(11, rare_bursts=True), True, "Deploy neither yet"),
        (score(11, diverges=True), True, "Deploy neither:"),
    ],
)
def test_the_sentence(agent, table_diverges, sentence):
    scores = {"agent": agent, "periodic": score(10, table_diverges, table=[[0]])}
    assert recommendation(scores, Radio(delay=1)).startswith(sentence)


def test_an_agent_that_lost_commands_doom_diverges_beside_a_schedule_that_does_not():
    scenario = Scenario([scalar(2.0)], GilbertElliott.bernoulli([0.8]), Radio(command_loss=0.1))
    scores = compared(scenario)
    assert (scores["agent"]["diverges"], scores["periodic"]["diverges"]) == (True, False)
    assert scores.results["notes"][-1] == "Deploy the table `periodic`: the agent diverges."


def test_a_users_poor_schedule_hides_neither_the_best_one_nor_its_bound():
    scenario = with_radio("links_3x2", delay=1, command_loss=0.1)
    scores = compared(scenario, baselines={"periodic": {"table": [[0, 1], [2, 0], [1, 2]]}})
    assert scores.results["lower_bound"] <= scores["periodic_searched"]["exact_cost"] + 1e-9
    assert scores.results["notes"][-1].startswith("Deploy the table `periodic_searched`")


def test_a_schedule_that_leaves_sensors_out_gets_the_warning_too(caplog):
    plants = [scalar(1.3), scalar(1.2), scalar(0.1)]
    compared(Scenario(plants, GilbertElliott.bernoulli([0.9]), Radio(delay=1)), RoundRobin)
    assert "periodic never calls 1 of the 3 sensors" in caplog.text


def test_a_cost_that_cannot_settle_within_a_round_is_not_called_exact():
    success = np.full((4, 2, 2), 0.9)
    success[-1, 0] = 0
    survey = Survey(success, ("1", "2"), ("a", "b"), slots_per_round=300)
    for pole, is_exact in (0.5, True), (0.999, False):
        scenario = Scenario([scalar(pole), scalar(0.5)], survey, Radio(hopping=[0, 1], timeslots=1))
        table = compared(scenario, baselines={"periodic": {"slotframe": 5}})["periodic"]
        assert table["exact_cost"] == (pytest.approx(table["average_cost"], rel=0.01) if is_exact else None)


def test_a_dqn_can_be_scored_under_another_delay_but_not_under_other_hops():
    trained_on = with_radio("tiny_2x1", delay=1, max_silence=5)
    policy = sensched.train(trained_on, "dqn", 1, episode_slots=4, hidden=[4], validation={"every": 0}).policy
    for radio in ({}, {"delay": 3}):
        scores = sensched.compare(with_radio("tiny_2x1", **radio), {"dqn": policy}, slots=32, baselines=[])
        assert scores["dqn"]["transmissions"] == 1
    with pytest.raises(InputError, match=r"another radio\.hopping"):
        sensched.compare(with_radio("tiny_2x1", hopping=[0]), {"dqn": policy})


def test_a_schedule_that_never_calls_a_random_walk_diverges_on_a_log_too():
    log = sensched.Trace(np.ones((100, 1), bool), ("a",))
    scores = sensched.compare(
        Scenario([scalar(0.5), scalar(1.0)], log), slots=32, baselines={"periodic": {"table": [0]}}
    )
    assert scores["periodic"]["diverges"]
