"""The signals behind the costs: states, measurements, and the estimates at sensor and gateway."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.deploy.estimators import LocalFilter, RemoteEstimator
from sensched.problem.sources.matrices import square_root
from sensched.problem.sources.process import Process
from sensched.problem.sources.protocol import count_sensors

# A state this many times its noise still leaves ten digits for the estimation error.
RECENTRE_AT = 1e6


@dataclass(frozen=True)
class Signals:
    """One process over time, a row for each slot.

    The signals are relative to `origin`, a noise-free trajectory of the process. It is zero until
    the state dwarfs its noise, and infinite once the true state `origin + state` has overflowed.
    `cost` is what each slot really cost: the weighted squared error, or x'Qx + u'Ru for a loop.
    With several sensors, `local_estimate` is that of a filter which hears them all.
    """

    state: np.ndarray
    measurement: np.ndarray
    local_estimate: np.ndarray
    gateway_estimate: np.ndarray
    origin: np.ndarray
    command: np.ndarray | None = None
    cost: np.ndarray | None = None

    @property
    def squared_error(self) -> np.ndarray:
        return ((self.state - self.gateway_estimate) ** 2).sum(1)


def simulate_signals(process: Process, delivered: np.ndarray, rng: np.random.Generator) -> Signals:
    """Run a process, both estimators and any controller.

    The first state is drawn from the filter's steady error covariance, and both estimators know that. So the
    errors are those of the steady state from the first slot on, as in the simulator. An unstable state
    would soon overflow, so the simulation moves its origin along with it, and the errors stay accurate.

    Args:
        process: a `Process`, a `Loop` or a `SharedProcess`.
        delivered: (slots,), true where its packet arrives. With several sensors, (slots, sensors).
        rng: the source of the noises.

    Returns:
        The signals, with a row for each slot.
    """
    delivered = np.asarray(delivered, bool)
    delivered = delivered[:, None] if delivered.ndim == 1 else delivered
    if delivered.shape[1:] != (count_sensors(process),):
        raise InputError(f"delivered needs a column for each of the {count_sensors(process)} sensors")
    first_state = square_root(process.posterior) @ rng.normal(size=len(process.A))
    disturbances = rng.normal(size=(len(delivered), len(process.A))) @ square_root(process.W).T
    noises = rng.normal(size=(len(delivered), len(process.C))) @ square_root(process.V).T
    system = _System(process, first_state)
    with np.errstate(over="ignore", invalid="ignore"):
        rows = [system.step(*slot) for slot in zip(delivered, disturbances, noises)]
    columns = [np.array(column) for column in zip(*rows)]
    # NaN comes only of a difference between two numbers that have overflowed.
    return Signals(*[np.where(np.isnan(column), np.inf, column) for column in columns])


class _System:
    """A plant, its sensors and the gateway."""

    def __init__(self, process: Process, state: np.ndarray) -> None:
        self.process = process
        self.state = state
        self.origin = np.zeros(len(state))
        self.sensor = LocalFilter(process, prior="steady")
        self.gateway = RemoteEstimator([process], prior="steady")
        [self.command] = self.gateway.commands
        # A controller holds its plant near zero, and the cost depends on that origin.
        self.limit = np.inf if self.command.size else RECENTRE_AT * np.sqrt(np.trace(process.prior))

    def step(self, arrived: np.ndarray, disturbance: np.ndarray, noise: np.ndarray) -> tuple[Any, ...]:
        """Play one slot, and return its row of each of the `Signals`."""
        process = self.process
        if np.abs(self.state).max() > self.limit:
            self._recentre()
        self.state = process.predict(self.state, self.command) + disturbance
        self.origin = process.A @ self.origin
        measurement = process.C @ self.state + noise
        local = self.sensor.update(measurement, self.command)
        packets = process.packets(measurement, local)
        [remote] = self.gateway.update(
            {sensor: packets[sensor] for sensor in np.flatnonzero(arrived).tolist()}
        )
        [self.command] = self.gateway.commands
        cost = process.cost_of(self.state, remote)
        return self.state, measurement, local, remote, self.origin, self.command, cost

    def _recentre(self) -> None:
        """All three follow the same linear dynamics, so a common shift changes no error."""
        shift = self.sensor.estimate
        self.state = self.state - shift
        self.sensor.estimate = np.zeros(len(shift))
        self.gateway.estimates[0] = self.gateway.estimates[0] - shift
        self.origin = self.origin + shift
