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
REFUSED = ("fading", "delay")
# Between them, these have every part.
QUICK = [
    ("control cost", "a link for each pair", "price"),
    ("raw measurements", "hidden Markov", "repeats"),
    ("a shared process", "Gilbert-Elliott or Bernoulli", "delay"),
    ("cost of age", "packet log", "the paper's"),
    ("estimation error", "fading", "hopping"),
    ("estimation error", "site survey", "lost commands"),
    ("cost of age", "Gilbert-Elliott or Bernoulli", "a longest silence"),
    ("estimation error", "Gilbert-Elliott or Bernoulli", "budget"),
]
SMALL_DQN = {
    "hidden": [32],
    "epsilon_decay": 0.998,
    "learning_rate": 0.005,
    "slots_per_update": 2,
    "validation": {"every": 0},
}


def cases(listed, quick):
    """Those in `quick` are in the quick suite, and the others are slow."""
    return [
        pytest.param(names, id=" + ".join(names), marks=() if names in quick else pytest.mark.slow)
        for names in dict.fromkeys([*quick, *listed])
    ]


def each_pair():
    """Combinations in which every part meets every other, for a test that is too long to run on all."""
    costs, channel_models, radios = map(list, PARTS.values())
    for (row, channels), (column, radio) in itertools.product(enumerate(channel_models), enumerate(radios)):
        if (channels, radio) != REFUSED:
            yield costs[(row + column) % len(costs)], channels, radio
    yield "a shared process", "packet log", "delay"
    yield "cost of age", "fading", "hopping"


def combinations():
    """A real network's radio meets each cost and each channel model, and the others meet each pair."""
    first_cost, first_channels, _ = (next(iter(group)) for group in PARTS.values())
    for cost, channels, radio in itertools.product(*PARTS.values()):
        is_needed = cost == first_cost or channels == first_channels or not PARTS["radios"][radio].network
        if is_needed and (channels, radio) != REFUSED:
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


def excess(scenario, policy):
    """Its mean cost above the floor, on outcomes that are the same for every policy."""
    # Under a budget, the first slots go to saving credit.
    layout = Layout(scenario.training_channels.scattered(), 24, 400 if scenario.radio.budgeted else 15, 50)
    totals = [costs.sum(1) for *_, costs in play(scenario, policy, layout, 0)]
    return np.mean(totals) - scenario.knowledge.floor


def beats_chance(scenario, policy):
    return 0 < excess(scenario, policy) < 0.95 * excess(scenario, Random(scenario.knowledge))


class Backwards(Dispatching):
    def log_delivery_values(self, observation):
        return -super().log_delivery_values(observation)


@pytest.mark.parametrize("cost", PARTS["costs"])
def test_a_broken_agent_does_not_beat_chance(cost):
    scenario = scenario_of([cost, "Gilbert-Elliott or Bernoulli", "the paper's"])
    assert not beats_chance(scenario, Backwards(scenario.knowledge))
    assert not beats_chance(scenario, Random(scenario.knowledge))


@pytest.mark.parametrize("names", cases(each_pair(), QUICK[:1]))
def test_the_papers_algorithm_learns(names):
    scenario = scenario_of(names)
    # Under a budget few slots carry a packet, so there is less to learn from.
    episodes = 12 if scenario.radio.budgeted else 6
    trained = sensched.train(scenario, "dqn_small", episodes, **SMALL_DQN).policy
    # A network's first weights may happen to suit three sensors, so the control is the mean of several.
    frozen = SMALL_DQN | {"learning_rate": 1e-12, "episode_slots": 2}
    untrained = [sensched.train(scenario, "dqn_small", 1, seed=seed, **frozen).policy for seed in range(3)]
    control = np.mean([excess(scenario, one) for one in untrained])
    assert excess(scenario, trained) < 0.95 * control
    assert beats_chance(scenario, trained)
    scores = sensched.compare(scenario, {"dqn": trained}, baselines=[], slots=8000, warmup=400)
    bound = scores.results["lower_bound"] or scenario.knowledge.floor
    assert scores["dqn"]["average_cost"] + 2 * scores["dqn"]["half_width"] > bound


@pytest.mark.parametrize("names", cases(combinations(), QUICK))
def test_each_combination_works_as_the_table_says(names, shortcut, rough):
    # A longer history only makes the bound tighter.
    shortcut("sensched.analysis.bounds.relaxation.HISTORY", 9)
    scenario = scenario_of(names)
    table = documented()
    env = gymnasium.make("sensched.gym:Scheduling-v0", scenario=scenario, scaled=True)
    env.reset(seed=0)
    agents = {agent: deployed(scenario, agent) for agent in ("matching", "dqn")}
    length = {"slotframe": 5} if scenario.radio.hopping else {"length": 2}
    baselines = {"all": {}, "periodic": length, "optimal": {"optional": True}}
    scores = sensched.compare(
        scenario,
        agents,
        slots=64,
        warmup=2,
        baselines=baselines,
        optimum={"max_states": 50_000 if names[1] == "fading" else 2000},
    )
    works = {
        "agents and gateway": beats_chance(scenario, agents["matching"]) and scores["dqn"]["excess"] > 0,
        "baselines and Gymnasium": scores["round_robin"]["excess"] > 0 and env.step(0)[1] <= 0,
        "stability and bound": scores.results["lower_bound"] is not None,
        "optimum": "optimal" in scores.results["policies"],
        "exact cost of a periodic schedule": scores["periodic"]["exact_cost"] is not None
        or scores["periodic"]["diverges"],
    }
    expected = {column: all(table[name][column] for name in names) for column in works}
    expected["stability and bound"] &= names[:2] != ("a shared process", "site survey")
    expected["optimum"] &= names[1:] != ("Gilbert-Elliott or Bernoulli", "lost commands")
    if names[1] == "fading":
        # Beside a periodic schedule, the bound is the optimum of the problem without lost commands.
        expected["stability and bound"] = expected["optimum"]
        expected["optimum"] &= names[2] != "lost commands"
    assert works == expected
    assert not any("has a finite cost" in note for note in scores.results["notes"])
