"""The signals behind the costs: states, measurements, and the estimates at sensor and gateway."""

from dataclasses import dataclass

import numpy as np

from sensched.deploy.estimators import LocalFilter, RemoteEstimator
from sensched.problem.sources.matrices import square_root
from sensched.problem.sources.process import Process

# A state this many times its noise still leaves ten digits for the estimation error.
RECENTRE_AT = 1e6


@dataclass(frozen=True)
class Signals:
    """One process over time, a row for each slot.

    The signals are relative to `origin`, a noise-free trajectory of the process. It is zero until
    the state dwarfs its noise, and infinite once the true state `origin + state` has overflowed.
    `cost` is what each slot really cost: the weighted squared error, or x'Qx + u'Ru for a loop.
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
    """Run a process, both estimators and any controller; `delivered` (slots,) says when a packet arrives."""
    size, outputs = len(process.A), len(process.C)
    sensor, gateway = LocalFilter(process), RemoteEstimator([process])
    state, origin = square_root(process.posterior) @ rng.normal(size=size), np.zeros(size)
    disturbances = rng.normal(size=(len(delivered), size)) @ square_root(process.W).T
    noises = rng.normal(size=(len(delivered), outputs)) @ square_root(process.V).T
    command, rows = gateway.commands[0], []
    # A controller holds its plant near zero, and the cost depends on that origin.
    limit = np.inf if command.size else RECENTRE_AT * np.sqrt(np.trace(process.prior))
    with np.errstate(over="ignore", invalid="ignore"):
        for arrived, disturbance, noise in zip(delivered, disturbances, noises):
            if np.abs(state).max() > limit:
                # All three follow the same linear dynamics, so a common shift changes no error.
                shift = sensor.estimate
                state, sensor.estimate, origin = state - shift, np.zeros(size), origin + shift
                gateway.estimates[0] = gateway.estimates[0] - shift
            state, origin = process.predict(state, command) + disturbance, process.A @ origin
            measurement = process.C @ state + noise
            local = sensor.update(measurement, command)
            [remote] = gateway.update({0: measurement if process.raw else local} if arrived else {})
            [command] = gateway.commands
            rows.append((state, measurement, local, remote, origin, command, process.cost_of(state, remote)))
    columns = (np.array(column) for column in zip(*rows))
    return Signals(*(np.where(np.isnan(column), np.inf, column) for column in columns))
