"""The rule, the link and the evidence of silence, against answers found another way."""

import numpy as np
import pytest
from helpers import SEEDS, random_shared
from hypothesis import given
from scipy import integrate, stats

from sensched import InputError
from sensched.problem.joint_estimator import JointEstimator
from sensched.triggers import choosing
from sensched.triggers.rule import RetryingLink, Triggers, in_turn
from sensched.triggers.silence import Truncation, chance_of_lost_report


def test_reports_by_hand():
    readings = [0, 0.5, 1, 1.5, 1.5, np.nan, np.nan, 1.5, 0.5, 0.6]
    sent = Triggers(np.array([1.0]), np.array([3])).reports(np.array(readings)[:, None])
    # The first, a move of delta, a heartbeat that had to wait for a reading, and a move down.
    assert np.flatnonzero(sent).tolist() == [0, 2, 7, 8]


@given(SEEDS)
def test_a_silent_reading_lies_within_delta_of_the_last_report_and_no_heartbeat_is_missed(seed):
    rng = np.random.default_rng(seed)
    readings = rng.normal(size=(200, 1)).cumsum(0)
    delta, heartbeat = rng.uniform(0.1, 5), rng.integers(1, 20)
    sent = Triggers(np.array([delta]), np.array([heartbeat])).reports(readings)[:, 0]
    last = readings[sent][sent.cumsum() - 1]
    assert np.abs(readings - last).max() < delta
    gaps = np.diff(np.flatnonzero(sent))
    assert gaps.max() <= heartbeat
    assert (np.abs(np.diff(readings[sent, 0]))[gaps < heartbeat] >= delta).all()


def test_a_link_takes_as_many_tries_as_a_simulated_one():
    first_success = np.random.default_rng(0).geometric(0.4, 200_000)
    link = RetryingLink(0.4, 2)
    assert link.packets == pytest.approx(np.minimum(first_success, 3).mean(), rel=0.005)
    assert link.loss == pytest.approx((first_success > 3).mean(), rel=0.02)


def test_sensors_in_turn_keep_their_share_and_do_not_crowd():
    sent = in_turn(np.zeros((1000, 4)), 0.25)
    assert sent.mean(0) == pytest.approx(0.25) and sent.sum(1).max() == 1
    with_gaps = np.tile([[0, 0, 0, 0], [0, 0, np.nan, np.nan]], (500, 1))
    assert in_turn(with_gaps, 0.25).sum(0).tolist() == [250, 250, 125, 125]


@pytest.mark.parametrize(("low", "high", "outside"), [(-1, 0.5, 1e-9), (0.5, 3, 0.2), (4, 5, 0.001)])
def test_the_moments_of_silence_are_those_of_an_integral(low, high, outside):
    def moment(power):
        def density(x):
            return x**power * stats.norm.pdf(x) * (1 if low < x < high else outside)

        return integrate.quad(density, -12, 12, points=[low, high])[0]

    mean = moment(1) / moment(0)
    found = Truncation.to(np.array(low), np.array(high), np.array(outside))
    assert [found.mean, 1 - found.reduction] == pytest.approx([mean, moment(2) / moment(0) - mean**2])


def test_the_measurement_that_stands_for_silence_gives_the_truncated_normal():
    value, noise = Truncation.to(np.array(-0.2), np.array(1.0), np.array(0.0)).as_measurement()
    assert [value / (1 + noise), noise / (1 + noise)] == pytest.approx(stats.truncnorm.stats(-0.2, 1))


def test_the_chance_of_a_lost_report_by_hand():
    # Silent and inside: 0.6. Outside and lost: 0.4 x 0.5.
    assert chance_of_lost_report(np.array(0.0), np.array(0.6), 0.5) == pytest.approx(0.2 / 0.8)


@given(SEEDS)
def test_skipping_slots_is_stepping_through_them(seed):
    process = random_shared(seed)
    stepped, skipped = (JointEstimator([process], prior="steady") for _ in range(2))
    stepped.states = skipped.states = np.ones((1, 1, 3))
    for _ in range(seed % 40):
        stepped.predict()
    skipped.skip(seed % 40)
    assert skipped.states == pytest.approx(stepped.states)
    assert skipped.covariances == pytest.approx(stepped.covariances)


@given(SEEDS)
def test_triggers_for_a_rate_nearly_use_it_up(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(2000, 3)).cumsum(0) * [1, 100, 0.01]
    rate = rng.uniform(0.1, 2)
    triggers = choosing.for_rate(values, values.std(0), rate, heartbeat=4)
    assert 0.93 * rate < triggers.reports(values).sum(1).mean() <= rate


@pytest.mark.parametrize(("packets", "nearest"), [(9, 3.5), (1e-4, 0.012)])
def test_packets_out_of_reach_are_refused_with_the_nearest_aim(packets, nearest):
    values, link = np.zeros((1000, 3)), RetryingLink(0.8, 3)
    with pytest.raises(InputError, match=f"nearest aim is triggers.packets={nearest}$"):
        choosing.checked_packets(packets, values, link)
    assert choosing.checked_packets(nearest, values, link) == nearest


def test_a_tolerance_that_losses_break_is_refused_with_the_nearest_aim():
    values = np.arange(2000.0)[:, None]
    # A ramp is off by the losses in a row. Three or more have the chance 0.027, and two or more 0.09.
    with pytest.raises(InputError, match=r"cannot be met for ramp.*nearest aim is 2\."):
        choosing.check_reachable(np.array([0.5]), values, RetryingLink(0.7, 0), ["ramp"])
    choosing.check_reachable(np.array([2.0]), values, RetryingLink(0.7, 0), ["ramp"])
