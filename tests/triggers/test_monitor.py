"""The monitor that a run of `sensched triggers` gives."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import SEEDS, read
from hypothesis import given, settings
from trigger_inputs import VALUES

import sensched
from sensched import InputError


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
