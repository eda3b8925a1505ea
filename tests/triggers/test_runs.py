"""`sensched triggers`, its monitor, and the settings that it writes for devices."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import BRIEF, ROOT, SEEDS, costs, read, run, shared_data, simulated_readings, write_readings
from hypothesis import given, settings

import sensched
from sensched import InputError, Plan
from sensched.readers.recordings.recording_file import read_later_recording
from sensched.report.devices import device_ids, esphome_filters, zigbee_requests
from sensched.storage.monitor_file import open_fitted
from sensched.triggers.rule import RetryingLink, Triggers
from sensched.triggers.scoring import Bench

W = 0.9 + 0.1 * np.eye(3)
VALUES = (20 + 0.3 * simulated_readings(0.97 * np.eye(3), W, 2000)).round(2)
QUICK = ["triggers.estimator.episodes=3", "evaluation.slots=600"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_readings(VALUES, tmp_path_factory.mktemp("readings") / "readings.csv")


@pytest.fixture(scope="module")
def folder(file, tmp_path_factory):
    """A run on a link that loses nothing. Tests must not change it."""
    aim = ["triggers.packets=0.5", "triggers.success=1", "evaluation.warmup=1400"]
    return run("triggers", tmp_path_factory.mktemp("run"), file, *aim, *QUICK)


def reports_of(folder, values):
    """By the rule, from what triggers.json says."""
    sent = np.zeros(values.shape, bool)
    for column, sensor in enumerate(read(folder / "triggers.json")["sensors"]):
        last = None
        for slot, value in enumerate(values[:, column]):
            moved = last is None or abs(value - values[last, column]) >= sensor["delta"]
            if moved or slot - last >= sensor["heartbeat"]:
                sent[slot, column], last = True, slot
    return sent


def follow(monitor, sent, slots, start=1.7e9):
    """The estimates after each slot, with reports that come a little early or late."""
    found = []
    for slot in slots:
        for column in np.flatnonzero(sent[slot]):
            monitor.report("abc"[column], VALUES[slot, column], start + 60 * slot + 5 * column * (-1) ** slot)
        found.append([[one.value, one.low, one.high] for one in monitor.estimate(start + 60 * slot).values()])
    return np.array(found)


def test_the_scores_are_those_of_the_monitor(folder):
    sent = reports_of(folder, VALUES)
    values, low, high = follow(sensched.load_monitor(folder), sent, range(2000))[1400:].transpose(2, 0, 1)
    results = read(folder / "results.json")
    errors = (values - VALUES[1400:]) / VALUES[:1400].std(0)
    assert results["policies"]["agent"]["average_cost"] == pytest.approx((errors**2).sum(1).mean(), rel=1e-4)
    assert results["policies"]["agent"]["transmissions"] == pytest.approx(sent[1400:].sum(1).mean())
    held = (low <= VALUES[1400:]) & (VALUES[1400:] <= high)
    assert [one["coverage"] for one in results["triggers"]["sensors"]] == pytest.approx(held.mean(0))
    assert 0.45 < sent[:1400].sum(1).mean() <= 0.5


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


def test_mirrored_reports_give_mirrored_estimates(folder):
    means = VALUES[:1400].mean(0)
    found = []
    for sign in (1, -1):
        monitor = sensched.load_monitor(folder)
        for slot, (column, offset) in enumerate([(0, 1), (1, 0.5), (2, 0.7), (0, 1.9), (1, 1.4)]):
            monitor.report("abc"[column], means[column] + sign * offset, 60 * slot)
        found.append([one.value for one in monitor.estimate(400).values()] - means)
    assert found[0] == pytest.approx(-found[1], abs=1e-5)


def test_a_monitor_goes_on_from_its_state_and_asking_changes_nothing(folder):
    sent = reports_of(folder, VALUES)
    whole = follow(sensched.load_monitor(folder), sent, range(120))
    first, second = (sensched.load_monitor(folder) for _ in range(2))
    follow(first, sent, np.flatnonzero(sent[:60].any(1)))
    first.save_state("state.npz")
    second.restore_state("state.npz")
    assert follow(second, sent, range(60, 120)) == pytest.approx(whole[60:])


def as_numbers(estimates):
    return np.array([[one.value, one.low, one.high] for one in estimates.values()])


@given(SEEDS)
@settings(max_examples=5)
def test_late_and_doubled_reports_give_the_estimates_of_timely_ones(folder, seed):
    rng = np.random.default_rng(seed)
    sent = reports_of(folder, VALUES[:100])
    timely, late = (sensched.load_monitor(folder) for _ in range(2))
    follow(timely, sent, range(100), start=0)
    first, *others = np.argwhere(sent)
    deliveries = [(slot + rng.integers(30), slot, sensor) for slot, sensor in 2 * others]
    for now, slot, sensor in [(0, *first), *sorted(deliveries)]:
        late.estimate(60.0 * now)
        late.report("abc"[sensor], VALUES[slot, sensor], 60.0 * slot)
    assert as_numbers(late.estimate(60 * 99)) == pytest.approx(as_numbers(timely.estimate(60 * 99)))


@pytest.mark.parametrize("wild", [-999, 85, 0, 1.7e308])
def test_a_wild_report_marks_its_sensor_and_moves_no_other(folder, wild):
    sent = reports_of(folder, VALUES[:60])
    ours, twin = (sensched.load_monitor(folder) for _ in range(2))
    for monitor in (ours, twin):
        follow(monitor, sent, range(60), start=0)
    ours.report("a", wild, 3600)
    ours.save_state("state.npz")
    ours.restore_state("state.npz")
    assert [one.status for one in ours.estimate(3600).values()] == ["suspect", "ok", "ok"]
    assert as_numbers(ours.estimate(3600))[1:] == pytest.approx(as_numbers(twin.estimate(3600))[1:])
    ours.report("a", VALUES[61, 0], 3660)
    assert ours.estimate(3660)["a"].status == "ok"


def test_silence_is_no_evidence_while_reports_may_be_missed(folder):
    widths = []
    for is_cut_off in (False, True):
        monitor = sensched.load_monitor(folder)
        follow(monitor, reports_of(folder, VALUES[:40]), range(40), start=0)
        monitor.report("a", VALUES[40, 0], 2400)
        if is_cut_off:
            monitor.interrupt()
        estimate = monitor.estimate(2400 + 600)["a"]
        widths.append((estimate.high - estimate.low) / 2)
    unheard = np.sqrt(0.09 * (1 - 0.97**20) / (1 - 0.97**2))
    assert widths[1] == pytest.approx(1.96 * unheard, rel=0.3) and widths[0] < 0.6 * widths[1]


def test_a_monitor_asks_for_a_new_fit_only_when_the_readings_have_changed(folder, caplog):
    for factor in (1, 5):
        values = 20 + factor * (VALUES[1400:1900] - 20)
        monitor = sensched.load_monitor(folder)
        for slot, sensor in np.argwhere(reports_of(folder, values)):
            monitor.report("abc"[sensor], values[slot, sensor], 60.0 * slot)
        monitor.estimate(60 * 500)
        assert monitor.needs_refit == ("needs a new fit" in caplog.text) == (factor == 5)


def test_a_sensor_that_dies_with_a_wild_report_is_not_left_at_that_value(folder):
    sent = reports_of(folder, VALUES[:400])
    sent[60:, 0] = False
    monitor = sensched.load_monitor(folder)
    follow(monitor, sent, range(60), start=0)
    monitor.report("a", 85, 3600)
    silent = []
    for slot in range(61, 400):
        follow(monitor, sent, [slot], start=0)
        if (estimate := monitor.estimate(60 * slot)["a"]).status == "silent":
            silent.append((abs(estimate.value - VALUES[slot, 0]), estimate.high - estimate.value))
    errors, half_widths = np.transpose(silent)
    assert len(errors) > 100 and errors.max() < np.ptp(VALUES[:, 0])
    assert (errors < half_widths).mean() > 0.95


def test_after_a_year_of_silence_it_knows_only_the_training_part(folder):
    monitor = sensched.load_monitor(folder)
    assert monitor.estimate(0)["a"].status == "silent"
    monitor.report("a", 22, 0)
    assert vars(monitor.estimate(0)["a"]) == {"value": 22, "low": 22, "high": 22, "status": "ok"}
    later = monitor.estimate(365 * 86_400)["a"]
    assert later.status == "silent" and later.value == pytest.approx(VALUES[:1400, 0].mean())
    assert later.high - later.value == pytest.approx(1.96 * VALUES[:1400, 0].std(), rel=0.25)


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        (("d", 20, 600), "names d, which is no sensor"),
        (("a", np.nan, 900), "reading of a"),
        (("a", "20", 900), "reading of a"),
        (("a", 20, None), "time"),
    ],
)
def test_a_bad_report_is_refused_and_changes_nothing(folder, report, cause):
    monitor = sensched.load_monitor(folder)
    monitor.report("b", 21, 600)
    before = monitor.estimate(600)
    with pytest.raises(InputError, match=cause):
        monitor.report(*report)
    assert monitor.estimate(600) == before


def test_the_monitor_needs_no_training_library(folder):
    code = (
        "import sys, sensched; sensched.load_monitor(sys.argv[1]).estimate(0); "
        "print({'torch', 'lightning', 'hydra', 'numba', 'matplotlib', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "set()\n"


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
