import copy
import dataclasses
import itertools

import numpy as np
import pytest
import torch
from helpers import REFERENCE, SEEDS, config, scalar
from hypothesis import given

from sensched import GilbertElliott, Plan, Scenario, evaluate, load_scenario
from sensched.agents.dqn.algorithm import td_targets
from sensched.agents.matching.value_differences import value_differences
from sensched.agents.replay import Replay
from sensched.scheduling.baselines.blind import GreedyCovariance
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.training import building, fitting


def build(scenario, *overrides):
    return building.build(scenario, config(*overrides)["agent"], 0)


def test_td_targets_by_hand():
    targets = td_targets(torch.tensor([-1.0, -2.0]), torch.tensor([[-4.0, -2.0], [0.0, 6.0]]), 0.5)
    assert targets.tolist() == [-2, 1]


def test_dqn_has_the_papers_shape_and_schedules():
    module = build(load_scenario("set_01"), "agent=dqn")
    settings = module.settings
    assert [tuple(layer.weight.shape) for layer in module.online[::2]] == [
        (1024, 15),
        (1024, 1024),
        (120, 1024),
    ]
    assert (settings.discount, settings.replay_capacity, settings.batch_size, settings.sync_every) == (
        0.95,
        20_000,
        32,
        100,
    )
    assert [settings.epsilon(slot) for slot in (0, 1, 10**5)] == [1, 0.999, 0.01]
    assert (config("agent=dqn")["episodes"], settings.episode_slots) == (200, 500)


@pytest.mark.parametrize("target_network", [True, False])
def test_lightning_takes_the_steps_of_algorithm_1(target_network):
    overrides = ["agent=dqn", "agent.hidden=[16]", "agent.episode_slots=15", "agent.sync_every=4"]
    overrides += ["agent.epsilon_decay=0.8", "agent.learning_rate=0.01", "agent.learning_rate_decay=0.1"]
    module, plain = (
        build(load_scenario("tiny_3x2"), *overrides, f"agent.target_network={target_network}") for _ in "ab"
    )
    fitting.fit(module, 2)
    online, target = plain.online, copy.deepcopy(plain.online)
    adam = torch.optim.Adam(online.parameters())
    for step, batch in enumerate(itertools.chain(plain.experience, plain.experience)):
        state, action, reward, next_state = map(torch.from_numpy, batch.values())
        z = reward + 0.95 * (target if target_network else online)(next_state).max(1).values.detach()
        adam.param_groups[0]["lr"] = 0.01 / (1 + 0.1 * step)
        adam.zero_grad()
        ((z - online(state)[range(32), action]) ** 2).mean().backward()
        adam.step()
        if step % 4 == 3:
            target = copy.deepcopy(online)
    torch.testing.assert_close(module.online.state_dict(), online.state_dict(), atol=1e-4, rtol=0)


def test_without_replay_an_update_sees_the_newest_transition_alone():
    experience = build(load_scenario("tiny_3x2"), "agent=dqn_small_plain", "agent.normalise=false").experience
    for batch in itertools.islice(experience, 20):
        assert batch["next_state"][:, :3].tolist() == experience.simulator.observation.holding_times.tolist()


def test_replay_keeps_the_newest():
    replay = Replay(3)
    for value in range(5):
        replay.add({"x": np.array([value])})
    assert set(replay.sample(100, np.random.default_rng(0))["x"]) == {2, 3, 4}


@given(SEEDS)
def test_value_differences_against_every_assignment(seed):
    rng, sensors = np.random.default_rng(seed), np.arange(4)
    count = 1 + seed % 4
    logs, (high, low, unit) = rng.normal(size=(1, 4)), rng.normal(size=(3, 4))

    def value(chances, sensor, log):
        worths = np.exp(np.where(sensors == sensor, log, logs[0]))
        scores = worths[:, None] * chances
        return worths.sum() - max(
            scores[a, range(count)].sum() for a in itertools.permutations(range(4), count)
        )

    for chances in (rng.random((1, count)), rng.random((1, 4, count))):
        expected = [value(chances[0], i, high[i]) - value(chances[0], i, low[i]) for i in sensors] / np.exp(
            unit
        )
        found = value_differences(logs, chances, 0 * sensors, sensors, high, low, unit)
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_matching_agent_sees_no_units():
    scenario = load_scenario("set_04")
    scaled = [dataclasses.replace(one, W=1e6 * one.W, V=1e6 * one.V) for one in scenario.processes]
    agents = [build(one).agent for one in (scenario, Scenario(scaled, scenario.channels))]
    holding_times = np.arange(20)[:, None].repeat(6, 1)
    first, second = (agent.features.described(np.arange(6), holding_times) for agent in agents)
    np.testing.assert_allclose(first.inputs, second.inputs, atol=1e-5)


@pytest.mark.slow
def test_the_matching_agent_beats_the_index_policy():
    scenario, plan = load_scenario("set_04"), Plan(100_000)
    fitting.fit(module := build(scenario), 6)
    agent, index = (
        evaluate(scenario, one, plan) for one in (module.agent.policy(), IndexPolicy(scenario.knowledge))
    )
    difference, half_width = agent.minus(index)
    assert difference + half_width < 0
    assert agent.mean < 1.005 * REFERENCE["set_04"]["optimum_lower_bound"]


@pytest.mark.slow
def test_the_dqn_beats_the_best_baseline():
    scenario, plan = load_scenario("tiny_3x2"), Plan(50_000)
    fitting.fit(module := build(scenario, "agent=dqn_small"), 6)
    agent, greedy = (
        evaluate(scenario, one, plan) for one in (module.agent.policy(), GreedyCovariance(scenario.knowledge))
    )
    assert agent.mean < 0.9 * greedy.mean


@pytest.mark.parametrize("agent", ["dqn", "dqn_small", "matching"])
def test_an_endless_outage_leaves_the_network_finite(agent):
    scenario = Scenario([scalar(30), scalar(0.5)], GilbertElliott(1, 0))
    fitting.fit(module := build(scenario, f"agent={agent}", "agent.hidden=[8]", "agent.episode_slots=200"), 1)
    assert module.history[0]["average_cost"] == np.inf
    assert np.isfinite(module.history[0]["loss"])


def test_bfloat16_follows_float32_roughly():
    losses = []
    for precision in ("float32", "bfloat16"):
        module = build(
            load_scenario("tiny_3x2"),
            "agent=dqn_small",
            "agent.episode_slots=20",
            f"agent.precision={precision}",
        )
        fitting.fit(module, 1)
        losses.append(module.history[0]["loss"])
    assert losses[0] != losses[1] == pytest.approx(losses[0], rel=0.1)
