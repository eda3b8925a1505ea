"""The runs in stored/ were written by the release of their format. Never write them again."""

import runpy
import shutil
import sys

import pytest
from helpers import ROOT, costs, read, run

from sensched import Plan, evaluate, load_monitor, load_run, load_scheduler
from sensched.storage.behaviour_file import load_behaviour
from sensched.storage.runs import CONFIG, Run

STORED = ROOT / "tests" / "stored"
RECORDINGS = sorted(STORED.glob("*/recording"))
LEARNER = STORED / "format_8" / "learner"
TRIGGERS = STORED / "format_9" / "triggers"
EXTENSION = STORED / "format_9" / "extension"
NETWORKS = sorted(STORED.glob("format_7/*"))


@pytest.mark.parametrize(
    "stored",
    sorted(set(STORED.glob("*/*")) - {*RECORDINGS, LEARNER, TRIGGERS, EXTENSION, *NETWORKS}),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_a_stored_run_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    success = Run(folder).read(CONFIG)["baseline"]["index"]["success"] or "null"
    scores = run(
        "evaluate",
        tmp_path / "scores",
        f"run={folder}",
        "baseline=index",
        f"baseline.index.success={success}",
    )
    assert costs(scores)["agent"] == pytest.approx(costs(stored)["agent"])
    scheduler = load_scheduler(folder)
    # The index policy is not stored, and under a budget it has since learned to start better.
    least, most = (0.9, 1.03) if scheduler.knowledge.radio.budgeted else (1 - 1e-6, 1 + 1e-6)
    assert least < costs(scores)["index"] / costs(stored)["index"] < most
    scheduler.restore_state(folder / "state.npz")
    assert sorted(scheduler.holding_times) == [2, 5]
    run("train", folder, f"resume={folder}", "episodes=3")
    assert read(folder / "history.json")["episodes"][:-1] == read(stored / "history.json")["episodes"]


@pytest.mark.slow
@pytest.mark.parametrize("stored", RECORDINGS, ids=lambda path: path.parent.name)
def test_a_stored_run_on_a_recording_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    scores = run("evaluate", tmp_path / "scores", f"run={folder}", "baseline=[cost_to_go,last_value]")
    assert costs(scores) == pytest.approx(costs(stored))
    scheduler = load_scheduler(folder)
    scheduler.restore_state(folder / "state.npz")
    gateway = read(folder / "gateway.json")
    assert scheduler.estimates == pytest.approx(gateway["estimates"])
    assert scheduler.schedule() == gateway["schedule"]
    run("train", folder, f"resume={folder}", "episodes=3")
    assert len(read(folder / "history.json")["episodes"]) == 3


@pytest.mark.slow
@pytest.mark.parametrize("stored", NETWORKS, ids=lambda path: path.name)
def test_a_stored_run_on_a_real_network_opens_whole(stored, tmp_path, short_tables):
    folder = shutil.copytree(stored, tmp_path / "run")
    [table] = [*folder.glob("tsch.json"), *folder.glob("periodic.csv")]
    scores = run(
        "evaluate",
        tmp_path / "scores",
        f"run={folder}",
        "baseline=periodic",
        f"baseline.periodic.table={table}",
    )
    assert {name: costs(scores)[name] for name in costs(stored)} == pytest.approx(costs(stored))
    scheduler = load_scheduler(folder)
    scheduler.restore_state(folder / "state.npz")
    scheduler.observe([True, False])
    found = {"schedule": scheduler.schedule(), "holding_times": scheduler.holding_times}
    assert found == read(folder / "gateway.json")
    run("train", folder, f"resume={folder}", "episodes=3")
    assert len(read(folder / "history.json")["episodes"]) == 3


def test_a_stored_run_of_a_learner_opens_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(LEARNER, tmp_path / "run")
    learner = runpy.run_path(str(ROOT / "examples" / "tabular_q.py"))["TabularQ"]
    opened = load_run(folder, learner)
    score = evaluate(opened.scenario, opened.policy, Plan(320, 10))
    assert score.mean == pytest.approx(costs(LEARNER)["agent"])
    assert load_behaviour(folder / "behaviour.npz").channels.shape == (2, 8, 8)
    shutil.copy(ROOT / "examples" / "tabular_q.py", ".")
    run("train", folder, f"resume={folder}", "episodes=3", "agent._target_=tabular_q.TabularQ")
    assert read(folder / "history.json")["episodes"][:-1] == read(LEARNER / "history.json")["episodes"]


def test_a_stored_run_under_an_extension_opens_whole(tmp_path):
    folder = shutil.copytree(EXTENSION, tmp_path / "run")
    scores = run("evaluate", tmp_path / "scores", f"run={folder}", "baseline=index")
    assert costs(scores) == pytest.approx(costs(EXTENSION))
    run("train", folder, f"resume={folder}", "episodes=3")
    assert read(folder / "history.json")["episodes"][:-1] == read(EXTENSION / "history.json")["episodes"]


def test_a_stored_run_of_triggers_opens_whole(tmp_path):
    folder = shutil.copytree(TRIGGERS, tmp_path / "run")
    scores = costs(run("evaluate", tmp_path / "scores", f"run={folder}"))
    assert scores == pytest.approx({name: costs(TRIGGERS)[name] for name in scores}, rel=1e-4)
    monitor = load_monitor(folder)
    monitor.restore_state(folder / "state.npz")
    gateway = read(folder / "gateway.json")
    for name, estimate in monitor.estimate(gateway["time"]).items():
        stored = gateway["estimates"][name]
        assert estimate.status == stored.pop("status")
        assert {field: estimate[field] for field in stored} == pytest.approx(stored, rel=1e-4)
    run("report", tmp_path / "report", f"run={folder}")
    assert "heartbeat" in (tmp_path / "report" / "report.md").read_text()
