"""`sensched triggers`, and the settings that it writes for devices."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import BRIEF, ROOT, costs, read, run, shared_data, simulated_readings, write_readings
from trigger_inputs import QUICK, VALUES, W

import sensched
from sensched import Plan
from sensched.readers.recordings.recording_file import read_later_recording
from sensched.report.devices import device_ids, esphome_filters, zigbee_requests
from sensched.storage.monitor_file import open_fitted
from sensched.triggers.rule import RetryingLink, Triggers
from sensched.triggers.scoring import Bench


def test_on_a_known_model_the_estimator_learns_and_its_intervals_hold(folder):
    cost = costs(folder)
    assert cost["agent"] < min(0.8 * cost["on_change"], cost["untrained"], 1.1 * cost["filter"])
    assert cost["on_change"] < 0.6 * cost["last_value"]
    assert 0.92 < read(folder / "results.json")["triggers"]["coverage"] < 0.995
    assert list(folder.glob("events.*"))


@pytest.mark.slow
def test_nothing_is_fitted_or_chosen_on_the_scored_part(file):
    def fitted(values):
        recording = sensched.read_recording(write_readings(values))
        return sensched.fit_triggers(recording, tolerance=0.3, estimator={"episodes": 1}).fitted

    first, second = fitted(VALUES), fitted(np.vstack([VALUES[:1400], 3 * VALUES[1400:] - 40]))
    assert first.entry() == second.entry()
    arrays = second.estimator.network.arrays()
    assert all(np.array_equal(own, arrays[name]) for name, own in first.estimator.network.arrays().items())


@pytest.mark.slow
def test_a_tolerance_for_each_sensor_is_kept(file):
    tolerances = {"a": 0.3, "b": 0.6, "c": 0.45}
    done = sensched.fit_triggers(
        sensched.read_recording(file), tolerance=tolerances, estimator={"episodes": 3}
    )
    assert all(0.9 < one.within_tolerance < 1 for one in done.findings.sensors)
    a, b, c = (one.delta for one in done.findings.sensors)
    assert 0.3 < a < c < b
    assert "in tolerance" in " ".join(done.tables()[1].header) and "This saves" in str(done)


def test_the_closed_form_for_the_last_value_is_the_mean_over_many_replays(file):
    bench = Bench(sensched.read_recording(file), RetryingLink(0.6, 0), Plan(slots=600 * 400))
    triggers = Triggers(np.full(3, 0.5), np.full(3, 20))
    simulated = bench.estimate(bench.keeping_last(triggers)).mean
    assert bench.expected_keeping_last(triggers) == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("radio.price=1", "radio.price does not apply"),
        ("channel=bernoulli", "channel does not apply"),
        ("agent=dqn", "triggers.estimator"),
        ("triggers.packets=50", "nearest aim"),
        ("triggers.tolerance={a:1,bb:1}", "names bb"),
        ("triggers.success=0", "above 0"),
        ("triggers.quantity=wind", "must be one of"),
        ("triggers.slot_seconds=5", "slots of 60 s"),
    ],
)
def test_what_it_cannot_do_is_refused_and_leaves_nothing(file, tmp_path, setting, cause):
    with pytest.raises(SystemExit, match=cause):
        run("triggers", tmp_path / "run", file, setting)
    assert not (tmp_path / "run").exists()


def test_its_folder_is_not_taken_for_a_schedulers(folder, file, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for command, setting in [("train", f"resume={copy}"), ("analyze", f"run={copy}")]:
        with pytest.raises(SystemExit, match="holds triggers"):
            run(command, tmp_path / "other", setting)
    with pytest.raises(SystemExit, match="already holds"):
        run("triggers", copy, file)
    with pytest.raises(SystemExit, match="is for the command sensched triggers"):
        run("train", tmp_path / "other", "triggers.packets=1")


@pytest.mark.slow
def test_a_log_that_has_grown_is_scored_after_the_training_part(folder, tmp_path):
    same = run("evaluate", tmp_path / "same", f"run={folder}", f"system.path={write_readings(VALUES)}")
    assert costs(same) == pytest.approx({name: costs(folder)[name] for name in costs(same)})
    wilder = write_readings(20 + simulated_readings(0.97 * np.eye(3), W, 300, seed=1), "newer.csv")
    newer = run("evaluate", tmp_path / "newer", f"run={folder}", f"system.path={wilder}")
    assert sensched.load_scenario(newer).recording.split == 31
    assert read(newer / "triggers.json") == read(folder / "triggers.json")
    old, new = (read(one / "results.json")["policies"]["agent"]["transmissions"] for one in (folder, newer))
    assert new > 2 * old


def test_a_chance_likeness_to_the_training_part_cuts_nothing_off():
    steps = (np.random.default_rng(0).random((2000, 2)) < 0.02).cumsum(0) % 3.0
    earlier = sensched.read_recording(write_readings(steps[:1000]))
    assert read_later_recording(write_readings(steps[1000:]), earlier).split == 101
    assert read_later_recording(write_readings(steps), earlier).split == 700
    earlier = sensched.read_recording(write_readings(VALUES))
    assert read_later_recording(write_readings(VALUES[100:]), earlier).split == 1300


def test_on_a_short_recording_that_drifts_the_estimator_does_no_harm():
    slots = np.arange(400)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.03, (400, 3))
    values = 20 + np.sin(slots / [9, 14, 23]) + slots * [0.01, -0.02, 0.015] + noise
    done = sensched.fit_triggers(sensched.read_recording(write_readings(values)), estimator={"episodes": 5})
    assert done.results.reference.average_cost < 1.05 * done.results.policies["on_change"].average_cost
    assert done.findings.coverage > 0.85


def test_a_newer_file_must_have_the_sensors_and_the_slots(folder, tmp_path):
    Path("slow.csv").write_text("\n".join(Path(write_readings(VALUES)).read_text().splitlines()[::2]))
    for name, cause in [("slow.csv", "slots last 120 s"), (write_readings(VALUES[:, :2], "two.csv"), "c")]:
        with pytest.raises(SystemExit, match=cause):
            run("evaluate", tmp_path / "scores", f"run={folder}", f"system.path={name}")


@pytest.mark.slow
def test_a_sweep_is_reused_and_reported_by_aim(file, tmp_path, capsys):
    for _ in range(2):
        run("triggers", tmp_path / "sweep", file, "-m", "triggers.packets=0.5,1", "seed=0,1", *QUICK)
    assert capsys.readouterr().out.count("already finished") == 4
    run("report", tmp_path / "report", f"run={tmp_path / 'sweep'}")
    rows = [row.split(",") for row in (tmp_path / "report" / "report.csv").read_text().splitlines()]
    assert [row[:3] for row in rows if "estimator" in row] == [
        ["0.5", "estimator", "2"],
        ["1", "estimator", "2"],
    ]
    assert (tmp_path / "report" / "reporting.pdf").exists()


@pytest.mark.slow
def test_train_shows_reporting_on_change_and_is_scored_on_newer_readings(file, tmp_path, rough, capsys):
    lossy = ["channel=bernoulli", "channel.count=1", "channel.success=0.8", "baseline=[last_value,on_change]"]
    trained = run("train", tmp_path / "run", "system=recording", f"system.path={file}", *lossy, *BRIEF)
    scores = read(trained / "results.json")["policies"]
    assert scores["on_change"]["transmissions"] == pytest.approx(1, rel=0.05)
    assert scores["on_change"]["average_cost"] < scores["agent"]["average_cost"]
    assert "sensched triggers FILE" in " ".join(capsys.readouterr().out.split())
    newer = write_readings((20 + 0.3 * simulated_readings(0.97 * np.eye(3), W, 2000, seed=1)), "newer.csv")
    again = run("evaluate", tmp_path / "again", f"run={trained}", f"system.path={newer}", "baseline=none")
    results = read(again / "results.json")
    assert results["slots"] == 1800
    assert costs(again)["agent"] == pytest.approx(results["policies"]["agent"]["predicted_cost"], rel=0.2)


def test_zigbee_gets_raw_units_within_its_limits(folder):
    triggers = Triggers(np.array([0.1, 0.1615, 2.2]), np.array([10, 2000, 10]))
    fitted = replace(open_fitted(folder / "monitor.npz"), triggers=triggers)
    requests, notes = zigbee_requests(fitted, {"c": "pressure"})
    keys = ("cluster", "reportable_change", "minimum_report_interval", "maximum_report_interval")
    assert [[one["payload"][key] for key in keys] for one in requests] == [
        ["msTemperatureMeasurement", 10, 60, 600],
        ["msTemperatureMeasurement", 17, 60, 65_534],
        ["msPressureMeasurement", 3, 60, 600],
    ]
    assert "take a, b for temperature" in notes[0] and "c (3)" in notes[1] and "18.2 hours" in notes[2]


def test_names_stay_text_in_the_devices_settings(folder):
    names = ['${x}"\nesphome: !lambda', "Küche", "küche"]
    fitted = open_fitted(folder / "monitor.npz")
    sensors = [replace(sensor, name=name) for sensor, name in zip(fitted.model.sensors, names)]
    fitted = replace(fitted, model=sensched.SharedProcess(fitted.model.A, fitted.model.W, sensors))
    document = yaml.safe_load(esphome_filters(fitted))
    assert list(document) == ["sensor"] and "$" not in json.dumps(document)
    assert [entry["name"] for entry in document["sensor"]] == ["x_esphome_lambda", "k_che", "k_che_2"]
    assert [one["payload"]["id"] for one in zigbee_requests(fitted, {})[0]] == names
    assert device_ids(["温度", "1"]) == ["sensor_0", "sensor_1"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "packets"), [("house", 1.15), ("molene_temperature", 3.8)])
def test_public_recordings_cost_what_the_reference_says(name, packets):
    path = shared_data(f"{name}.csv.gz" if name == "house" else f"{name}.csv")
    done = sensched.fit_triggers(sensched.read_recording(path, clock=False), packets=packets)
    reference = read(ROOT / "tests" / "reference_triggers.json")[name]
    for policy, key in [("agent", "learned"), ("on_change", "last_value")]:
        score = done.results.policies[policy]
        expected = np.interp(np.log(score.transmissions), *np.log([reference["packets"], reference[key]]))
        assert 0.85 < score.average_cost / np.exp(expected) < 1.05
    assert 0.92 < done.findings.coverage < 0.99
