"""What a gateway makes of the readings that it receives: an estimate for every sensor."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.deploy.estimators import check_have_states, checked_packet
from sensched.problem.joint_estimator import JointEstimator
from sensched.problem.radio import IDLE

STATES = "estimator_states"
COVARIANCES = "estimator_covariances"


class Readings:
    """A scheduler's view of `JointEstimator`: it takes packets by channel, and answers by sensor.

    The estimator starts in the slot of the first reading, from the wide prior. So a gateway that gives no
    readings pays nothing for it.
    """

    def __init__(self, processes: Sequence[Any]) -> None:
        self._processes = processes
        self._begun = False

    @cached_property
    def _estimator(self) -> JointEstimator:
        check_have_states(self._processes)
        return JointEstimator(self._processes)

    def estimates(self) -> list[Any]:
        return self._by_sensor(self._estimator.readings())

    def uncertainties(self) -> list[Any]:
        return self._by_sensor(self._estimator.uncertainties())

    def checked(self, readings: Any, senders: np.ndarray, acks: np.ndarray) -> dict[int, np.ndarray]:
        """The packets that arrived, by sensor. The three arguments have an entry for each channel."""
        if readings is None and not self._begun:
            return {}
        if readings is None:
            readings = len(acks) * [None]
        listed = isinstance(readings, list | tuple) or np.ndim(readings) > 0
        if not listed or len(readings) != len(acks):
            raise InputError(f"readings needs {len(acks)} entries, one for each channel, not {readings!r}")
        packets = {}
        for channel, (reading, sender, arrived) in enumerate(zip(readings, senders.tolist(), acks)):
            if sender == IDLE:
                continue
            _check_agree(channel, reading, arrived)
            if arrived:
                packets[sender] = checked_packet(sender, reading, self._estimator.packet_sizes[sender])
        return packets

    def step(self, packets: Mapping[int, np.ndarray]) -> None:
        """Move on by one slot, in which these `packets` arrived."""
        self._begun = self._begun or bool(packets)
        if self._begun:
            self._estimator.take_in(packets)

    def arrays(self) -> dict[str, np.ndarray]:
        """All that changes from slot to slot."""
        if not self._begun:
            return {}
        return {STATES: self._estimator.states, COVARIANCES: self._estimator.covariances}

    def restored(self, arrays: Mapping[str, np.ndarray]) -> "Readings":
        """New ones, which go on from where `arrays()` left off."""
        readings = Readings(self._processes)
        if STATES in arrays:
            readings._begun = True
            if any(arrays[name].shape != first.shape for name, first in readings.arrays().items()):
                raise InputError("the file is damaged")
            readings._estimator.states = arrays[STATES]
            readings._estimator.covariances = arrays[COVARIANCES]
        return readings

    def _by_sensor(self, padded: np.ndarray) -> list[Any]:
        """A number for a sensor that reads one, and otherwise a list."""
        sizes = self._estimator.reading_sizes
        return [row[0] if size == 1 else row[:size] for row, size in zip(padded[0].tolist(), sizes)]


def _check_agree(channel: int, reading: Any, arrived: bool) -> None:
    absent = reading is None or (isinstance(reading, float | np.floating) and np.isnan(reading))
    if arrived and absent:
        raise InputError(
            f"channel {channel} is acknowledged, but has no reading: a packet without one counts as lost"
        )
    if not arrived and not absent:
        raise InputError(
            f"channel {channel} has a reading, but is not acknowledged: give None for a lost one"
        )
