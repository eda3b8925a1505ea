"""What a gateway makes of the readings that it receives: an estimate for every sensor."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.deploy.estimators import check_have_states, checked_packet
from sensched.problem.parts.protocol import is_like
from sensched.problem.radio import IDLE
from sensched.problem.robust_estimator import ReadingLimits, RobustEstimator

log = logging.getLogger(__name__)

PREFIX = "estimator_"
REFIT = "the errors have stayed well above the expected ones: the model needs a new fit, on recent readings"


class Readings:
    """A scheduler's view of `RobustEstimator`: it takes packets by channel, and answers by sensor.

    The estimator starts in the slot of the first reading, from the wide prior. So a gateway that gives no
    readings pays nothing for it.
    """

    def __init__(self, processes: Sequence[Any], limits: ReadingLimits) -> None:
        self._processes = processes
        self._limits = limits
        self._has_warned = False
        self._begun = False

    @cached_property
    def _estimator(self) -> RobustEstimator:
        check_have_states(self._processes)
        return RobustEstimator(self._processes, limits=self._limits)

    def estimates(self) -> list[Any]:
        return self._by_sensor(self._estimator.readings())

    def uncertainties(self) -> list[Any]:
        return self._by_sensor(self._estimator.uncertainties())

    def suspect(self) -> list[int]:
        return np.flatnonzero(self._estimator.suspect[0]).tolist() if self._begun else []

    def needs_refit(self) -> bool:
        return self._begun and bool(self._estimator.needs_refit[0])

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
                packets[sender] = checked_packet(sender, reading, self._estimator.filter.packet_sizes[sender])
        return packets

    def step(self, packets: Mapping[int, np.ndarray]) -> None:
        """Move on by one slot, in which these `packets` arrived."""
        self._begun = self._begun or bool(packets)
        if self._begun:
            self._estimator.step(*self._estimator.filter.stacked(packets))
        if self.needs_refit() and not self._has_warned:
            self._has_warned = True
            log.warning(REFIT)

    def arrays(self) -> dict[str, np.ndarray]:
        """All that changes from slot to slot."""
        if not self._begun:
            return {}
        return {PREFIX + name: array for name, array in self._estimator.state_dict().items()}

    def restored(self, arrays: Mapping[str, np.ndarray]) -> "Readings":
        """New ones, which go on from where `arrays()` left off. An older file holds only the filter."""
        readings = Readings(self._processes, self._limits)
        if PREFIX + "states" in arrays:
            readings._begun = True
            first = readings._estimator.state_dict()
            state = {name: arrays.get(PREFIX + name, own) for name, own in first.items()}
            if PREFIX + "covariances" not in arrays or not all(map(is_like, state.values(), first.values())):
                raise InputError("the file is damaged")
            readings._estimator.load_state_dict(state)
        return readings

    def _by_sensor(self, padded: np.ndarray) -> list[Any]:
        """A number for a sensor that reads one, and otherwise a list."""
        sizes = self._estimator.filter.reading_sizes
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
