"""The runs in stored/ were written by the release of their format. Never write them again."""

import shutil

import pytest
from helpers import ROOT, costs, read, run

from sensched import load_scheduler
from sensched.storage.runs import CONFIG, Run

STORED = ROOT / "tests" / "stored"
RECORDING = STORED / "format_6" / "recording"
NETWORKS = sorted(STORED.glob("format_7/*"))


@pytest.mark.parametrize(
    "stored",
    sorted(set(STORED.glob("*/*")) - {RECORDING, *NETWORKS}),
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
    # The index policy is not stored, and has since learned a better first price for a budget.
    tolerance = 0.03 if load_scheduler(folder).knowledge.radio.idles else 1e-6
    assert costs(scores)["index"] == pytest.approx(costs(stored)["index"], rel=tolerance)
    scheduler = load_scheduler(folder)
    scheduler.restore_state(folder / "state.npz")
    assert sorted(scheduler.holding_times) == [2, 5]
    run("train", folder, f"resume={folder}", "episodes=3")
    assert read(folder / "history.json")["episodes"][:-1] == read(stored / "history.json")["episodes"]


def test_a_stored_run_on_a_recording_opens_whole(tmp_path):
    folder = shutil.copytree(RECORDING, tmp_path / "run")
    scores = run("evaluate", tmp_path / "scores", f"run={folder}", "baseline=[cost_to_go,last_value]")
    assert costs(scores) == pytest.approx(costs(RECORDING))
    scheduler = load_scheduler(folder)
    scheduler.restore_state(folder / "state.npz")
    gateway = read(folder / "gateway.json")
    assert scheduler.estimates == pytest.approx(gateway["estimates"])
    assert scheduler.schedule() == gateway["schedule"]
    run("train", folder, f"resume={folder}", "episodes=3")
    assert len(read(folder / "history.json")["episodes"]) == 3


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
