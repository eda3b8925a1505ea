import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT, SEEDS, config, shared_data
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

from sensched import InputError, Process, load_scenario, read_processes, save_scenario
from sensched.problem.sources.draws import draw_matrices
from sensched.storage.channel_entries import read_channels
from sensched.storage.scenario_file import SHIPPED, scenario_document
from sensched.storage.versions import to_json
from sensched.tasks.building.assembly import build_scenario

PLANT = {"A": [[1.1, 0.2], [0, 0.5]], "C": [[1, 1]]}


def written(name, text):
    Path(name).write_text(text)
    return name


def matlab(**variables):
    io.savemat("plant.mat", variables, do_compression=True)
    return "plant.mat"


@given(
    SEEDS,
    st.sampled_from(["json", "yaml", "npz", "mat"]),
    st.sampled_from(["ACWV", "acwv", "ACQR", "acqr"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_round_trip(seed, suffix, letters, encoding):
    matrices = draw_matrices(np.random.default_rng(seed), 1 + seed % 3, 1 + seed % 2)
    labels = {"name": "Kühler <1>", "weight": 2, "time": "Discrete"}
    variables = {letter: matrix.tolist() for letter, matrix in zip(letters, matrices.values())} | labels
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"plant.{suffix}")
        if suffix in ("json", "yaml"):
            text = (
                json.dumps(variables, ensure_ascii=False, indent=1)
                if suffix == "json"
                else yaml.dump(variables, allow_unicode=True)
            )
            path.write_text(text, encoding, newline="\r\n")
        elif suffix == "npz":
            np.savez(path, **variables)
        else:
            io.savemat(path, variables)
        [process] = read_processes(path)
    assert (process.name, process.weight) == ("Kühler <1>", 2)
    for name, matrix in matrices.items():
        np.testing.assert_allclose(getattr(process, name), matrix, rtol=1e-12)


@pytest.mark.parametrize("channel", ["gilbert_elliott", "markov", "fading", "fading_harsh", "trace"])
def test_a_saved_scenario_opens_whole(channel):
    overrides = ["system=plants", f"channel={channel}"]
    if channel == "trace":
        log = written("log.csv", "a,b" + 11 * "\n1,0\n1,1")
        overrides.append(f"channel.path={log}")
    scenario = build_scenario(config(*overrides))
    save_scenario(scenario, Path("saved.json"))
    assert to_json(scenario_document(load_scenario("saved.json"))) == to_json(scenario_document(scenario))


def test_yaml_as_people_write_it():
    text = "time: continuous\nTs: 1e-1\nprocesses:\n"
    text += "- {name: no, a: [[-1, 0], [0, -2]], c: [1, 1], Q: 1e-3, R: '0,5'}"
    [process] = read_processes(written("plant.yml", text))
    expected = Process.from_continuous(np.diag([-1, -2]), [[1, 1]], np.eye(2) / 1000, [[0.5]], 0.1)
    assert (process.name, process.floor) == ("no", expected.floor)


def test_matlab_structs_cells_and_sparse_integers():
    one = {"A": sparse.csc_array(np.array([[1, 1], [0, 1]])), "C": np.int16([[1, 0]]), "W": 1, "V": 2}
    expected = Process([[1, 1], [0, 1]], [1, 0], 1, 2).floor
    assert [(p.name, p.floor) for p in read_processes(matlab(cart=one, crane=one))] == [
        ("cart", expected),
        ("crane", expected),
    ]
    assert len(read_processes(matlab(processes=np.array([one, one, one], object)))) == 3


def test_a_list_can_point_to_files():
    matlab(**PLANT, B=[[1], [0]])
    text = "- {file: plant.mat, name: pump, sample_time: 0.1, W: 1, V: 2}\n- {A: 0.5, C: 1, W: 1, V: 1}"
    pump, other = read_processes(written("all.yaml", text))
    assert (pump.name, pump.A[1, 1], other.A.item()) == ("pump", pytest.approx(np.exp(0.05)), 0.5)


def test_a_setting_outranks_the_list_and_the_list_outranks_its_file():
    matlab(A=0.5, C=1, W=1, V=1, weight=7, time="discrete")
    [process] = read_processes(written("all.yaml", "- {file: plant.mat, W: 2, V: 2}"), V=3)
    assert (process.weight, process.W.item(), process.V.item()) == (7, 2, 3)


@pytest.mark.parametrize(
    ("variables", "settings", "message"),
    [
        ({}, {}, "add system.W=NUMBER system.V=NUMBER.*add system.sample_time=SECONDS"),
        ({}, {"W": 1, "V": 1}, "does not say if time is continuous"),
        ({"W": 1, "V": 1, "Ts": 0.1}, {}, "add system.time=continuous"),
        ({"W": 1, "V": 1, "Ts": 0}, {}, "add system.sample_time"),
        ({"B": [[1], [0]], "Q": np.eye(2), "R": 1}, {"time": "discrete"}, "may be LQR weights"),
        ({"w": 3.0, "V": 1}, {"time": "discrete"}, "differ in case"),
        ({"w": 3.0}, {"time": "discrete", "V": 1}, "no noise covariance W"),
        ({}, {"time": "discrete", "W": "Qn", "V": 1}, "names the variable Qn"),
    ],
)
def test_nothing_is_guessed(variables, settings, message):
    with pytest.raises(InputError, match=f"plant.mat: .*{message}"):
        read_processes(matlab(**PLANT, **variables), **settings)


def test_a_covariance_can_be_named():
    [process] = read_processes(matlab(**PLANT, B=[[1], [0]], Q=3, R=2), time="discrete", W="Q", V="R")
    assert (process.W[1, 1], process.V.item()) == (3, 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"A": 1,\n"C" 1}', "line 2: not valid JSON"),
        ("a.json", '{"A": 1, "A": 2}', "A is given twice"),
        ("a.json", '{"format": 99, "processes": []}', "format 99"),
        ("a.json", '{"processes": [{"A": [[NaN]], "C": 1, "W": 1, "V": 1}]}', "process 0: A holds NaN"),
        ("a.yaml", "A: !!python/object/apply:os.mkdir [ran]", "not valid YAML"),
        ("a.yaml", "A: &a [*a, *a]", "too large"),
        ("a.yaml", "", "empty"),
        ("a.mat", "text", "not a MAT-file"),
        ("a.npz", "text", "not an .npz"),
        ("a.txt", "text", "must end in"),
    ],
)
def test_bad_files_are_explained(name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_processes(written(name, text))
    assert not Path("ran").exists()


def test_pickled_arrays_are_not_opened():
    class Marker:
        def __reduce__(self):
            return Path.mkdir, (Path("ran"),)

    np.savez("plant.npz", A=np.array([Marker()]), C=1, W=1, V=1)
    with pytest.raises(InputError, match="A must hold real numbers"):
        read_processes("plant.npz")
    assert not Path("ran").exists()


def test_channels_are_checked_one_by_one():
    with pytest.raises(InputError, match=r"a\.yaml: channel 1: q is a probability"):
        read_channels(written("a.yaml", "Channels: [{P: 0.1, Q: 0.2}, {p: 0.1, q: 1.2}]"))


def test_the_slicot_demo():
    [process] = read_processes(shared_data("slicot_demo.mat"), sample_time=0.5, W=1, V=0.1)
    assert process.spectral_radius == pytest.approx(np.exp(-0.01 * 0.5))


def test_shipped_plants_are_the_published_ones():
    shipped = yaml.safe_load((SHIPPED / "plants.yaml").read_text())["processes"]
    for ours, theirs in zip(shipped, json.loads(shared_data("plants.json").read_text()), strict=True):
        assert all(ours[key] == theirs[key] for key in ("name", "source", "A", "C"))
        assert theirs["time"].startswith(ours["time"])


@pytest.mark.parametrize(
    ("name", "floor"), [("pykalman_names.json", 0.2523920550), ("filterpy_attributes.json", 0.2702508136)]
)
def test_a_filter_that_a_library_saved(name, floor, caplog):
    [process] = read_processes(ROOT / "tests" / "plant_inputs" / name)
    assert process.floor == pytest.approx(floor)
    assert not caplog.text


def test_pykalmans_third_axis_is_not_taken_for_plants():
    np.savez("filter.npz", transition_matrices=np.ones((5, 1, 1)), observation_matrices=1)
    with pytest.raises(InputError, match="changes with time"):
        read_processes("filter.npz", W=1, V=1)


@pytest.mark.parametrize("B", [None, 0, [], [[0], [0]]])
def test_without_an_input_q_and_r_are_noise(B):
    np.savez("filter.npz", F=PLANT["A"], H=PLANT["C"], B=B, Q=3, R=2)
    [process] = read_processes("filter.npz")
    assert (process.W[1, 1], process.V.item()) == (3, 2)


@pytest.mark.parametrize(
    "names",
    [
        "Ad Cd Qd Rd",
        "A_d C W V",
        "Fk Hk Qk Rk",
        "Ad1 Cd1 Wd Vd",
        "transitionMatrix measurementMatrix processNoiseCov measurementNoiseCov",
    ],
)
def test_discrete_names_settle_the_time_base(names, caplog):
    variables = dict(zip(names.split(), [*PLANT.values(), 3, 2]))
    [process] = read_processes(matlab(**variables, Ts=0.1, time=np.arange(5)))
    assert process.floor == Process(*PLANT.values(), 3, 2).floor
    assert not caplog.text


@pytest.mark.parametrize(("settings", "W"), [({}, 3), ({"W": "Qd", "V": "R"}, 3), ({"W": "Q", "V": "R"}, 30)])
def test_the_discrete_noise_counts_unless_another_is_named(settings, W):
    [process] = read_processes(matlab(Ad=0.5, Cd=1, a=9.81, c=0, Q=30, Qd=3, R=2), **settings)
    assert process.W.item() == W


def test_a_outranks_ad():
    [process] = read_processes(matlab(A=-1, C=1, Ad=0.5, Cd=2, W=1, V=1), sample_time=1)
    assert (process.A.item(), process.C.item()) == (pytest.approx(np.exp(-1)), 1)


def test_unknown_names_are_to_be_renamed():
    with pytest.raises(InputError, match=r"among: dynamics, output\. Rename .* to A, C, W and V") as refusal:
        read_processes(written("plant.yaml", "dynamics: 0.5\noutput: 1"))
    assert "ssdata" not in str(refusal.value)


@pytest.mark.parametrize("states", [2, 3, 6, 110])
def test_a_w_of_rank_one_in_single_precision(states):
    A = np.diag(np.linspace(0.5, 0.9, states))
    C = np.ones((1, states))
    for seed in range(5):
        gain = np.random.default_rng(seed).normal(size=(states, 1))
        single = gain.astype(np.float32)
        [process] = read_processes(matlab(A=A, C=C, W=(0.3 * single) @ single.T, V=1), time="discrete")
        assert process.floor == pytest.approx(Process(A, C, 0.3 * gain @ gain.T, 1).floor, rel=1e-4)
