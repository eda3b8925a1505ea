"""`load_run`, and what `compare` and `plot_policy` take for a policy."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, costs, read, run, scalar
from torch import nn

import sensched
from sensched import GilbertElliott, InputError, Scenario
from sensched.analysis.scoring.policy_maps import competition

SCORING = {"slots": 320, "warmup": 10}
QUICK = {"episode_slots": 40, "baselines": [], "evaluation": SCORING}


class Wavy(nn.Linear):
    """No scheduler file can hold it."""

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)

    def forward(self, x):
        return super().forward(x.sin())


class Coin(sensched.Channels):
    count = 1

    def start(self, rollouts, rng, previous):
        return np.zeros(rollouts), np.ones((rollouts, 1), bool)

    def step(self, state, action, rng):
        return state, rng.random(action.shape) < 0.9


def score(scenario, policy):
    return sensched.compare(scenario, {"agent": policy}, baselines=[], **SCORING)["agent"]["average_cost"]


def test_a_run_opens_as_it_was_trained(trained):
    folder = trained("channel=frozen")
    opened = sensched.load_run(folder)
    assert (opened.name, opened.scenario.name) == ("matching", "set_04")
    assert opened.history == read(folder / "history.json")["episodes"]
    assert (
        score(opened.scenario, opened.policy)
        == opened.table["agent"]["average_cost"]
        == costs(folder)["agent"]
    )


@pytest.mark.parametrize("stored", ["format_1/dqn", "format_1/matching", "format_2/links", "format_2/raw"])
def test_a_released_run_opens(stored):
    opened = sensched.load_run(ROOT / "tests" / "stored" / stored)
    assert len(opened.history) == 2
    assert "Made by sensched 0.2.0 or earlier" in repr(opened)


def test_compare_takes_folders_files_runs_and_schedulers(trained):
    folder = trained("channel=frozen")
    gateway = sensched.load_scheduler(folder)
    gateway.schedule()
    gateway.observe([False] * 3)
    given = [folder, str(folder / "scheduler.npz"), sensched.load_run(folder), gateway]
    results = sensched.compare(folder, dict(zip("abcd", given)), baselines=[], **SCORING)
    assert [results[name]["average_cost"] for name in "abcd"] == 4 * [costs(folder)["agent"]]
    assert gateway.holding_times == 6 * [1]
    assert list(sensched.compare("set_04", [folder], baselines=[], **SCORING).scores.policies) == [
        folder.name
    ]


def test_a_scheduler_for_other_processes_gets_a_warning(trained, caplog):
    score("set_05", trained("channel=frozen"))
    assert "made for other processes" in caplog.text


def test_a_network_without_a_scheduler_file_opens_with_its_class():
    trained = sensched.train("tiny_3x2", "dqn_small", 2, network=Wavy, folder="run", **QUICK)
    with pytest.raises(InputError, match=r"load_run\('run', network=.*Wavy\)"):
        sensched.load_run("run")
    expected = trained.table["agent"]["average_cost"]
    assert score("tiny_3x2", sensched.load_run("run", network=Wavy)) == expected

    # An earlier release left only the checkpoint, and no version in the results.
    Path("run/agent.pt").unlink()
    results = read(Path("run/results.json"))
    del results["version"]
    Path("run/results.json").write_text(json.dumps(results))
    assert score("tiny_3x2", sensched.load_run("run", network=Wavy)) == expected


@pytest.mark.slow
def test_a_run_on_channels_of_ones_own_is_reported_in_full(tmp_path):
    scenario = Scenario([scalar(1.1), scalar(0.9)], Coin())
    trained = sensched.train(scenario, episodes=1, folder="run", **QUICK)
    assert (run("report", tmp_path / "report", "run") / "timeline.png").exists()
    opened = sensched.load_run("run", channels=Coin())
    assert score(opened.scenario, opened) == trained.table["agent"]["average_cost"]


def test_a_part_that_is_named_as_plain_text_is_not_imported_either(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format_2" / "dqn", tmp_path / "run")
    (folder / "scheduler.npz").unlink()
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("  network:\n    _target_: null", "  network: trap.Net"))
    Path("trap.py").write_text("open('sprung', 'w')")
    with pytest.raises(InputError, match="never imports code"):
        sensched.load_run(folder)
    with pytest.raises(SystemExit, match="never imports code"):
        run("train", folder, f"resume={folder}", "episodes=3")
    assert not Path("sprung").exists()


def test_what_is_no_finished_run_is_refused(trained, tmp_path):
    unfinished = shutil.copytree(trained("channel=frozen"), tmp_path / "sweep" / "job")
    (unfinished / "results.json").unlink()
    for folder, message in [("absent", "no folder"), ("sweep", "one job"), (unfinished, "resume=")]:
        with pytest.raises(InputError, match=message):
            sensched.load_run(folder)


def maps_in(figure):
    """By panel, each cell's channel, with the first sensor's holding time as the row."""
    return np.array([axes.collections[0].get_array().T for axes in figure.axes])


def test_the_map_shows_what_each_policy_does_in_the_chosen_state():
    class Oldest(sensched.Policy):
        def act(self, observation):
            first, second = np.argsort(-observation.holding_times, kind="stable")[0, :2]
            return np.array([[first, second] if observation.acks[0, 0] else [second, first]])

    scenario = Scenario([scalar(0.9, name=name) for name in "abc"], GilbertElliott([0.2] * 2, [0.8] * 2))
    state = {"acks": [False, True], "holding_times": [0, 1, 0], "longest": 2}
    figure = sensched.plot_policy(scenario, {"oldest": Oldest()}, ("c", 0), **state)
    # Sensor b has waited one slot, ties go to a and then b, and the oldest gets channel 1.
    of_c = [[-1, -1, -1], [0, -1, -1], [1, 1, 0]]
    of_a = [[0, 1, 1], [-1, 1, 1], [-1, 0, 1]]
    assert maps_in(figure).tolist() == [of_c, of_a]


def test_the_default_map_has_sensors_that_compete():
    figure = sensched.plot_policy("tiny_4x2", ["optimal", "index"], path="map.pdf")
    assert figure.get_figwidth() == pytest.approx(3.5) and Path("map.pdf").exists()
    for channels in maps_in(figure):
        assert min(len(np.unique(channels, axis=0)), len(np.unique(channels.T, axis=0))) > 3


def test_flat_bands_are_no_competition():
    first, second = np.indices((4, 4))
    bands = np.array([first > 1, second > 1]) - 1
    staircase = np.array([first >= second, first < second]) - 1
    assert competition(staircase) > competition(bands) + 1


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("tiny_3x2", {"sensors": (0, 3)}, "by number from 0 to 2"),
        ("tiny_3x2", {"sensors": (1, 1)}, "two different ones"),
        ("tiny_3x2", {"acks": [True]}, "acks must hold 2"),
        ("tiny_3x2", {"quality": [[0, 0]] * 3}, "channels that report levels"),
        ("shared_4x1_a", {}, "the state is a covariance"),
    ],
)
def test_a_map_that_cannot_be_drawn_is_refused(scenario, arguments, message):
    with pytest.raises(InputError, match=message):
        sensched.plot_policy(scenario, ["random"], **arguments)
