import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from helpers import BRIEF, config, costs, read, run, shared_data
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sensched.settings.defaults import config_folder
from sensched.storage.runs import Run

TINY = ["system=frozen", "channel=frozen", "system.name=tiny_3x2", "baseline=index", *BRIEF]


def curve(folder):
    return [(row["average_cost"], row["loss"]) for row in read(folder / "history.json")["episodes"]]


def logged(folder, tag="episode/average_cost"):
    return [(event.step, event.value) for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]


@pytest.mark.parametrize("path", sorted(config_folder().glob("*/*.yaml")), ids=lambda path: path.stem)
def test_every_config_composes(path):
    if path.stem == "ray":
        pytest.importorskip("hydra_plugins.hydra_ray_launcher")
    assert config(f"{path.parent.name}={path.stem}")["episodes"] > 0


def test_a_run_folder_is_complete(trained):
    folder = trained("channel=frozen")
    names = {
        "config.yaml",
        "scenario.json",
        "results.json",
        "history.json",
        "scheduler.npz",
        "learning_curve.png",
    }
    assert names <= {path.name for path in folder.iterdir()}
    assert list(costs(folder)) == [
        "agent",
        "random",
        "round_robin",
        "greedy_holding_time",
        "greedy_covariance",
        "index",
    ]
    assert [value for _, value in logged(folder)] == pytest.approx([cost for cost, _ in curve(folder)])
    assert logged(folder / "baselines" / "index")[1] == (2, pytest.approx(costs(folder)["index"]))
    assert all(len(logged(folder, f"episode/{tag}")) == 2 for tag in ("loss", "epsilon", "learning_rate"))
    assert torch.load(Run(folder).checkpoint, weights_only=True)["format"] == 7
    assert read(folder / "results.json")["format"] == 2


@pytest.mark.slow
def test_the_seeds_are_separate(tmp_path):
    seeds = {"a": ["seed=0"], "b": ["seed=0"], "c": ["seed=1"], "d": ["scenario_seed=1"]}
    a, b, c, d = (
        run("train", tmp_path / name, *BRIEF, "baseline=none", *more) for name, more in seeds.items()
    )
    assert curve(a) == curve(b) != curve(c)
    assert read(a / "scenario.json") == read(c / "scenario.json") != read(d / "scenario.json")


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "overrides",
    [
        ["agent=matching", "channel=fading", "channel.count=2"],
        ["agent=dqn_small", "agent.replay_capacity=50"],
    ],
)
def test_more_episodes_end_as_an_unbroken_run(tmp_path, overrides):
    whole = run("train", tmp_path / "whole", *TINY, *overrides, "episodes=4")
    parts = run("train", tmp_path / "parts", *TINY, *overrides)
    run("train", tmp_path / "unused", f"resume={parts}", "episodes=4")
    assert (curve(parts), costs(parts), logged(parts)) == (curve(whole), costs(whole), logged(whole))
    assert not (tmp_path / "unused").exists()


@pytest.mark.slow
def test_a_killed_run_resumes_exactly(tmp_path):
    arguments, killed = [*TINY, "episodes=30"], tmp_path / "killed"
    with subprocess.Popen(
        [sys.executable, "-m", "sensched", "train", *arguments, f"hydra.run.dir={killed}"]
    ) as process:
        while not Run(killed).checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not (killed / "results.json").exists()
    run("train", killed, f"resume={killed}")
    whole = run("train", tmp_path / "whole", *arguments)
    assert (curve(killed), costs(killed), logged(killed)) == (curve(whole), costs(whole), logged(whole))


@pytest.mark.parametrize(
    "lost", [["results.json"], ["results.json", "scenario.json", "checkpoints/last.ckpt"]]
)
def test_a_run_resumes_before_its_first_episode_and_after_its_last(trained, tmp_path, lost):
    source = trained("channel=frozen")
    folder = shutil.copytree(source, tmp_path / "run")
    for name in lost:
        (folder / name).unlink()
    run("train", folder, f"resume={folder}")
    assert (curve(folder), costs(folder), logged(folder)) == (curve(source), costs(source), logged(source))


def test_a_run_is_never_harmed(trained, tmp_path):
    folder = shutil.copytree(trained("channel=frozen"), tmp_path / "run")
    before = costs(folder)
    for overrides, message in [
        (TINY, "already holds config.yaml"),
        ([f"resume={folder}", "seed=5"], "keeps its seed"),
        ([f"resume={folder}", "episodes=1"], "already trained for 2"),
    ]:
        with pytest.raises(SystemExit, match=message):
            run("train", folder, *overrides)
    with Run(folder).locked(), pytest.raises(SystemExit, match="in use by another run"):
        run("train", folder, f"resume={folder}", "episodes=3")
    Run(folder).checkpoint.write_bytes(b"damaged")
    with pytest.raises(SystemExit, match=r"last\.ckpt: the file is damaged"):
        run("train", folder, f"resume={folder}", "episodes=3")
    assert costs(folder) == before


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("channel.p=[0.1,1.5,0.2]", r"channel.p is a probability"),
        ("channel.p=[0.1,0.2] channel.q=[0.5]", "disagree on the number of channels"),
        ("channel.count=7", r"more channels \(M = 7\) than sensors \(N = 6\)"),
        ("system=file", "system.path is missing"),
        ("system=file system.path=absent.json", "absent.json: there is no such file"),
        ("system=plants system.names=[kettle]", "system.names must be one of"),
        ("system=plants system.weights=[1,2]", "system.weights: there are 2 entries for 6"),
        ("agent=dqn system.sensors=20 channel.count=10", "action space is too large.*agent=matching"),
        ("channel=markov channel.loss=[0.1,0.2]", "one loss chance for each of its states"),
        ("channel=markov baseline=optimal", "applies only to Gilbert-Elliott"),
        ("channel=fading baseline=optimal", "too large for the exact optimum"),
        ("agent.discount=1", "agent.discount"),
        ("agent.replay=maybe", "agent.replay must be true or false"),
        ("+agent.depth=3", "agent: .*depth"),
        ("episodes=0", "episodes must be"),
        ("evaluation.slots=many", "evaluation.slots"),
        ("accelerator=abacus", "accelerator=abacus"),
        ("agent.replai=false", "did you mean agent.replay"),
        ("agent=dqm", "there is no agent dqm; there are dqn"),
        ("seed=[1", "cannot read"),
        ("+baseline.mine._target_=absent.Policy", "cannot import absent.Policy"),
    ],
)
def test_bad_input_stops_with_a_message_and_leaves_nothing(tmp_path, overrides, message):
    with pytest.raises(SystemExit, match=f"error: .*{message}"):
        run("train", tmp_path / "run", *overrides.split())
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_an_unstable_scenario_warns_and_overflows_openly(tmp_path, capsys):
    folder = run(
        "train",
        tmp_path / "run",
        *TINY,
        "system.name=set_04",
        "channel=bernoulli",
        "channel.success=0",
        "evaluation.warmup=2000",
    )
    out, err = capsys.readouterr()
    assert (
        "fails the paper's stability condition" in err
        and "None of these policies keeps the cost finite" in out
    )
    assert costs(folder)["agent"] == float("inf")
    assert "NaN" not in (folder / "results.json").read_text()


@pytest.mark.slow
def test_published_plants_on_a_measured_trace(tmp_path, capsys):
    log = [
        f"channel.path={shared_data('saint_eynard_links.csv')}",
        "channel.columns=[gw_93ddec05,gw_02070479,gw_141b05c2]",
    ]
    folder = run(
        "train",
        tmp_path / "run",
        "system=plants",
        "channel=trace",
        *log,
        "episodes=2",
        "baseline=round_robin",
    )
    assert costs(folder)["agent"] < costs(folder)["round_robin"]
    assert "over lower bound" not in capsys.readouterr().out.lower()
    assert Path(folder, "scheduler.npz").stat().st_size < 50_000
