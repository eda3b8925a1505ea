"""A run that a limit has stopped goes on, and ends exactly as an unbroken one."""

import itertools
import shutil
from pathlib import Path

import pytest
from helpers import BRIEF, ROOT, costs, read, run
from lightning.pytorch.callbacks import EarlyStopping, EMAWeightAveraging
from torch import nn

import sensched
from sensched import Age, InputError, Process, Scenario
from sensched.agents.dqn.agent import DqnAgent

pytestmark = pytest.mark.usefixtures("rough")

# Three episodes of 40 updates.
SETTINGS = ["system.sensors=3", "channel.count=2", "agent=dqn_small", "baseline=none", *BRIEF, "episodes=3"]
BRIEFLY = {"episode_slots": 8, "folder": "run", "baselines": [], "evaluation": {"slots": 32, "warmup": 0}}


def outcome(folder):
    history = read(folder / "history.json")
    episodes = [row | {"seconds": None} for row in history["episodes"]]
    return episodes, history["validation"], costs(folder), read(folder / "results.json")["notes"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return outcome(run("train", tmp_path_factory.mktemp("whole"), *SETTINGS))


@pytest.mark.slow_but_first
@pytest.mark.parametrize(("steps", "episode"), [(7, 1), (40, 1), (95, 3)])
def test_a_limit_on_the_steps(steps, episode, unbroken, capsys):
    folder = run("train", Path("run"), *SETTINGS, f"trainer.max_steps={steps}")
    assert f"stopped by trainer.max_steps, in episode {episode} of 3" in capsys.readouterr().out
    stopped = outcome(folder)
    assert stopped[0][-1]["learning_rate"] == pytest.approx(2e-3 / (1 + 0.002 * steps))
    assert outcome(run("train", folder, "resume=run", "threads=1", "optimum.max_states=9")) == stopped
    assert outcome(run("train", folder, "resume=run", "trainer.max_steps=1000")) == unbroken


@pytest.mark.slow
def test_each_start_gets_the_whole_time(unbroken, capsys, monkeypatch):
    # The limit looks at the clock once after each update, so a minute lasts an episode and a half.
    clock = itertools.count()
    monkeypatch.setattr(
        "lightning.pytorch.callbacks.timer.time", type("Clock", (), {"monotonic": clock.__next__})
    )
    folder = run("train", Path("run"), *SETTINGS, "trainer.max_time=00:00:01:00")
    for episode in (2, 3):
        printed = capsys.readouterr()
        assert f"trainer.max_time, in episode {episode} of 3" in printed.out and "resume=run" in printed.err
        run("train", folder, "resume=run")
    assert outcome(folder) == unbroken
    run("train", folder, "resume=run")
    assert "Already finished" in capsys.readouterr().out


def test_an_old_run_that_ran_out_of_time_goes_on():
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format_2" / "dqn", Path("run"))
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("\nepisodes: 2", "\nepisodes: 3"))
    assert len(read(run("train", folder, "resume=run") / "history.json")["episodes"]) == 3


def test_a_time_that_holds_no_episode_gets_a_warning(caplog):
    sensched.train("tiny_2x1", episodes=2, episode_slots=40, trainer={"max_time": {"seconds": 0}})
    assert "shorter than one episode" in caplog.text


def test_the_limit_on_steps_goes_before_the_least_episodes():
    trained = sensched.train(
        "tiny_2x1", episodes=4, episode_slots=40, trainer={"max_steps": 5, "min_epochs": 3}
    )
    assert len(trained.history) == 1


def test_averaged_weights_are_scored_but_not_trained_on():
    def train(episodes, **settings):
        callbacks = [EMAWeightAveraging(decay=0.9)]
        return sensched.train("tiny_2x1", "dqn_small", episodes, callbacks=callbacks, **BRIEFLY | settings)

    def weights(trained):
        return trained.policy.stored().arrays["weight_0"].tolist()

    train(1)
    whole = weights(train(2, folder="whole"))
    assert weights(train(2, resume=True)) == whole
    assert weights(train(2, resume=True)) == whole


def test_early_stopping_sees_the_newest_episode():
    stop = EarlyStopping("episode/average_cost", min_delta=1e9, patience=1)
    trained = sensched.train(
        "tiny_2x1", episodes=5, episode_slots=8, callbacks=[stop], trainer={"max_steps": 4}
    )
    assert float(stop.best_score) == pytest.approx(trained.history[0]["average_cost"])
    assert len(trained.history) == 2


def test_early_stopping_holds_until_more_episodes_are_asked_for():
    def train(episodes, resume):
        stop = EarlyStopping("validation/average_cost", min_delta=1e9, patience=1)
        settings = {"callbacks": [stop], "validation": {"every": 1}, "resume": resume}
        trained = sensched.train("tiny_2x1", episodes=episodes, **settings, **BRIEFLY)
        return len(trained.history), trained.stopped_by

    assert [train(5, False), train(5, True), train(6, True)] == [(2, "a callback")] * 2 + [(3, "a callback")]


def test_python_refuses_the_same_changes_but_only_warns_of_the_trainer(caplog):
    sensched.train("tiny_2x1", episodes=1, **BRIEFLY)
    for scenario, change, name in [("tiny_2x1", {"seed": 1}, "seed"), ("tiny_3x2", {}, "scenario")]:
        with pytest.raises(InputError, match=f"keeps its {name}"):
            sensched.train(scenario, episodes=2, resume=True, **change, **BRIEFLY)
    sensched.train("tiny_2x1", episodes=2, resume=True, trainer={"gradient_clip_val": 1}, **BRIEFLY)
    assert "other settings of its trainer" in caplog.text


def test_a_run_that_names_our_agent_by_its_old_name_resumes():
    sensched.train("tiny_2x1", DqnAgent, 1, hidden=[4], **BRIEFLY)
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("sensched.agents.dqn.agent", "sensched.learning.dqn"))
    assert len(sensched.train("tiny_2x1", DqnAgent, 2, hidden=[4], resume=True, **BRIEFLY).history) == 2


def test_weights_that_no_longer_fit_the_network_are_refused():
    def train(width, **settings):
        def network(inputs, outputs):
            return nn.Sequential(nn.Linear(inputs, width), nn.Linear(width, outputs))

        return sensched.train("tiny_2x1", network=network, **settings, **BRIEFLY)

    train(3, episodes=1)
    with pytest.raises(InputError, match="do not fit the network"):
        train(4, episodes=2, resume=True)
    assert Path("run/results.json").exists()


def test_a_scenario_that_a_file_would_change_trains_only_in_memory():
    class Dear(Process):
        fixed_cost = 100.0

    scenario = Scenario([Dear(1, 1, 1, 1), Age()], sensched.GilbertElliott(0, 1))
    with pytest.raises(InputError, match="Dear"):
        sensched.train(scenario, episodes=1, **BRIEFLY)
    assert not list(Path("run").iterdir())
    trained = sensched.train(scenario, episodes=1, episode_slots=8)
    assert trained.history[0]["average_cost"] > 100
    with pytest.raises(InputError, match="Dear"):
        trained.save("scheduler.npz")
