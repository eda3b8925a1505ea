"""The filter that a sensor runs, and the estimator that the gateway runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sensched.checks import InputError, real_array
from sensched.problem.filters import Filters
from sensched.problem.sources.process import Process

# After an outage that has driven a prediction past this, it is no better than zero.
OVERFLOWED = 1e150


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

    A packet holds the sensor's estimate or, if the process sends measurements, this slot's y.

    Args:
        processes: the `Process` or `Loop` of each sensor, as in `scheduler.knowledge.own_processes`.

    Attributes:
        estimates: the gateway's estimate of each state.
        commands: what to apply to each control loop in this slot.
        covariances: the error covariance of each process that sends measurements, by sensor.
    """

    def __init__(self, processes: Sequence[Any]) -> None:
        if not all(hasattr(process, "A") for process in processes):
            raise InputError("a cost of age has no state to estimate")
        self.processes = processes
        self.estimates = [np.zeros(len(process.A)) for process in processes]
        self._filters = {sensor: Filters([one]) for sensor, one in enumerate(processes) if one.raw}
        self.covariances = {sensor: filters.steady[0] for sensor, filters in self._filters.items()}

    @property
    def commands(self) -> list[np.ndarray]:
        return [process.command(estimate) for process, estimate in zip(self.processes, self.estimates)]

    def update(self, packets: Mapping[int, np.ndarray]) -> list[np.ndarray]:
        """Move on by one slot and return the estimates. `packets` holds what arrived, by sensor."""
        contents = {sensor: self._checked(sensor, packet) for sensor, packet in packets.items()}
        with np.errstate(over="ignore", invalid="ignore"):
            estimates = [
                process.predict(estimate, command)
                for process, estimate, command in zip(self.processes, self.estimates, self.commands)
            ]
        for sensor, predicted in enumerate(estimates):
            if sensor in contents:
                estimates[sensor] = self._corrected(sensor, predicted, contents[sensor])
        for sensor, filters in self._filters.items():
            arrived = np.array([sensor in contents])
            later, _ = filters.step(self.covariances[sensor][None], arrived)
            self.covariances[sensor] = later[0]
        self.estimates = estimates
        return estimates

    def _corrected(self, sensor: int, predicted: np.ndarray, content: np.ndarray) -> np.ndarray:
        """The estimate once a packet has arrived. A sensor's own estimate needs no filter."""
        if sensor not in self._filters:
            return content
        process = self.processes[sensor]
        [prior] = self._filters[sensor].predict(self.covariances[sensor][None])
        gain = process.gain_at(prior)
        usable = np.abs(predicted).max() < OVERFLOWED
        if not usable:
            predicted = np.zeros(len(process.A))
        return predicted + gain @ (content - process.C @ predicted)

    def _checked(self, sensor: int, packet: np.ndarray) -> np.ndarray:
        if sensor not in range(len(self.processes)):
            raise InputError(
                f"a packet names sensor {sensor}, but sensors are 0 to {len(self.processes) - 1}"
            )
        contents = real_array(f"the packet of sensor {sensor}", packet).ravel()
        size = self.processes[sensor].packet_size
        if contents.size != size:
            raise InputError(f"the packet of sensor {sensor} holds {contents.size} numbers, not {size}")
        return contents
