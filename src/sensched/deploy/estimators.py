"""The filter that a sensor runs, and the estimator that the gateway runs. Both are views of `JointEstimator`.

They skip it where no covariance is needed: for a constant gain, and for a packet that holds an estimate.
That spares a large plant n^3 operations in every slot.
"""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensched.checks import InputError, choice, real_array, whole
from sensched.problem.joint_estimator import PRIORS, JointEstimator
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import count_sensors
from sensched.problem.sources.shared import sensors_of

MAX_AGE = 128


class LocalFilter:
    """What a sensor runs: the Kalman filter of its process. It starts from the estimate zero.

    Args:
        process: the sensor's `Process` or `Loop`.
        prior: "steady" gives the paper's filter, whose gain is constant. If the state starts far from zero,
            its first estimates lag behind. "wide" starts as `RemoteEstimator` does, so it trusts its first
            measurements more, and its gain tends to the constant one.

    Attributes:
        estimate: the filter's newest estimate.
    """

    def __init__(self, process: Process, prior: str = "steady") -> None:
        self.process = process
        self.estimate = np.zeros(len(process.A))
        self._estimator = None
        if choice("prior", prior, PRIORS) != "steady":
            # A sensor is like a gateway that receives every measurement.
            self._measured = copy.copy(process)
            vars(self._measured).update(sends="measurements")
            self._estimator = JointEstimator([self._measured], prior=prior)

    def update(self, measurement: np.ndarray, command: np.ndarray | None = None) -> np.ndarray:
        """Take in this slot's measurement and return the new estimate.

        Args:
            measurement: y, with an entry for each row of C.
            command: for a `Loop`, the u that was applied in the last slot.
        """
        predicted = self.process.predict(self.estimate, command)
        if self._estimator is None:
            self.estimate = predicted + self.process.gain @ (measurement - self.process.C @ predicted)
        else:
            packets = self._measured.packets(checked_packet(0, measurement, len(self.process.C)), predicted)
            self._estimator.take_in(dict(enumerate(packets)), predicted[None, None])
            self.estimate = self._estimator.states[0, 0]
        return self.estimate


class _Slot(NamedTuple):
    """One slot of one process: where it began, the command that was applied, and the packets taken in it."""

    estimate: np.ndarray
    covariance: np.ndarray | None
    command: np.ndarray | None
    packets: dict[int, np.ndarray]


class RemoteEstimator:
    """What the gateway runs: it predicts each state, and takes in the packets that arrive.

    A packet holds the sensor's estimate or, if the process sends measurements, its reading.

    Args:
        processes: each a `Process`, `Loop` or `SharedProcess`, as in `scheduler.knowledge.processes`.
        max_age: the most slots by which a packet may be late. So many are remembered.
        prior: what is known of a process that sends measurements, before its first packet. The mean is zero.
            "wide", as in `Scheduler.estimates`, takes the stationary covariance of the state. A plant that
            has none gets a million times the steady variances, so its first reading is all but taken as
            it is. "steady" takes the filter's steady covariance, for a state that is known to start at zero.

    Attributes:
        estimates: the gateway's estimate of each process's state.
        commands: what to apply to each control loop in this slot.
        covariances: the error covariance of each process that sends measurements, by its number.

    Examples:
        >>> process = Process(A=1.05, C=1, W=1, V=1, sends="measurements")
        >>> RemoteEstimator([process]).update({0: 10})[0].round(2).tolist()
        [10.0]
    """

    def __init__(self, processes: Sequence[Any], max_age: int = MAX_AGE, prior: str = "wide") -> None:
        check_have_states(processes)
        choice("prior", prior, PRIORS)
        self._max_age = whole("max_age", max_age, 0)
        self._pasts: list[deque[_Slot]] = [deque(maxlen=self._max_age + 1) for _ in processes]
        self.processes = processes
        self.estimates = [np.zeros(len(process.A)) for process in processes]
        self._estimators = {
            index: JointEstimator([one], prior=prior) for index, one in enumerate(processes) if one.raw
        }
        self.covariances = {index: one.covariances[0, 0] for index, one in self._estimators.items()}
        # For each sensor: its process, and its place among that one's sensors.
        self._places = [
            (index, place) for index, one in enumerate(processes) for place in range(count_sensors(one))
        ]

    @property
    def commands(self) -> list[np.ndarray]:
        return [process.command(estimate) for process, estimate in zip(self.processes, self.estimates)]

    def update(
        self, packets: Mapping[int, np.ndarray], ages: int | Mapping[int, int] = 0
    ) -> list[np.ndarray]:
        """Move on by one slot and return the estimates.

        Args:
            packets: what arrived, by sensor.
            ages: how many slots ago the packets were made: one number, or one for each sensor that is late.
                The estimates become what they would be had each packet come on time, under the
                commands that were really applied.
        """
        for sensor in ages if isinstance(ages, Mapping) else ():
            if sensor not in range(len(self._places)):
                raise InputError(f"ages names {sensor!r}, but sensors are 0 to {len(self._places) - 1}")
        checked = [self._checked(sensor, packet, ages) for sensor, packet in packets.items()]
        with np.errstate(over="ignore", invalid="ignore"):
            commands = self.commands
        for index, (past, command) in enumerate(zip(self._pasts, commands)):
            past.append(_Slot(self.estimates[index], self.covariances.get(index), command, {}))
        oldest = [0] * len(self.processes)
        for index, place, contents, age in checked:
            self._slot(index, age).packets[place] = contents
            oldest[index] = max(oldest[index], age)
        self.estimates = [self._replayed(index, age) for index, age in enumerate(oldest)]
        return self.estimates

    def _checked(self, sensor: int, packet: Any, ages: Any) -> tuple[int, int, np.ndarray, int]:
        """The packet's process, its sensor's place there, its contents and its age."""
        if sensor not in range(len(self._places)):
            raise InputError(f"a packet names sensor {sensor}, but sensors are 0 to {len(self._places) - 1}")
        name = f"the age of sensor {sensor}'s packet"
        age = whole(name, ages.get(sensor, 0) if isinstance(ages, Mapping) else ages, 0)
        if age > self._max_age:
            raise InputError(f"{name} is {age} slots, but max_age is {self._max_age}")
        index, place = self._places[sensor]
        process = self.processes[index]
        size = len(sensors_of(process)[place].C if process.raw else process.A)
        return index, place, checked_packet(sensor, packet, size), age

    def _slot(self, index: int, age: int) -> _Slot:
        """That of so many slots ago. Slots before the first are taken to be like it, without packets."""
        past = self._pasts[index]
        while len(past) <= age:
            past.appendleft(past[0]._replace(packets={}))
        return past[-1 - age]

    def _replayed(self, index: int, age: int) -> np.ndarray:
        """The estimate of one process, when its slots are gone through again from `age` slots ago."""
        past = self._pasts[index]
        estimate, covariance, *_ = past[-1 - age]
        for place in range(-1 - age, 0):
            past[place] = past[place]._replace(estimate=estimate, covariance=covariance)
            estimate, covariance = self._after(index, past[place])
        if covariance is not None:
            self.covariances[index] = covariance
        return estimate

    def _after(self, index: int, slot: _Slot) -> tuple[np.ndarray, np.ndarray | None]:
        """The estimate at the end of `slot` and, for measurements, its covariance."""
        with np.errstate(over="ignore", invalid="ignore"):
            predicted = self.processes[index].predict(slot.estimate, slot.command)
        if slot.covariance is None:
            # A sensor's own estimate needs no filter.
            return slot.packets.get(0, predicted), None
        estimator = self._estimators[index]
        estimator.covariances = slot.covariance[None, None]
        estimator.take_in(slot.packets, predicted[None, None])
        return estimator.states[0, 0], estimator.covariances[0, 0]


def check_have_states(processes: Sequence[Any]) -> None:
    if not all(hasattr(process, "A") for process in processes):
        raise InputError("a cost of age has no state to estimate")


def checked_packet(sensor: int, packet: Any, size: int) -> np.ndarray:
    """Its `size` numbers, as a flat array."""
    contents = real_array(f"the packet of sensor {sensor}", packet).ravel()
    if contents.size != size:
        raise InputError(f"the packet of sensor {sensor} holds {contents.size} numbers, not {size}")
    return contents
