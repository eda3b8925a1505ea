"""Training under an extension, and the runs that it leaves."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from benchmark_extensions import AGES, REFERENCE, scenario_of
from helpers import BRIEF, ROOT, config, costs, read, run
from manual import save_files_of

import sensched
from sensched import InputError, Plan, Scenario
from sensched.commands.cli import main
from sensched.extensions.battery import Battery
from sensched.extensions.power import Power
from sensched.settings.defaults import agent_settings

SMALL = ["system=age", "system.scale=[1,2]", "channel=bernoulli", "channel.count=1", "channel.success=0.8"]
OWN = ["extension=own", "extension._target_=heat.Heat", "extension.price=4"]
QUICK = {"episode_slots": 40, "evaluation": {"slots": 320, "warmup": 10}, "baselines": "index"}


@pytest.fixture
def heat(monkeypatch):
    """The manual's extension, in the working directory."""
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    save_files_of(ROOT / "docs" / "extensions.md")
    sys.modules.pop("heat", None)
    yield
    sys.modules.pop("heat", None)


@pytest.mark.parametrize("agent", [None, "dqn", "dqn_small", "dqn_small_plain"])
def test_python_and_the_command_line_give_an_agent_the_same_defaults(agent):
    composed = config("extension=battery", *([f"agent={agent}"] if agent else []))["agent"]
    assert composed == agent_settings(agent, {}, extended=True)
    assert (composed == config(f"agent={composed['name']}")["agent"]) == (agent == "dqn")


def test_a_run_resumes_exactly_and_opens_only_with_its_class(heat, tmp_path, capsys):
    whole = run("train", tmp_path / "whole", *SMALL, *OWN, *BRIEF, "episodes=3")
    assert "trains dqn_small" in capsys.readouterr().out and not (whole / "scheduler.npz").exists()
    parts = run("train", tmp_path / "parts", *SMALL, *OWN, *BRIEF)
    del sys.modules["heat"]
    for command in (
        ["train", f"resume={parts}", "episodes=3"],
        ["evaluate", str(parts)],
        ["analyze", str(parts)],
    ):
        with pytest.raises(SystemExit, match=r"add extension\._target_=heat\.Heat"):
            main(command)
    with pytest.raises(InputError, match="extension="):
        sensched.load_run(parts)
    run("report", tmp_path / "report", f"run={parts}")
    assert "heat" not in sys.modules and "with Heat" in (tmp_path / "report" / "report.md").read_text()

    main(["train", f"resume={parts}", "episodes=3", OWN[1]])
    assert costs(parts) == costs(whole) == costs(run("evaluate", tmp_path / "again", str(parts), OWN[1]))
    opened = sensched.load_run(parts, extension=sys.modules["heat"].Heat)
    assert opened.scenario.knowledge.extension.price == 4
    assert sensched.evaluate(opened.scenario, opened.policy, Plan(320, 10)).mean == costs(whole)["agent"]
    again = sensched.compare(opened.scenario, {"agent": parts}, slots=320, warmup=10, baselines=[])
    assert again["agent"]["average_cost"] == costs(whole)["agent"]
    with pytest.raises(InputError, match=r"extension\.price=4, and not 5"):
        sensched.load_run(parts, extension=partial(sys.modules["heat"].Heat, price=5))
    with pytest.raises(SystemExit, match="keeps its extension"):
        main(["train", f"resume={parts}", "episodes=4", OWN[1], "extension.price=5"])


@pytest.mark.slow
def test_one_that_ships_comes_back_from_a_file_by_itself():
    scenario = Scenario(AGES, sensched.GilbertElliott.bernoulli(0.8), extension=partial(Battery, capacity=2))
    trained = sensched.train(scenario, episodes=1, folder="run", **QUICK)
    opened = sensched.load_run("run")
    assert opened.scenario.knowledge.extension.full.tolist() == [2, 2]
    assert costs(run("evaluate", Path("again"), "run"))["agent"] == trained.table["agent"]["average_cost"]
    with pytest.raises(InputError, match="keeps its"):
        sensched.train(scenario_of("battery"), episodes=2, folder="run", resume=True, **QUICK)
    with pytest.raises(SystemExit, match=r"name it again: add .*extension\.capacity=2"):
        main(["evaluate", "scenario=run"])
    with pytest.raises(SystemExit, match="belongs to the saved run"):
        main(["analyze", "run", "extension=none"])
    with pytest.raises(InputError, match="made for the extension Battery"):
        sensched.compare(scenario_of("power"), {"agent": opened})
    with pytest.raises(InputError, match="no gateway"):
        opened.save("scheduler.npz")


class Weighted(sensched.Extension):
    def __init__(self, knowledge, by={0: 1, 1: 3}, factors=1):  # noqa: B006
        self.weights = np.array([by.get(sensor, 0) for sensor in range(2)]) * (2 * factors)

    def cost(self, state, slot):
        return slot.called * self.weights


def test_settings_come_back_from_a_file_as_they_were_or_are_asked_for():
    channels = sensched.GilbertElliott.bernoulli(0.8)
    sensched.save_scenario(Scenario(AGES, channels, extension=Weighted), "plain.json")
    assert sensched.load_scenario("plain.json", extension=Weighted).knowledge.extension.weights.tolist() == [
        2,
        6,
    ]
    with_array = partial(Weighted, factors=np.array([1, 2]))
    sensched.save_scenario(Scenario(AGES, channels, extension=with_array), "array.json")
    with pytest.raises(InputError, match=r"cannot hold extension\.factors"):
        sensched.load_scenario("array.json", extension=Weighted)
    assert sensched.load_scenario("array.json", extension=with_array).knowledge.extension.weights[1] == 12
    with pytest.raises(InputError, match=r"functools\.partial"):
        Scenario(AGES, channels, extension=lambda knowledge: Battery(knowledge, capacity=1))


def test_negative_costs_are_trained_on_and_reported():
    class Throughput(sensched.Extension):
        replaces_cost = True

        def cost(self, state, slot):
            return -1.0 * slot.arrived

    scenario = Scenario(AGES, sensched.GilbertElliott.bernoulli(0.8), extension=Throughput)
    trained = sensched.train(scenario, episodes=3, folder="run", **QUICK)
    assert trained.table.scores.lower_bound == pytest.approx(-0.8) and "Gap" not in str(trained)
    trained.table.plot("costs.png")
    assert "| -0." in (run("report", Path("report"), "run=run") / "report.md").read_text()


def test_a_learner_makes_the_choices_and_is_told_of_them():
    class Loud(sensched.Learner):
        def act(self, observation):
            return sensched.Action(
                observation.holding_times.argmax(1, keepdims=True), power=2 * observation.acks
            )

        def learn(self, before, action, cost, after):
            return {"power": action.choices["power"].item()}

        def policy(self):
            return self.act

    scenario = Scenario(AGES, sensched.GilbertElliott.bernoulli(1), extension=Power)
    trained = sensched.train(scenario, Loud, 1, folder="run", **QUICK)
    assert trained.history[0]["power"] == 2 and trained.table["agent"]["average_cost"] == 4.5 + 3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["extension=battery", "agent=matching"], "does not see an extension"),
        (["extension=battery", "extension.capacty=2"], "did you mean capacity"),
        (["extension.capacity=2"], "needs an extension"),
        (["extension=own"], "extension._target_ is missing"),
        (["extension=real_errors"], "needs plants"),
        (["baseline=largest_error"], "add extension=real_errors"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_nothing(settings, cause, tmp_path):
    with pytest.raises(SystemExit, match=cause):
        run("train", tmp_path / "run", *SMALL, *settings, *BRIEF)
    assert not (tmp_path / "run" / "config.yaml").exists()


@pytest.mark.slow
def test_a_sweep_tells_the_extensions_settings_apart(tmp_path):
    sweep = ["extension=incorrect_information", "extension.longest=2,20", "seed=0,1", "hydra.sweep.dir=sweep"]
    main(["train", "-m", *SMALL, *sweep, *BRIEF])
    run("report", tmp_path / "report", "run=sweep")
    text = (tmp_path / "report" / "report.md").read_text()
    assert "| extension.longest=2 |" in text and "| extension.longest=20 |" in text
    assert {read(path)["floor"] for path in Path("sweep").glob("*/results.json")} == {None}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "allowed"),
    [("battery", 1.05), ("power", 1.05), ("incorrect", 1.05), ("two_scalar_plants", 1.03)],
)
def test_the_default_agent_comes_near_the_optimum(name, allowed):
    scenario = scenario_of(name)
    found = [
        sensched.evaluate(scenario, sensched.train(scenario, seed=seed).policy).mean for seed in range(3)
    ]
    assert np.mean(found) < allowed * REFERENCE[name]["optimum"]
