"""The signals behind the costs: states, measurements, and the estimates at sensor and gateway."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensched.checks import InputError, real_array
from sensched.model.process import Process, square_root

# A state this many times its noise still leaves ten digits for the estimation error.
RECENTRE_AT = 1e6


class LocalFilter:
    """A sensor's steady-state Kalman filter. Its `estimate` is what a packet carries."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.estimate = np.zeros(len(process.A))

    def update(self, measurement: np.ndarray) -> np.ndarray:
        predicted = self.process.A @ self.estimate
        self.estimate = predicted + self.process.gain @ (measurement - self.process.C @ predicted)
        return self.estimate


class RemoteEstimator:
    """The gateway's `estimates`: a sensor's own if its packet arrived, and otherwise a prediction."""

    def __init__(self, processes: Sequence[Process]) -> None:
        self.processes = processes
        self.estimates = [np.zeros(len(process.A)) for process in processes]

    def update(self, packets: Mapping[int, np.ndarray]) -> list[np.ndarray]:
        """Move on by one slot. `packets` maps each sensor that got through to the estimate it sent."""
        estimates = [process.A @ estimate for process, estimate in zip(self.processes, self.estimates)]
        for sensor, packet in packets.items():
            if sensor not in range(len(estimates)):
                raise InputError(f"a packet names sensor {sensor}, but sensors are 0 to {len(estimates) - 1}")
            contents = real_array(f"the packet of sensor {sensor}", packet).ravel()
            if contents.size != (size := estimates[sensor].size):
                raise InputError(f"the packet of sensor {sensor} holds {contents.size} numbers, not {size}")
            estimates[sensor] = contents
        self.estimates = estimates
        return estimates


@dataclass(frozen=True)
class Signals:
    """One process over time, a row for each slot.

    The signals are relative to `origin`, a noise-free trajectory of the process. It is zero until
    the state dwarfs its noise, and infinite once the true state `origin + state` has overflowed.
    """

    state: np.ndarray
    measurement: np.ndarray
    local_estimate: np.ndarray
    gateway_estimate: np.ndarray
    origin: np.ndarray

    @property
    def squared_error(self) -> np.ndarray:
        return ((self.state - self.gateway_estimate) ** 2).sum(1)


def simulate_signals(process: Process, delivered: np.ndarray, rng: np.random.Generator) -> Signals:
    """Run a process and both estimators; `delivered` (slots,) says when its packet arrives."""
    size, outputs = len(process.A), len(process.C)
    sensor, gateway = LocalFilter(process), RemoteEstimator([process])
    state, origin = square_root(process.posterior) @ rng.normal(size=size), np.zeros(size)
    disturbances = rng.normal(size=(len(delivered), size)) @ square_root(process.W).T
    noises = rng.normal(size=(len(delivered), outputs)) @ square_root(process.V).T
    limit, rows = RECENTRE_AT * np.sqrt(np.trace(process.prior)), []
    with np.errstate(over="ignore", invalid="ignore"):
        for arrived, disturbance, noise in zip(delivered, disturbances, noises):
            if np.abs(state).max() > limit:
                # All three follow the same linear dynamics, so a common shift changes no error.
                shift = sensor.estimate
                state, sensor.estimate, origin = state - shift, np.zeros(size), origin + shift
                gateway.estimates[0] = gateway.estimates[0] - shift
            state, origin = process.A @ state + disturbance, process.A @ origin
            measurement = process.C @ state + noise
            local = sensor.update(measurement)
            rows.append((state, measurement, local, gateway.update({0: local} if arrived else {})[0], origin))
    columns = (np.array(column) for column in zip(*rows))
    return Signals(*(np.where(np.isnan(column), np.inf, column) for column in columns))
