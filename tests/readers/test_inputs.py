"""The files in tests/inputs, in the shapes that people bring. expected.json has the right readings."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, config, links_in, read
from scipy import sparse
from scipy.io import savemat

from sensched import InputError, read_log, read_processes
from sensched.tasks.building.assembly import build_processes

INPUTS = ROOT / "tests" / "inputs"
EXPECTED = read(INPUTS / "expected.json")
PLANTS = [name for name, case in EXPECTED.items() if isinstance(case["right"], list)]
LOGS = [name for name, case in EXPECTED.items() if isinstance(case["right"], dict)]


def settings(name):
    return [f"{key}={value}" for key, value in EXPECTED[name]["settings"].items()]


def reading(name, overrides):
    return links_in(INPUTS / name, overrides)


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_file_reads_right(name):
    processes = build_processes(config("system=file", f"system.path={INPUTS / name}", *settings(name)))
    assert [process.floor for process in processes] == pytest.approx(EXPECTED[name]["right"], rel=1e-5)


@pytest.mark.parametrize("name", LOGS)
def test_a_log_reads_right_at_once_or_with_the_first_setting_that_its_refusal_names(name, capsys):
    try:
        found = reading(name, settings(name))
    except InputError as refusal:
        assert EXPECTED[name]["must"] != "read"
        advice = re.search(r"\+?channel\.[\w.]+=('[^']*'|[^\s,;]+)", str(refusal))[0]
        found = reading(name, [*settings(name), *shlex.split(advice)])
    assert found == EXPECTED[name]["right"]
    [line] = capsys.readouterr().err.splitlines()
    assert all(word in line for word in (name, "layout", "counter", "link(s)", "slots", "delivery"))


def test_a_survey_is_pointed_to_its_own_channel_model():
    with pytest.raises(InputError, match="channel=survey"):
        reading("k7_trace.k7", [])


def test_a_singular_descriptor_matrix_is_refused():
    savemat("plant.mat", {"A": np.eye(2), "C": [[1, 1]], "E": [[1, 2], [2, 4]]})
    with pytest.raises(InputError, match="E is singular"):
        read_processes("plant.mat", sample_time=0.1, W=1, V=1)


def test_a_noise_gain_goes_through_the_descriptor_matrix():
    savemat("plant.mat", {"A": 1, "C": 1, "E": 2, "G": 6})
    [process] = read_processes("plant.mat", time="discrete", W=1, V=1)
    assert (process.A.item(), process.W.item()) == (0.5, 9)


def test_a_huge_plant_is_refused_before_it_is_solved():
    savemat("plant.mat", {"A": sparse.eye(2521) / 2, "C": np.ones((1, 2521))})
    with pytest.raises(InputError, match="2,521"):
        read_processes("plant.mat", time="discrete", W=1, V=1)


def test_the_pages_of_an_array_are_plants():
    savemat("plants.mat", {"A": np.dstack([np.eye(2) / 2, np.eye(2) / 4, np.eye(2) / 8]), "C": [[1, 1]]})
    processes = read_processes("plants.mat", time="discrete", W=1, V=1)
    assert [process.spectral_radius for process in processes] == [0.5, 0.25, 0.125]


def test_names_in_two_unicode_forms_are_one_link_and_a_rare_one_gets_a_warning(caplog):
    forms = "caf\u00e9", "cafe\u0301"
    rows = [f"{count},{forms[count % 2]}" for count in (1, 2, 3, 5, 6)]
    Path("log.csv").write_text("\n".join(["seq,gateway", *rows, "6,cafx"]), "utf-8")
    assert [link.outcomes.sum() for link in read_log("log.csv") if link.name != "cafx"] == [5]
    assert "once or twice" in caplog.text and "cafx" in caplog.text
