"""The files in tests/more_inputs, each with a flaw that a reader has to notice. Two JSON files say how."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, links_in, read
from scipy.io import savemat

from sensched import InputError, Process, read_processes, read_survey

INPUTS = ROOT / "tests" / "more_inputs"
CASES = read(INPUTS / "expected.json") | read(INPUTS / "others.json")
SETTING = re.compile(r"\+?channel\.[\w.]+=(?:'[^']*'|[^\s,;]+)")
# These cannot be read right. The words of their refusal or warning follow.
WARNINGS = {
    "capture.pcap": "packet capture.*tshark -r",
    "counter_stuck.jsonl": "46 rows give only 1 slot",
    "formula_status.xlsx": "status holds formulas without saved values",
    "formulas_unsaved.xlsx": "column D holds formulas without saved values",
    "gw_field_is_link.json": "may be a flag and no link",
}
LOGS = [name for name in CASES if not name.endswith((".k7", ".mat", ".yaml")) and name not in WARNINGS]


@pytest.mark.parametrize("name", LOGS)
def test_a_log_reads_right_at_once_or_by_its_first_advice(name):
    settings = [f"{key}={value}" for key, value in CASES[name]["settings"].items()]
    try:
        found = links_in(INPUTS / name, settings)
    except InputError as refusal:
        assert CASES[name]["must"] != "read"
        found = links_in(INPUTS / name, [*settings, *shlex.split(SETTING.search(str(refusal))[0])])
    assert list(found.values()) == list(CASES[name]["right"].values())


@pytest.mark.parametrize("name", WARNINGS)
def test_a_log_that_cannot_be_read_right_says_why(name, caplog):
    try:
        links_in(INPUTS / name, [])
        said = caplog.text
    except InputError as refusal:
        said = str(refusal)
    assert re.search(WARNINGS[name], said)
    assert not SETTING.search(said)


@pytest.mark.parametrize("name", ["k7_month_names.k7", "k7_unknown_channel.k7"])
def test_a_survey_reads_right(name, caplog):
    success = read_survey(INPUTS / name, 0).success
    assert {"shape": list(success.shape), "mean": round(success.mean(), 4)} == CASES[name]["right"]
    assert not caplog.text


def write_survey(rows):
    Path("site.k7").write_text("\n".join(["{}", "datetime,src,dst,channel,pdr", *rows]))
    return "site.k7"


def test_a_survey_that_lists_only_changes(caplog):
    rng = np.random.default_rng(0)
    changes = rng.random((20, 3, 2)) < 0.15
    changes[:2] = True
    changes[-1, 0, 0] = True
    listed = rng.integers(80, 100, changes.shape) / 100
    rows = [
        f"2030-01-01 {at:02}:00:00,{node + 1},0,{11 + one},{listed[at, node, one]}"
        for at, node, one in np.argwhere(changes)
    ]
    read_survey(write_survey(rows), 0)
    assert (
        "add channel.missing=unchanged if the file lists only changes, or channel.missing=lost" in caplog.text
    )
    for at in range(1, 20):
        listed[at] = np.where(changes[at], listed[at], listed[at - 1])
    assert read_survey("site.k7", 0, missing="unchanged").success.tolist() == listed.tolist()


def test_a_row_without_a_channel_holds_for_all():
    rows = ["2030-01-01 01:00,1,0,,0.5", "2030-01-01 02:00,1,0,11,0.9", "2030-01-01 02:01,1,0,12,0.8"]
    rows += ["2030-01-01 03:00,1,0,11,0.7", "2030-01-01 03:01,1,0,12,0.6"]
    assert read_survey(write_survey(rows), 0).success[:, 0].tolist() == [[0.5, 0.5], [0.9, 0.8], [0.7, 0.6]]


@pytest.mark.parametrize("link", [",", "1,", ",0", "None,None"])
def test_a_row_without_src_or_dst_is_left_out(link, caplog, capsys):
    rows = ["2030-01-01 01:00,1,0,11,0.5", f"2030-01-01 01:30,{link},11,0.1", "2030-01-01 02:00,1,0,11,0.9"]
    assert read_survey(write_survey(rows), 0).success.ravel().tolist() == [0.5, 0.9]
    assert "rows without src or dst are left out" in caplog.text
    assert "1 without src or dst" in capsys.readouterr().err
    with pytest.raises(InputError, match="its sender in src and its receiver in dst"):
        read_survey(write_survey(rows[1:2]), 0)


def test_a_date_in_another_language_is_refused():
    with pytest.raises(InputError, match=r"the date in '02 Okt 2030 01:00' cannot be read"):
        read_survey(write_survey([f"0{day} Okt 2030 01:00,1,0,11,0.5" for day in (2, 3)]), 0)


def test_plants_read_right(caplog):
    for name in ("kalman_names_F_H.mat", "noisy_rounded_W.yaml"):
        floors = [process.floor for process in read_processes(INPUTS / name, time="discrete")]
        assert floors == pytest.approx(CASES[name]["right"], rel=1e-5)
    [process] = read_processes(INPUTS / "octave_function_handle.mat")
    assert process.A.item() == pytest.approx(0.951, abs=1e-3)
    assert not caplog.text
    read_processes(INPUTS / "struct_no_time.mat")
    assert "states no time base" in caplog.text
    with pytest.raises(InputError, match=r"Octave's binary format.*save -v7"):
        read_processes(INPUTS / "octave_binary.mat")


def test_a_small_h_is_a_step_size_and_no_output_matrix():
    Path("plant.yaml").write_text("A: 0.9\nW: 1\nV: 1\nh: 0.01")
    with pytest.raises(InputError, match="the matrix C is missing"):
        read_processes("plant.yaml", time="discrete")


@pytest.mark.parametrize("W", [[[1, 2], [2, 1]], [[0.4444, 0.668], [0.668, 1]]])
def test_more_than_rounding_is_refused(W):
    with pytest.raises(InputError, match="negative eigenvalue"):
        Process(np.eye(2) / 2, [1, 0], W, 1)


def test_matlabs_cells_go_by_columns():
    cells = np.empty((2, 2), object)
    cells[:] = [[0.1, 0.3], [0.2, 0.4]]
    savemat("plants.mat", {"A": cells, "C": 1, "W": 1, "V": 1, "weights": [1, 2, 3, 4]})
    plants = read_processes("plants.mat", time="discrete")
    assert [(plant.A.item(), plant.weight) for plant in plants] == [(0.1, 1), (0.2, 2), (0.3, 3), (0.4, 4)]


def test_a_matlab_string_is_not_dropped_in_silence():
    with h5py.File("plant.mat", "w", userblock_size=512) as file:
        for name in "ACWV":
            file[name] = [[0.5]]
        file["time"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        file["time"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match=r"time is a MATLAB string.*or give system\.time"):
        read_processes("plant.mat")
    assert read_processes("plant.mat", time="discrete")[0].A.item() == 0.5
