"""The filter that a sensor runs, and the estimator that the gateway runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError, real_array
from sensched.problem.joint_estimator import JointEstimator
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import count_sensors


class LocalFilter:
    """What a sensor runs: the steady-state Kalman filter of its process.

    Args:
        process: the sensor's `Process` or `Loop`.

    Attributes:
        estimate: the filter's newest estimate.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        self.estimate = np.zeros(len(process.A))

    def update(self, measurement: np.ndarray, command: np.ndarray | None = None) -> np.ndarray:
        """Take in this slot's measurement and return the new estimate. A loop needs the last `command`."""
        predicted = self.process.predict(self.estimate, command)
        self.estimate = predicted + self.process.gain @ (measurement - self.process.C @ predicted)
        return self.estimate


class RemoteEstimator:
    """What the gateway runs: it predicts each state, and takes in the packets that arrive.

    A packet holds the sensor's estimate or, if the process sends measurements, this slot's reading.

    Args:
        processes: each a `Process`, `Loop` or `SharedProcess`, as in `scheduler.knowledge.processes`.

    Attributes:
        estimates: the gateway's estimate of each process's state.
        commands: what to apply to each control loop in this slot.
        covariances: the error covariance of each process that sends measurements, by its number.
    """

    def __init__(self, processes: Sequence[Any]) -> None:
        check_have_states(processes)
        self.processes = processes
        self.estimates = [np.zeros(len(process.A)) for process in processes]
        self._filters = {index: JointEstimator([one]) for index, one in enumerate(processes) if one.raw}
        self.covariances = {index: processes[index].posterior for index in self._filters}
        # For each sensor: its process, and its place among that one's sensors.
        self._places = [
            (index, place) for index, one in enumerate(processes) for place in range(count_sensors(one))
        ]

    @property
    def commands(self) -> list[np.ndarray]:
        return [process.command(estimate) for process, estimate in zip(self.processes, self.estimates)]

    def update(self, packets: Mapping[int, np.ndarray]) -> list[np.ndarray]:
        """Move on by one slot and return the estimates. `packets` holds what arrived, by sensor."""
        by_process: list[dict[int, np.ndarray]] = [{} for _ in self.processes]
        for sensor, packet in packets.items():
            if sensor not in range(len(self._places)):
                last = len(self._places) - 1
                raise InputError(f"a packet names sensor {sensor}, but sensors are 0 to {last}")
            index, place = self._places[sensor]
            by_process[index][place] = checked_packet(sensor, packet, self._packet_size(index, place))
        self.estimates = [self._next_estimate(index, own) for index, own in enumerate(by_process)]
        return self.estimates

    def _packet_size(self, index: int, place: int) -> int:
        if index in self._filters:
            return self._filters[index].packet_sizes[place]
        return len(self.estimates[index])

    def _next_estimate(self, index: int, packets: dict[int, np.ndarray]) -> np.ndarray:
        """That of one process, given the `packets` of its own sensors."""
        if index in self._filters:
            return self._filtered(index, packets)
        # A sensor's own estimate needs no filter.
        if packets:
            return packets[0]
        process = self.processes[index]
        estimate = self.estimates[index]
        with np.errstate(over="ignore", invalid="ignore"):
            return process.predict(estimate, process.command(estimate))

    def _filtered(self, index: int, packets: dict[int, np.ndarray]) -> np.ndarray:
        estimator = self._filters[index]
        estimator.states = self.estimates[index][None, None]
        estimator.covariances = self.covariances[index][None, None]
        estimator.take_in(packets)
        self.covariances[index] = estimator.covariances[0, 0]
        return estimator.states[0, 0]


def check_have_states(processes: Sequence[Any]) -> None:
    if not all(hasattr(process, "A") for process in processes):
        raise InputError("a cost of age has no state to estimate")


def checked_packet(sensor: int, packet: Any, size: int) -> np.ndarray:
    """Its `size` numbers, as a flat array."""
    contents = real_array(f"the packet of sensor {sensor}", packet).ravel()
    if contents.size != size:
        raise InputError(f"the packet of sensor {sensor} holds {contents.size} numbers, not {size}")
    return contents
