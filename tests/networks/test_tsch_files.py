"""tsch.json, the C file, and the example on ns-3."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, ROOT, read, run

import sensched
from sensched import Age, InputError, Radio, Scenario, Survey
from sensched.readers.tsch import read_slotframe

STUBS = ROOT / "tests" / "inputs" / "contiki"
NODES = ("7", "007", '*/ "x" ??/ \\ %s\n#é')


@pytest.fixture
def scenario():
    survey = Survey(np.random.default_rng(0).uniform(0.5, 1, (3, 3, 2)), NODES, ("15", "20"), 500)
    scenario = Scenario([Age(1), Age(2), Age(5)], survey, Radio(hopping=[15, 20], timeslots=2))
    sensched.save_scenario(scenario, "site.json")
    return scenario


def scored(folder, *settings):
    site = ["system=file", "system.path=site.json", "channel=file", "channel.path=site.json"]
    return run("evaluate", Path(folder).absolute(), *site, "baseline=periodic", *BRIEF[2:], *settings)


def links_of(program, *node):
    lines = subprocess.run([program, *node], capture_output=True, text=True, check=True).stdout.splitlines()
    return [tuple(map(int, line.split())) for line in lines]


@pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")
def test_the_c_file_installs_the_cells_of_tsch_json(scenario):
    folder = scored("table", "baseline.periodic.slotframe=13")
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wmissing-prototypes", "-Werror"]
    sources = [folder / "tsch_schedule.c", STUBS / "print_links.c", STUBS / "stack.c"]
    subprocess.run(["gcc", *strict, f"-I{STUBS}", *sources, "-o", folder / "node"], check=True)
    cells = read(folder / "tsch.json")["cells"]
    assert {cell["node"] for cell in cells} == {7, *NODES[1:]}
    # The length, options, type, the peer's address, timeslot and channel offset.
    shared = (13, 15, 1, 255, 0, 0)
    listening = [(13, 2, 0, 255, cell["timeslot"], cell["channel_offset"]) for cell in cells]
    assert links_of(folder / "node") == [shared, *listening]
    for node in NODES:
        own = [cell for cell in cells if str(cell["node"]) == node]
        sending = [(13, 1, 0, 1, cell["timeslot"], cell["channel_offset"]) for cell in own]
        assert links_of(folder / "node", node) == [shared, *sending]
    source = sources[0].read_text()
    assert f"TSCH_SCHEDULE_CONF_MAX_LINKS {len(cells) + 1}\n" in source
    assert "TSCH_CONF_MAC_MAX_FRAME_RETRIES 0\n" in source
    assert "(uint8_t[]){ 15, 20 }" in source


def test_a_written_schedule_scores_the_same_when_it_is_read_back(scenario, capsys):
    first = scored("first", "baseline.periodic.slotframe=10")
    assert "With baseline.periodic.slotframe=11 each cell visits all" in capsys.readouterr().err
    second = scored("second", f"baseline.periodic.table={first}/tsch.json")
    assert read(second / "results.json")["policies"] == read(first / "results.json")["policies"]


def cell(timeslot=1, node=7):
    return {"timeslot": timeslot, "channel_offset": 0, "node": node}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": [cell(), cell()]}, "cell 1: timeslot 1 is given twice"),
        ({"cells": [cell(0)]}, "shared cell"),
        ({"cells": [cell(5)]}, "not in a slotframe of 5"),
        ({"cells": [cell(node=0)]}, "unknown node 0"),
        ({"cells": [{"timeslot": 1}]}, "has no channel_offset"),
        ({"hopping_sequence": [20, 15]}, r"radio.hopping=\[20,15\] radio.timeslots=2, which are not"),
        ({"timeslots_per_slot": 1}, "radio.timeslots=1"),
        ({"format": 2}, "get a newer one"),
    ],
)
def test_a_wrong_schedule_is_refused(scenario, change, message):
    schedule = {
        "slotframe_length": 5,
        "hopping_sequence": [15, 20],
        "timeslots_per_slot": 2,
        "cells": [cell()],
    }
    Path("mine.json").write_text(json.dumps(schedule | change))
    with pytest.raises(InputError, match=f"mine.json: .*{message}"):
        read_slotframe("mine.json", scenario.knowledge)


def has_ns3():
    probe = ["g++", "-E", "-x", "c++", "-include", "ns3/lr-wpan-error-model.h", "/dev/null"]
    return bool(shutil.which("g++")) and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.mark.slow
def test_ns3_runs_what_was_planned_from_its_survey(tmp_path, monkeypatch, rough):
    if not has_ns3():
        pytest.skip("ns-3 is not installed")
    script = ROOT / "examples" / "ns3" / "survey_to_network.py"
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path), "--brief"])
    runpy.run_path(str(script), run_name="__main__")
    results = read(tmp_path / "run" / "results.json")
    measured = read(tmp_path / "measured.json")
    excess = measured["periodic"] - results["floor"]
    assert results["policies"]["periodic"]["excess"] == pytest.approx(excess, rel=0.4)
    assert measured["periodic"] < measured["agent"] < 1.2 * results["floor"]
    assert "Deploy the table" in results["notes"][-1]
