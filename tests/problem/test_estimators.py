"""The public estimators, against each other and against a Kalman filter from the textbook."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import SEEDS, random_shared, scalar
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from sensched import (
    InputError,
    LocalFilter,
    Loop,
    Process,
    RemoteEstimator,
    Sensor,
    SharedLoop,
    SharedProcess,
)
from sensched.deploy.readings import Readings
from sensched.problem.filters import Filters
from sensched.problem.joint_estimator import JointEstimator
from sensched.problem.robust_estimator import ReadingLimits

RADII = st.sampled_from([0.5, 0.95, 1.05, 1.3])
PRIORS = st.sampled_from(["wide", "steady"])


class Textbook:
    """Takes in all of a slot's readings at once, with the covariance in Joseph's form."""

    def __init__(self, process, prior):
        self.process = process
        self.x = np.zeros(len(process.A))
        if prior == "steady":
            self.P = process.posterior
        elif np.abs(np.linalg.eigvals(process.A)).max() < 1:
            self.P = linalg.solve_discrete_lyapunov(process.A, process.W)
        else:
            self.P = 1e6 * np.diag(np.diag(process.prior))

    def update(self, packets):
        A = self.process.A
        closed = A - self.process.B @ self.process.feedback if isinstance(self.process, Loop) else A
        self.x = closed @ self.x
        self.P = A @ self.P @ A.T + self.process.W
        if packets:
            heard = [self.process.sensors[sensor] for sensor in packets]
            y = np.concatenate([(got - one.offset) / one.scale for got, one in zip(packets.values(), heard)])
            C = np.vstack([one.C for one in heard])
            V = linalg.block_diag(*[one.V for one in heard])
            K = np.linalg.solve(C @ self.P @ C.T + V, C @ self.P).T
            kept = np.eye(len(A)) - K @ C
            self.x = self.x + K @ (y - C @ self.x)
            self.P = kept @ self.P @ kept.T + K @ V @ K.T
        return self.x


def plant(seed, radius, control=False):
    """Three sensors, each in its own units."""
    drawn = random_shared(seed, radius=radius)
    sensors = [Sensor(one.C, one.V, offset=5 * at, scale=1 + at) for at, one in enumerate(drawn.sensors)]
    if control:
        return SharedLoop(drawn.A, drawn.W, sensors, B=1, Q=1, R=1)
    return SharedProcess(drawn.A, drawn.W, sensors)


def packets_of(process, rng, chance):
    sensors = enumerate(process.sensors)
    return {at: rng.normal(10, 3, len(one.C)) for at, one in sensors if rng.random() < chance}


def close_to(expected):
    """The filters add 1e-13 of a variance to its noise, and a wide prior is up to 1e8 times that noise."""
    return pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@given(SEEDS, RADII, PRIORS, st.booleans())
def test_the_remote_estimator_is_the_textbook_filter(seed, radius, prior, control):
    process, rng = plant(seed, radius, control), np.random.default_rng(seed)
    gateway, textbook = RemoteEstimator([process], prior=prior), Textbook(process, prior)
    for _ in range(10):
        packets = packets_of(process, rng, 0.4)
        assert gateway.update(packets)[0] == close_to(textbook.update(packets))
        assert gateway.covariances[0] == close_to(textbook.P)


@given(SEEDS, RADII, st.booleans())
def test_a_scheduler_and_a_remote_estimator_agree_from_the_first_reading_on(seed, radius, control):
    shared, rng = plant(seed, radius, control), np.random.default_rng(seed)
    processes = [shared, scalar(radius), scalar(radius, sends="measurements")]
    # These packets follow no model, and would otherwise be judged wild.
    gateway, readings = RemoteEstimator(processes), Readings(processes, ReadingLimits(jump=1e9))
    for slot in range(10):
        packets = packets_of(shared, rng, 0.4) | {3 + slot % 2: rng.normal(10, 3, 1)}
        state, *scalars = gateway.update(packets)
        readings.step(packets)
        expected = [one.offset + one.scale * one.C @ state for one in shared.sensors]
        assert np.hstack(readings.estimates()) == close_to(np.hstack(expected + scalars))
        factor = readings._estimator.factors[0, 4]
        assert (readings.uncertainties()[4] / factor) ** 2 == close_to(gateway.covariances[2].item())


@given(SEEDS, RADII, PRIORS, st.booleans())
def test_a_local_filter_is_the_textbook_filter_that_hears_everything(seed, radius, prior, control):
    process, rng = plant(seed, radius, control), np.random.default_rng(seed)
    sensor, textbook = LocalFilter(process, prior), Textbook(process, prior)
    for measurement in rng.normal(10, 3, (10, len(process.C))):
        expected = textbook.update(dict(enumerate(process.packets(measurement, None))))
        assert sensor.update(measurement, process.command(sensor.estimate)) == close_to(expected)


def test_a_first_reading_of_an_unstable_plant_is_taken_as_it_is():
    process = scalar(1.05, sends="measurements")
    readings = Readings([process], ReadingLimits())
    readings.step({0: np.array([10.0])})
    sender = scalar(1.05)
    wide = [RemoteEstimator([process]).update({0: 10})[0], LocalFilter(sender, "wide").update(10)]
    assert np.hstack([readings.estimates(), *wide]) == pytest.approx(10, abs=1e-4)
    assert not sender.raw
    steady = [RemoteEstimator([process], prior="steady").update({0: 10})[0], LocalFilter(sender).update(10)]
    assert np.hstack(steady) == pytest.approx(6.29, abs=0.005)


def test_an_unknown_prior_is_refused():
    with pytest.raises(InputError, match="prior"):
        RemoteEstimator([scalar(0.5)], prior="flat")
    with pytest.raises(InputError, match="prior"):
        LocalFilter(scalar(0.5), prior="flat")


@given(SEEDS)
def test_the_packets_of_a_slot_may_be_taken_in_one_by_one(seed):
    process = plant(seed, 0.95)
    packets = np.random.default_rng(seed).normal(10, 3, (1, 3, 2))
    together, singly = JointEstimator([process]), JointEstimator([process])
    together.step(packets, np.ones((1, 3), bool))
    singly.predict()
    for heard in np.eye(3, dtype=bool)[::-1]:
        singly.correct(packets, heard[None])
    assert singly.states == pytest.approx(together.states)
    assert singly.covariances == pytest.approx(together.covariances)


def test_a_plant_too_large_for_a_covariance_may_still_send_estimates(monkeypatch):
    monkeypatch.setattr("sensched.problem.filters.MAX_ENTRIES", 3)
    process = Process(0.5 * np.eye(2), 1, 1, 1)
    estimate = LocalFilter(process).update(np.ones(2))
    assert RemoteEstimator([process]).update({0: estimate})[0] == pytest.approx(estimate)


@pytest.mark.parametrize("noise", [0, 1e-30, 1e-16, 1e-8, 1])
@pytest.mark.parametrize("size", [1, 1e10])
def test_nearly_exact_outputs_that_repeat_each_other_agree_with_exact_arithmetic(noise, size):
    fractions = np.vectorize(Fraction)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows, root = rng.normal(size=(2, 3)), rng.normal(size=(3, 3))
        process = SharedProcess(0.5 * np.eye(3), 1, [Sensor(row, 1) for row in rows[[0, 1, 0, 1]]])
        filters = Filters([process])
        filters.noise[:] = noise
        prior = size * (root @ root.T + np.eye(3))
        exact = fractions(prior)
        for row in fractions(rows):
            seen = exact @ row
            exact = exact - np.outer(seen, seen) / (row @ seen + Fraction(noise) / 2)
        found = filters.update(prior[None, None], np.ones((1, 4), bool)).covariances
        assert found[0, 0] == pytest.approx(exact.astype(float), abs=1e-11 * size, rel=0)
