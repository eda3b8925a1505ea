"""Estimates that can be trusted, at a scheduler's gateway and in a monitor."""

import numpy as np
import pytest
from helpers import BRIEF, SEEDS, read, run, shared_data, simulated_readings, write_readings
from hypothesis import given

import sensched
from sensched import InputError, Process, Sensor, SharedProcess
from sensched.problem.joint_estimator import JointEstimator
from sensched.problem.robust_estimator import ReadingLimits, RobustEstimator

A = 0.97 * np.eye(3)
W = 0.09 * (0.9 + 0.1 * np.eye(3))
ROOMS = SharedProcess(A, W, [Sensor(row, 0, name, offset=20) for row, name in zip(np.eye(3), "abc")])
VALUES = 20 + simulated_readings(A, W, 3000)
IN_TURN = np.arange(3000)[:, None] % 3 == np.arange(3)


def fed(estimator, values, heard):
    """The estimates and the uncertainties (slots, N)."""
    found = []
    for own, arrived in zip(values, heard):
        estimator.step(own[None, :, None], arrived[None])
        found.append([estimator.readings()[0, :, 0], estimator.uncertainties()[0, :, 0]])
    return np.swapaxes(found, 0, 1)


def test_under_a_right_model_it_is_the_kalman_filter():
    estimator = RobustEstimator([ROOMS])
    estimates, stds = fed(estimator, VALUES, IN_TURN)
    plain_estimates, plain_stds = fed(JointEstimator([ROOMS]), VALUES, IN_TURN)
    assert estimates == pytest.approx(plain_estimates)
    assert np.median(stds[~IN_TURN] / plain_stds[~IN_TURN]) == 1 and not estimator.needs_refit[0]


@given(SEEDS)
def test_a_wild_reading_leaves_the_others_as_a_lost_packet_would(seed):
    rng = np.random.default_rng(seed)
    slot = rng.integers(5, 30)
    values, lost = VALUES[:40].copy(), IN_TURN[:40].copy()
    values[slot, slot % 3] = rng.choice([-999, 85, 0, 1.7e308])
    lost[slot] = False
    ours, twin = RobustEstimator([ROOMS]), RobustEstimator([ROOMS])
    before = fed(ours, values[: slot + 1], IN_TURN)
    assert ours.suspect.tolist() == [IN_TURN[slot].tolist()]
    after = fed(ours, values[slot + 1 :], IN_TURN[slot + 1 :])
    others = ~IN_TURN[slot]
    assert np.hstack([before, after])[..., others] == pytest.approx(fed(twin, values, lost)[..., others])
    assert not ours.suspect.any() and all(np.isfinite(one).all() for one in ours.state_dict().values())


def test_a_real_step_is_followed_at_once_and_believed_at_the_second_reading():
    values = np.full((12, 3), 20) + 0.01 * np.arange(12)[:, None]
    values[10:, 0] += 4
    estimator = RobustEstimator([ROOMS])
    estimates, stds = fed(estimator, values[:11], np.ones((11, 3), bool))
    assert estimator.suspect[0, 0] and estimates[-1] == pytest.approx(values[10]) and stds[-1, 0] > 2
    fed(estimator, values[11:], np.ones((1, 3), bool))
    assert not estimator.suspect.any() and estimator.filter.readings()[0, :, 0] == pytest.approx(values[11])


def test_a_wild_value_outside_the_usual_range_never_spreads():
    values = VALUES[:60].copy()
    values[30:, 0] = 85 + 0.01 * np.arange(30)
    estimator = RobustEstimator([ROOMS])
    estimates, _ = fed(estimator, values, IN_TURN)
    assert estimator.suspect.tolist() == [[True, False, False]]
    assert np.abs(estimates - values)[:, 1:].max() < 1.5


@pytest.mark.parametrize(
    ("failed", "readings"), [([0], [15, 15, 15, 15]), ([0], [-999, 15]), ([0, 1], [-127] * 4)]
)
def test_a_failed_sensors_marks_are_no_step(failed, readings):
    values = VALUES[: 30 + len(readings)].copy()
    values[30:, failed] = np.array(readings)[:, None]
    heard = np.ones(values.shape, bool)
    heard[30:, 2] = False
    estimator = RobustEstimator([ROOMS])
    estimates, _ = fed(estimator, values, heard)
    assert np.flatnonzero(estimator.suspect).tolist() == failed
    assert estimates[-1, 2] == pytest.approx(values[-1, 2], abs=1)


def test_a_whole_site_that_has_moved_far_is_followed():
    estimator = RobustEstimator([ROOMS])
    estimates, _ = fed(estimator, VALUES[:30] + 50, IN_TURN)
    assert not estimator.suspect.any() and estimates[-1] == pytest.approx(VALUES[29] + 50, abs=3)


def test_a_sensor_is_stuck_once_it_repeats_itself_for_longer_than_it_ever_did():
    training = VALUES[:1000].round(2)
    training[100:200, 1] = 20
    values = VALUES[1000:1150].round(2)
    values[:, :2] = values[0, :2]
    estimator = RobustEstimator([ROOMS], limits=ReadingLimits.of(training), slack=100)
    fed(estimator, values, IN_TURN)
    assert estimator.suspect.tolist() == [[True, False, False]]


def test_an_interval_that_is_too_narrow_widens_until_it_holds():
    values = VALUES.copy()
    values[:, 0] += simulated_readings(0.97 * np.eye(1), [[0.5]], 3000, seed=1)[:, 0]

    def held(estimator):
        estimates, stds = fed(estimator, values, IN_TURN)
        return (np.abs(estimates - values) <= 1.96 * stds)[300:, 0][~IN_TURN[300:, 0]].mean()

    assert held(JointEstimator([ROOMS])) < 0.6 and 0.88 < held(RobustEstimator([ROOMS])) < 0.99


def test_a_model_that_no_longer_fits_is_noticed_but_one_broken_sensor_is_not_blamed_on_it():
    changed, broken = RobustEstimator([ROOMS]), RobustEstimator([ROOMS])
    fed(changed, 20 + 4 * (VALUES[:600] - 20), IN_TURN)
    fed(broken, VALUES[:600] * [-50, 1, 1], IN_TURN)
    assert changed.needs_refit[0] and not broken.needs_refit[0]


def test_in_a_long_outage_of_an_unstable_plant_the_uncertainty_keeps_growing():
    estimator = RobustEstimator([Process(1.2, 1, 1, 0, sends="measurements")])
    heard = np.arange(2301)[:, None] % 2300 == 0
    estimates, stds = fed(estimator, np.full((2301, 1), 3.0), heard)
    assert stds[250, 0] == pytest.approx(np.sqrt((1.44**250 - 1) / 0.44), rel=1e-6)
    assert estimates[250, 0] == pytest.approx(3 * 1.2**250) and estimates[2299, 0] >= 1e150
    assert estimates[2300, 0] == pytest.approx(3) and stds[2300, 0] < 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    file = write_readings(VALUES[:600].round(2), tmp_path_factory.mktemp("readings") / "readings.csv")
    settings = ["system=recording", f"system.path={file}", "channel.count=1", "baseline=none", *BRIEF]
    return run("train", tmp_path_factory.mktemp("run"), *settings, "agent.trial_slots=0")


def serve(scheduler, value):
    [sensor] = scheduler.schedule()
    scheduler.observe([True], readings=[value])
    return sensor


def test_a_scheduler_marks_a_suspect_and_keeps_that_in_its_state(folder):
    scheduler, restored = sensched.load_scheduler(folder), sensched.load_scheduler(folder)
    for value in (20.1, 20.2, 20.0, 20.3):
        serve(scheduler, value)
    sensor = serve(scheduler, 1.7e308)
    scheduler.save_state("state.npz")
    restored.restore_state("state.npz")
    assert restored.suspect == [sensor] and restored.estimates == pytest.approx([20.2] * 3, abs=0.5)
    assert len(read(folder / "results.json")["policies"]["agent"]["sensor_coverage"]) == 3


def test_a_scheduler_can_be_told_that_time_has_passed(folder):
    scheduler = sensched.load_scheduler(folder)
    serve(scheduler, 22)
    scheduler.skip(500)
    assert scheduler.slot_seconds == 60 and min(scheduler.holding_times) == 500
    assert scheduler.estimates == pytest.approx(VALUES[:420].mean(0), abs=0.05)
    scheduler.schedule()
    with pytest.raises(InputError, match="open slots"):
        scheduler.skip(1)


def test_a_run_of_train_opens_as_a_monitor_that_learns_nothing_from_silence(folder):
    monitor = sensched.load_monitor(folder)
    heard = np.random.default_rng(0).random((40, 3)) < 0.3
    heard[0] = True
    for slot, sensor in np.argwhere(heard):
        monitor.report("abc"[sensor], VALUES[slot, sensor], 60.0 * slot)
    model = sensched.load_scheduler(folder).knowledge.processes
    estimates, stds = fed(JointEstimator(model), VALUES[:45], np.vstack([heard, np.zeros((5, 3), bool)]))
    found = monitor.estimate(60 * 44).values()
    assert [one.value for one in found] == pytest.approx(estimates[-1])
    assert [one.high - one.value for one in found] == pytest.approx(1.96 * stds[-1])


def test_other_runs_of_train_are_no_monitors(trained):
    with pytest.raises(InputError, match="needs a run on a recording"):
        sensched.load_monitor(trained())


@pytest.mark.parametrize("wild", [-999, 85, 0])
def test_a_wild_reading_of_a_weather_station_moves_no_other_estimate(wild):
    recording = sensched.read_recording(shared_data("molene_temperature.csv"))
    values = recording.values[500:560].copy()
    heard = (np.arange(60)[:, None] + np.arange(37)) % 9 == 0
    sensor = np.where(heard[40], values[40], 0).argmax()
    lost = heard.copy()
    values[40, sensor], lost[40, sensor] = wild, False
    ours, _ = fed(RobustEstimator([recording.model]), values, heard)
    twin, stds = fed(RobustEstimator([recording.model]), values, lost)
    assert np.delete(np.abs(ours - twin) - stds / 2, sensor, 1).max() < 1e-6
