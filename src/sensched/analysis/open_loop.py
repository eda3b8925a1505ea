"""Exact long-run costs of the random and round-robin policies on Gilbert-Elliott channels.

Neither looks at the state, so each sensor alone is a Markov jump linear system. Its schedule
is a repeating list of `misses`: for each outcome, the chance that the sensor is not delivered.
"""

import math
from collections.abc import Sequence

import numpy as np

from sensched.analysis.stability import outcome_law
from sensched.model.channels import GilbertElliott
from sensched.model.process import Process, spectral_radius
from sensched.policies.baselines import round_robin_turn
from sensched.policies.successors import list_outcomes, outcome_chances

MAX_CHANNELS = 8
# Bounds N x period x 4^M, which the time grows with.
MAX_WORK = 3e7


def random_cost(processes: Sequence[Process], channels: GilbertElliott) -> float | None:
    """Infinity if the cost diverges, and None if the problem is too large to tell."""
    sensors = len(processes)
    if channels.count > MAX_CHANNELS or sensors * 4**channels.count > MAX_WORK:
        return math.inf if _random_surely_diverges(processes, channels) else None
    misses = 1 - list_outcomes(channels.count).sum(1) / sensors
    return sum(_periodic_cost(process, channels, [misses]) for process in processes)


def round_robin_cost(processes: Sequence[Process], channels: GilbertElliott) -> float | None:
    """Infinity if the cost diverges, and None if the problem is too large to tell."""
    sensors, count = len(processes), channels.count
    period = sensors // math.gcd(sensors, count)
    if count > MAX_CHANNELS or sensors * period * max(4**count, 1000) > MAX_WORK:
        return None
    delivered = list_outcomes(count).mean(1)
    turns = [round_robin_turn(slot, sensors, count) for slot in range(period)]
    return sum(
        _periodic_cost(process, channels, [1 - delivered * (sensor in turn) for turn in turns])
        for sensor, process in enumerate(processes)
    )


def _periodic_cost(process: Process, channels: GilbertElliott, misses: list[np.ndarray]) -> float:
    """Follows Y[outcome] = E[P - P-bar; outcome] round one period, from that period's fixed point."""
    outcomes, law = list_outcomes(channels.count), outcome_law(channels)
    possible = law > 0
    forward = outcome_chances(outcomes, channels.chances(outcomes))[np.ix_(possible, possible)].T
    steps = [miss[possible, None] * forward for miss in misses]
    A, added = process.A, law[possible, None, None] * (process.correction @ process.correction.T)

    def follow(excess: np.ndarray) -> list[np.ndarray]:
        return [excess := np.tensordot(step, A @ excess @ A.T + added, 1) for step in steps]

    survival = np.linalg.multi_dot([np.eye(len(forward)), *reversed(steps)])
    if spectral_radius(survival) ** (1 / len(steps)) * process.spectral_radius**2 >= 1 - 1e-12:
        return math.inf
    start = _stein_sum(survival, np.linalg.matrix_power(A, len(steps)), follow(0 * added)[-1])
    return process.floor + process.weight * float(np.einsum("tgii->", follow(start))) / len(steps)


def _stein_sum(survival: np.ndarray, A: np.ndarray, term: np.ndarray) -> np.ndarray:
    """Solve Y = survival (A Y A') + term, doubling the number of terms summed in each round."""
    for _ in range(60):
        term = term + np.tensordot(survival, A @ term @ A.T, 1)
        survival, A = survival @ survival, A @ A
        size = np.abs(A).max()
        if np.abs(survival).max() * size**2 < 1e-30:
            break
        survival, A = survival * size**2, A / size
    return term


def _random_surely_diverges(processes: Sequence[Process], channels: GilbertElliott) -> bool:
    """By Jensen's inequality, runs of misses die out no faster than exp(E log(miss chance))."""
    arrivals = np.ones(1)
    for delivery in channels.delivery:
        arrivals = np.convolve(arrivals, [1 - delivery, delivery])
    rate = np.prod((1 - np.arange(len(arrivals)) / len(processes)) ** arrivals)
    return bool(rate * max(process.spectral_radius for process in processes) ** 2 > 1)
