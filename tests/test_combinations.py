"""The manual's table of what works together holds, and on each combination the agent schedules well."""

import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import ROOT

import sensched
from sensched import Age, Loop, Process, Radio, Sensor, SharedProcess
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.baselines.blind import Random
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.rollouts import play

RNG, POLES = np.random.default_rng(0), (1.05, 0.9, 0.5)
PARTS = {
    "costs": {
        "estimation error": [Process(a, 1, 1, 1) for a in POLES],
        "control cost": [Loop(a, 1, 1, 1, B=1, Q=1, R=1) for a in POLES],
        "cost of age": [Age(1, 2), Age(3), Age(1, 1, 1.1)],
        "raw measurements": [Process(a, 1, 1, 1, sends="measurements") for a in POLES],
        "a shared process": [SharedProcess(0.9, 1, [Sensor(1, 1), Sensor(1, 3)]), Process(1.05, 1, 1, 1)],
    },
    "channels": {
        "Gilbert-Elliott or Bernoulli": sensched.GilbertElliott([0.1, 0.3], [0.8, 0.6]),
        "a link for each pair": sensched.Links.bernoulli(RNG.uniform(0.6, 1, (3, 2))),
        "site survey": sensched.Survey(RNG.uniform(0.6, 1, (2, 3, 2)), ("1", "2", "3"), ("a", "b"), 10),
        "hidden Markov": sensched.HiddenMarkov([[[0.9, 0.1], [0.3, 0.7]]] * 2, [[0.1, 0.6]] * 2),
        "fading": sensched.Fading(np.full((3, 2, 2, 2), 0.5), [0.4, 0.1]),
        "packet log": sensched.Trace(RNG.random((60, 2)) < 0.8, ("a", "b")),
    },
    "radios": {
        "the paper's": Radio(),
        "price": Radio(price=1),
        "budget": Radio(budget=0.5),
        "repeats": Radio(repeat=True),
        "delay": Radio(delay=1),
        "lost commands": Radio(command_loss=0.1),
        "a longest silence": Radio(max_silence=3),
        "hopping": Radio(hopping=[1, 0, 1]),
    },
}


def combinations():
    """A real network's radio meets each cost and each channel model, and the others meet each pair."""
    first_cost, first_channels, _ = (next(iter(group)) for group in PARTS.values())
    for cost, channels, radio in itertools.product(*PARTS.values()):
        is_refused = (channels, radio) == ("fading", "delay")
        is_needed = cost == first_cost or channels == first_channels or not PARTS["radios"][radio].network
        if is_needed and not is_refused:
            yield cost, channels, radio


def documented():
    text = (ROOT / "docs" / "your-problem.md").read_text().partition("## What works together")[2]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[2:-1]] for line in text.splitlines() if line[:1] == "|"
    )
    return {row[0]: dict(zip(header[1:], (cell == "yes" for cell in row[1:]))) for row in rows}


def deployed(scenario, agent):
    """The trained policy, once a gateway has run it."""
    run = sensched.train(scenario, agent, 1, episode_slots=4, hidden=[4], validation={"every": 0})
    run.save("scheduler.npz")
    scheduler = sensched.load_scheduler(Path("scheduler.npz"))
    assert len(scheduler.schedule(np.zeros((3, 2), int) if scenario.knowledge.levels else None)) == 2
    return run.policy


def scenario_of(names):
    return sensched.Scenario(*(group[name] for group, name in zip(PARTS.values(), names)))


def beats_chance(scenario, policy):
    """Whether its excess is clearly below the random policy's, on the same outcomes."""
    # Under a budget, the first slots go to saving credit.
    layout = Layout(scenario.training_channels.scattered(), 24, 400 if scenario.radio.budgeted else 15, 50)

    def excess(player):
        totals = [costs.sum(1) for *_, costs in play(scenario, player, layout, 0)]
        return np.mean(totals) - scenario.knowledge.floor

    return 0 < excess(policy) < 0.95 * excess(Random(scenario.knowledge))


class Backwards(Dispatching):
    def log_delivery_values(self, observation):
        return -super().log_delivery_values(observation)


@pytest.mark.parametrize("cost", PARTS["costs"])
def test_a_broken_agent_does_not_beat_chance(cost):
    scenario = scenario_of([cost, "Gilbert-Elliott or Bernoulli", "the paper's"])
    assert not beats_chance(scenario, Backwards(scenario.knowledge))
    assert not beats_chance(scenario, Random(scenario.knowledge))


@pytest.mark.parametrize(
    "names",
    [
        ("control cost", "a link for each pair", "price"),
        ("raw measurements", "hidden Markov", "repeats"),
        ("a shared process", "packet log", "delay"),
        ("cost of age", "fading", "hopping"),
    ],
    ids=" + ".join,
)
def test_the_papers_algorithm_learns_on_other_problems(names):
    """Training it on each combination would take too long."""
    scenario = scenario_of(names)
    settings = {"hidden": [32], "epsilon_decay": 0.995, "learning_rate": 0.005, "slots_per_update": 2}
    run = sensched.train(scenario, "dqn_small", 3, **settings)
    assert run.validation[-1]["average_cost"] < run.validation[0]["average_cost"]
    assert beats_chance(scenario, run.policy)


@pytest.mark.parametrize("names", list(combinations()), ids=" + ".join)
def test_each_combination_works_as_the_table_says(names, monkeypatch, rough):
    # A longer history only makes the bound tighter.
    monkeypatch.setattr("sensched.analysis.bounds.relaxation.HISTORY", 9)
    scenario = scenario_of(names)
    table = documented()
    env = gymnasium.make("sensched.gym:Scheduling-v0", scenario=scenario, scaled=True)
    env.reset(seed=0)
    agents = {agent: deployed(scenario, agent) for agent in ("matching", "dqn")}
    length = {"slotframe": 5} if scenario.radio.hopping else {"length": 2}
    baselines = {"all": {}, "periodic": length, "optimal": {"optional": True}}
    scores = sensched.compare(
        scenario, agents, slots=64, warmup=2, baselines=baselines, optimum={"max_states": 2000}
    )
    works = {
        "agents and gateway": beats_chance(scenario, agents["matching"]) and scores["dqn"]["excess"] > 0,
        "baselines and Gymnasium": scores["round_robin"]["excess"] > 0 and env.step(0)[1] <= 0,
        "stability and bound": scores.results["lower_bound"] is not None,
        "optimum": "optimal" in scores.results["policies"],
        "exact cost of a table": scores["periodic"]["exact_cost"] is not None
        or scores["periodic"]["diverges"],
    }
    expected = {column: all(table[name][column] for name in names) for column in works}
    expected["stability and bound"] &= names[:2] != ("a shared process", "site survey")
    expected["optimum"] &= names[1:] != ("Gilbert-Elliott or Bernoulli", "lost commands")
    assert works == expected
