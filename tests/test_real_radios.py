"""The gateway with links of their own, budgets, and sensors that die."""

import numpy as np
import pytest
from helpers import EXTENDED, REFERENCE, config, scalar, with_radio

import sensched
from sensched import Links, Plan, Scenario, Scheduler, analyze, compare, evaluate, load_scenario
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.baselines.myopic import LongestWait, Myopic
from sensched.scheduling.rollouts import play
from sensched.tasks.building.assembly import build_scenario

LINKS = ("channel=frozen", "system.name=links_4x2")


def drive(scheduler, slots, arrives):
    """The senders of each slot. `arrives` says of a sensor whether its packet does."""
    sent = []
    for _ in range(slots):
        sent.append(scheduler.schedule(np.zeros((6, 3), int) if scheduler.knowledge.levels else None))
        scheduler.observe([one is not None and arrives(one) for one in sent[-1]])
    return sent


@pytest.mark.slow_but_first
@pytest.mark.parametrize("overrides", [("channel=frozen",), ("channel=fading",), ("channel=links",)])
def test_a_dead_sensor_is_noticed_spared_and_served_again(trained, overrides):
    scheduler, rng, dead = Scheduler(trained(*overrides)), np.random.default_rng(0), 3
    drive(scheduler, 500, lambda one: one != dead and rng.random() < 0.7)
    scheduler.save_state("state.npz")
    (scheduler := Scheduler(trained(*overrides))).restore_state("state.npz")
    assert scheduler.silent == [dead]
    probes = sum(
        dead in row for row in drive(scheduler, 1000, lambda one: one != dead and rng.random() < 0.7)
    )
    assert 10 < probes < 80
    drive(scheduler, 200, lambda one: rng.random() < 0.7)
    assert scheduler.silent == [] and scheduler.holding_times[dead] < 10


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "overrides", [("channel=frozen",), ("channel=links",), ("channel=frozen", "agent=dqn_small")]
)
def test_an_outage_of_all_channels_marks_nobody(trained, overrides):
    scheduler = Scheduler(trained(*overrides))
    drive(scheduler, 100, lambda one: True)
    for _ in range(20):
        drive(scheduler, 100, lambda one: False)
        assert scheduler.silent == []


@pytest.mark.slow_but_first
@pytest.mark.parametrize("agent", ["matching", "dqn_small"])
def test_a_budget_holds_across_restarts(trained, agent):
    folder, rng, sent = trained(*LINKS, f"agent={agent}", "radio.budget=0.25"), np.random.default_rng(0), []
    scheduler = Scheduler(folder)
    for restart in range(10):
        sent += drive(scheduler, 300, lambda one: rng.random() < 0.5)
        scheduler.save_state("state.npz")
        scheduler = Scheduler(folder)
        if restart % 2:
            scheduler.restore_state("state.npz")
    debts = np.cumsum([[row.count(sensor) - 0.25 for sensor in range(4)] for row in sent], axis=0)
    # 25 sends are 1% of the allowance of 10,000 slots.
    assert (debts - np.minimum.accumulate(debts)).max() <= 25 and debts[-1].max() > -75
    assert any(None in row for row in sent)


def test_too_small_a_budget_names_the_process(caplog):
    scenario = Scenario(
        [scalar(1.3, name="crane"), scalar(0.5, name="oven")], sensched.GilbertElliott(0.2, 0.8)
    )
    for budget in (0.5, 0.1):
        assert not caplog.text
        sensched.train(with_radio(scenario, budget=budget), episodes=1, episode_slots=4)
    assert "budget is too small" in caplog.text and "crane" in caplog.text and "oven" not in caplog.text


def test_analyze_names_the_sensor_that_no_link_can_keep_bounded():
    links = Links.bernoulli([[0.3, 0.2], [0.1, 0.5], [0.1, 0.1]])
    analysis = analyze(Scenario([scalar(1.3, name=name) for name in "ab"] + [scalar(0.9)], links))
    assert (analysis["stable"], analysis["unbounded"]) == (False, ["a"])
    assert analysis.plot().axes[0].images[0].get_array().shape in ((3, 2), (2, 3))


def test_the_longest_wait_takes_its_best_link():
    scenario = Scenario([scalar(0.9)] * 3, Links.bernoulli([[1, 0.2], [0.2, 1], [1, 0.2]]))
    slots = play(scenario, LongestWait(scenario.knowledge), Layout(scenario.channels, 8, 300, 100), 0)
    assert (
        np.mean(
            [
                seen.holding_times.argmax(1) == action[np.arange(8), seen.holding_times.argmax(1) % 2]
                for seen, action, *_ in slots
            ]
        )
        > 0.97
    )


@pytest.mark.slow
def test_links_are_followed_when_they_change():
    scenario = load_scenario("links_4x2")
    policy = sensched.train(scenario, episodes=3, episode_slots=500).policy
    swapped = Scenario(scenario.processes, Links.bernoulli(scenario.channels.q[:, ::-1]))
    known = EXTENDED["links_4x2"]
    for one in (scenario, swapped):
        # After so short a training, seeds end 2% to 4% above the optimal excess on the swapped links.
        margin = 0.05 * (known["optimum"] - known["floor"])
        assert evaluate(one, policy, Plan(48_000, 4000)).mean < known["optimum"] + margin


@pytest.mark.slow
def test_the_agent_learns_the_worth_of_raw_measurements():
    scenario = load_scenario("set_04", sends="measurements")
    policy = sensched.train(scenario, episodes=4, episode_slots=400).policy
    agent, myopic = (
        evaluate(scenario, one, Plan(24_000, 200)) for one in (policy, Myopic(scenario.knowledge))
    )
    assert sum(agent.minus(myopic)) < 0 and agent.mean > REFERENCE["set_04"]["optimum_lower_bound"]


@pytest.mark.slow
def test_repeats_are_used_where_they_pay():
    channels = sensched.GilbertElliott([0.5] * 2, [0.5] * 2)
    scenario = with_radio(Scenario([scalar(1.5), scalar(0.5)], channels), repeat=True)
    policy = sensched.train(scenario, episodes=3).policy
    assert (
        compare(scenario, {"agent": policy}, baselines="optimal", slots=80_000, warmup=100)["agent"]["gap"]
        < 0.05
    )


def test_tables_grow_slowly_with_the_sensors_and_sizes_have_a_limit():
    lengths = [
        Scenario([scalar(0.9)] * count, sensched.GilbertElliott(0.1, 0.9)).knowledge.grid.length
        for count in (100, 10_000)
    ]
    assert lengths[1] < 1.5 * lengths[0]
    with pytest.raises(sensched.InputError, match="too large: there are 20,001 sensors"):
        Scenario([scalar(0.9)] * 20_001, sensched.GilbertElliott(0.1, 0.9))


@pytest.mark.slow
def test_with_long_waits_the_agent_and_the_bound_stay_near_the_index_policy():
    scenario = build_scenario(config("system.sensors=200", "channel.count=8"))
    policy = sensched.train(scenario, episodes=1, episode_slots=400, validation={"every": 0}).policy
    table = compare(scenario, {"agent": policy}, baselines="index", slots=8000, warmup=300)
    assert table["agent"]["excess"] < 1.05 * table["index"]["excess"] and table["index"]["gap"] < 1
