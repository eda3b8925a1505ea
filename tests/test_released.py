"""Programs that were written against a release keep working. Its docs and scripts come from git."""

import importlib
import io
import os
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT
from manual import blocks, run_page

from sensched import load_scenario


def checkout(commit, folder):
    parts = ["README.md", "docs", "examples", "scripts", "tests"]
    archive = subprocess.run(["git", "archive", commit, *parts], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout does not hold commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return checkout("13646e8", tmp_path_factory.mktemp("first"))


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return checkout("9e2bdc1", tmp_path_factory.mktemp("second"))


def printed_by(code, release):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(release / "scripts"), *sys.path])}
    return subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    ).stdout


def test_every_released_name_is_still_in_its_module():
    lines = [
        line.split(": ") for line in (ROOT / "tests" / "released" / "names.txt").read_text().splitlines()
    ]
    names = [(module, name) for module, names in lines for name in names.split()]
    assert len(names) > 300
    assert [pair for pair in names if not hasattr(importlib.import_module(pair[0]), pair[1])] == []


def test_the_first_releases_docs_and_example(first, rough):
    page = first / "docs" / "own-data.md"
    Path("plants.yaml").write_text(blocks(page, "yaml")[0])
    Path("log.csv").write_text(blocks(page, "csv")[0])
    Path("my_policy.py").write_text(blocks(first / "docs" / "configuration.md", "python")[0])
    pages = [first / "docs" / f"{name}.md" for name in ("own-data", "agents", "configuration", "model")]
    assert [run_page(page, first) for page in pages] == [3, 1, 7, 1]


def test_the_first_releases_scripts(first):
    code = (
        "import argparse, benchmark_quality, benchmark_sb3, benchmark_speed as speed, sensched;"
        "print(speed.slot_seconds(speed.drawn(4, 2))[1]);"
        "brief = argparse.Namespace(seeds=1, set=['episodes=1']);"
        "benchmark_quality.gaps('tiny', sensched.load_scenario('tiny_2x1'), 7.9464, 32_000, brief);"
        "benchmark_sb3.PaperDQN(0).go_on(2)"
    )
    assert abs(float(re.search(r"agent (\S+)%", printed_by(code, first))[1])) < 2


@pytest.mark.parametrize("page", ["your-algorithm", "python"])
def test_the_second_releases_docs(page, second, monkeypatch, rough):
    """These are the pages that import from inside the package."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert run_page(second / "docs" / f"{page}.md", second) > 2


def test_the_second_releases_scripts_and_examples(second):
    lines = [
        line
        for script in [*second.glob("scripts/*.py"), *second.glob("examples/*.py")]
        for line in script.read_text().splitlines()
        if re.match(r"\s*from sensched\S* import [^(]", line)
    ]
    assert len(lines) > 20
    exec("\n".join(line.strip() for line in lines), {})
    code = (
        "import benchmarking, sensched; scenario = sensched.load_scenario('tiny_2x1');"
        "policy, _ = benchmarking.train(scenario, 0, 'episodes=1');"
        "print(sensched.evaluate(scenario, policy, sensched.Plan(32_000)).mean)"
    )
    assert float(printed_by(code, second)) == pytest.approx(7.9464, rel=0.02)


@pytest.mark.filterwarnings("ignore")
def test_the_released_module_in_a_trainer_of_ones_own():
    from lightning.pytorch import Trainer
    from lightning.pytorch.callbacks import LambdaCallback
    from sensched.learning.training import build
    from sensched.recipe import preset

    def fitted(episodes, checkpoint=None):
        module = build(load_scenario("tiny_2x1"), preset("agent", "dqn_small") | {"episode_slots": 8}, 0)
        module.validate = lambda: 5.0
        closing = LambdaCallback(on_train_epoch_end=lambda *_: module.close_episode())
        trainer = Trainer(max_epochs=episodes, callbacks=[closing], logger=False, num_sanity_val_steps=0)
        trainer.fit(module, ckpt_path=checkpoint)
        trainer.save_checkpoint("last.ckpt")
        return module

    unbroken = fitted(2)
    fitted(1)
    resumed = fitted(2, "last.ckpt")
    assert [row["loss"] for row in resumed.history] == [row["loss"] for row in unbroken.history]
    assert resumed.validation == [{"episode": episode, "average_cost": 5.0} for episode in (1, 2)]
