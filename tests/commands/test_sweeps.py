import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import BRIEF, ROOT, costs, read, run

from sensched.commands.cli import main
from sensched.commands.sweeps import job_folder

JOB = ["system.sensors=3", "channel=markov", "channel.count=1", "baseline=index", *BRIEF]


def launch(python, *arguments):
    subprocess.run([python, "-m", "sensched", *arguments], check=True, timeout=280)


@pytest.mark.slow
def test_a_sweep_survives_a_failure_and_picks_up_again(capsys):
    command = ["train", "-m", *JOB, "agent.discount=2,0.9", "seed=0,1"]
    with pytest.raises(SystemExit, match=r"2 job\(s\) failed"):
        main(command)
    [sweep] = Path("outputs").iterdir()
    kept, broken = (sweep / f"agent.discount=0.9,seed={seed}" for seed in (0, 1))
    expected, written = costs(broken), (kept / "results.json").stat().st_mtime_ns
    (broken / "results.json").unlink()
    with pytest.raises(SystemExit):
        main(command)
    assert (costs(broken), (kept / "results.json").stat().st_mtime_ns) == (expected, written)
    main(["evaluate", f"run={kept}", "baseline=index", "hydra.run.dir=größe (1)"])
    assert costs(Path("größe (1)")) == costs(kept)
    capsys.readouterr()
    main(["report", f"run={sweep}"])
    assert "agent.discount must be a number" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("train", "results.json"),
        ("train", "history.json"),
        ("evaluate", "results.json"),
        ("analyze", "analysis.json"),
    ],
)
def test_a_job_with_a_damaged_file_is_done_again(command, name):
    words = [command, "-m", *JOB, "hydra.sweep.dir=sweep"]
    main(words)
    file = Path("sweep/job", name)
    before = read(file)
    for damage in (file.read_bytes()[:50], b"\xff\x00", b"[]"):
        file.write_bytes(damage)
        main(words)
        assert read(file) == before


@pytest.mark.slow
def test_a_damaged_evaluation_of_one_among_several_runs_is_done_again():
    main(["train", "-m", *JOB, "seed=0,1", "hydra.sweep.dir=trained"])
    words = ["evaluate", "-m", "run=trained", "baseline=index", "hydra.sweep.dir=sweep"]
    main(words)
    folder = Path("sweep/job/seed=1")
    before = costs(folder)
    (folder / "results.json").write_text("{")
    main(words)
    assert costs(folder) == before
    assert (folder / "results.json.damaged").read_text() == "{"


def test_results_from_a_newer_version_are_not_taken_for_damaged(capsys):
    words = ["evaluate", "-m", *JOB, "hydra.sweep.dir=sweep"]
    main(words)
    file = Path("sweep/job/results.json")
    file.write_text('{"format": 99}')
    with pytest.raises(SystemExit, match="failed"):
        main(words)
    assert "get a newer one" in capsys.readouterr().err
    assert read(file) == {"format": 99}


@pytest.mark.slow
def test_a_sweep_does_not_reuse_another_sweeps_results():
    main(["train", "-m", *JOB, "seed=0,1", "hydra.sweep.dir=sweep"])
    before = costs(Path("sweep/seed=0"))
    with pytest.raises(SystemExit, match="failed"):
        main(["train", "-m", *JOB, "seed=0,1", "agent.discount=0.5", "hydra.sweep.dir=sweep"])
    assert costs(Path("sweep/seed=0")) == before


def test_a_sweep_does_not_take_an_evaluation_for_its_training(capsys):
    main(["evaluate", "-m", *JOB, "scenario_seed=0", "hydra.sweep.dir=sweep"])
    with pytest.raises(SystemExit, match="failed"):
        main(["train", "-m", *JOB, "scenario_seed=0", "hydra.sweep.dir=sweep"])
    assert "holds an evaluation, not a training run" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "ray"])
def test_results_do_not_depend_on_the_launcher(tmp_path, launcher, offline_ray):
    python = ROOT / ".venv" / "ray" / "bin" / "python" if launcher == "ray" else sys.executable
    launch(python, "train", "-m", *JOB, "seed=0,1,2", f"launcher={launcher}", "hydra.sweep.dir=sweep")
    assert costs(Path("sweep/seed=2")) == costs(run("train", tmp_path / "alone", *JOB, "seed=2"))


def test_a_job_returns_its_cost(tmp_path):
    Path("spy.py").write_text(
        "from hydra.experimental.callback import Callback\n"
        "class Spy(Callback):\n"
        "    def on_job_end(self, job_return, **_):\n"
        "        open('returned', 'w').write(repr(job_return.return_value))\n"
    )
    sys.path.append(str(tmp_path))
    folder = run("train", tmp_path / "run", *JOB, "+hydra.callbacks.spy._target_=spy.Spy")
    assert float(Path("returned").read_text()) == costs(folder)["agent"]


def test_folder_names_are_readable_and_distinct():
    assert job_folder("agent=dqn,seed=1") == "agent=dqn,seed=1"
    one, other = job_folder("system.path=../a/x.json"), job_folder("system.path=../b/x.json")
    assert one != other and one.startswith("system.path=x.json-")


@pytest.mark.slow
def test_a_wheel_works_from_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "zipfile", "-e", *tmp_path.glob("*.whl"), "site"], check=True)
    code = "from sensched.commands.cli import *; print(config_folder()); main()"
    command = [sys.executable, "-c", code, "evaluate", "system=plants", "channel=markov", *BRIEF]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": "site"}, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith(str(tmp_path / "site")) and "greedy_covariance" in done.stdout
