"""Exact long-run costs of schedules that ignore the acknowledgements.

A sensor costs c(0) plus the sum over j of (c(j + 1) - c(j)) P(the last j + 1 slots brought nothing).
Without feedback, that chance follows from the channels' law by a linear recursion.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sensched.analysis.stability import outcome_law
from sensched.problem.channels.chains import stationary
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.sources.matrices import spectral_radius
from sensched.problem.sources.protocol import Source
from sensched.scheduling.baselines.blind import round_robin_turn
from sensched.scheduling.successors import list_outcomes, outcome_chances

MAX_CHANNELS = 8
# Bounds N x period x 4^M, which the time grows with.
MAX_WORK = 3e7
FIRST_TERMS, MAX_TERMS = 128, 2**16


def random_cost(processes: Sequence[Source], channels: TwoState) -> float | None:
    """Infinity if the cost diverges, and None if the problem is too large to tell."""
    cost = _blind_cost(processes, channels, np.array([channels.count / len(processes)]))
    return (
        math.inf
        if cost is None and channels.shared and _random_surely_diverges(processes, channels)
        else cost
    )


def round_robin_cost(processes: Sequence[Source], channels: TwoState) -> float | None:
    """Infinity if the cost diverges, and None if the problem is too large to tell."""
    sensors, count = len(processes), channels.count
    period = sensors // math.gcd(sensors, count)
    # All sensors have the same turns, but for a shift in time.
    turns = [0 in round_robin_turn(slot, sensors, count) for slot in range(period)]
    return _blind_cost(processes, channels, np.array(turns, float))


def table_cost(
    processes: Sequence[Source], chains: tuple[np.ndarray, np.ndarray], table: np.ndarray
) -> float | None:
    """Of a repeating `table` (length, M), on independent links with these `Channels.chains()`."""
    costs = []
    for sensor, process in enumerate(processes):
        sends = table == sensor
        # A sensor that never sends still needs one link to carry the recursion.
        links = np.flatnonzero(sends.any(0)) if sends.any() else np.zeros(1, int)
        transition, loss = (array[sensor % len(array), links] for array in chains)
        misses = np.where(sends[:, links, None], loss, 1.0)
        costs.append(_cost([process], stationary(transition), transition, misses))
    return _total(costs)


def _blind_cost(processes: Sequence[Source], channels: TwoState, turns: np.ndarray) -> float | None:
    """In each slot of a period, a sensor has the chance `turns` of a channel, and then of any alike."""
    sensors, count = len(processes), channels.count
    states = 1 if channels.memoryless else 2**count
    if count > sensors or sensors * len(turns) * max(states**2, 1000) > MAX_WORK:
        return None
    if channels.memoryless:
        groups = [processes] if channels.shared else [[process] for process in processes]
        shares = np.atleast_2d(channels.q).mean(1)
        chain = np.ones((1, 1)), np.ones((1, 1, 1))
        return _total(
            [_cost(one, *chain, 1 - share * turns[:, None, None]) for one, share in zip(groups, shares)]
        )
    if count > MAX_CHANNELS or not channels.shared:
        return None
    outcomes = list_outcomes(count)
    transition = outcome_chances(outcomes, channels.chances(outcomes))
    return _cost(
        processes, outcome_law(channels)[None], transition[None], 1 - turns[:, None, None] * outcomes.mean(1)
    )


def _cost(
    processes: Sequence[Source], law: np.ndarray, transition: np.ndarray, misses: np.ndarray
) -> float | None:
    """For K independent chains with `law` (K, S) and `transition` (K, S, S).

    `misses` (period, K, S) is the chance that a chain in that state delivers nothing to the sensor.
    """
    if _decay_rate(law, transition, misses) * max(one.spectral_radius for one in processes) ** 2 >= 1 - 1e-12:
        return math.inf
    survival, known = _log_survival(law, transition, misses), list[float]()

    def first_logs(length: int) -> list[float]:
        known.extend(itertools.islice(survival, max(length - len(known), 0)))
        return known[:length]

    return _total([_summed(process, first_logs, len(misses)) for process in processes])


def _summed(process: Source, log_survival: Callable[[int], list[float]], period: int) -> float | None:
    """One sensor's series, with twice the terms each time. Close to diverging, its rest is geometric."""
    length, earlier = FIRST_TERMS + 4 * period, math.nan
    while True:
        terms = np.exp(log_increments(process, length) + log_survival(length))
        whole_periods = length // 4 // period * period
        last, before = terms[-whole_periods:].sum(), terms[-2 * whole_periods : -whole_periods].sum()
        if last <= 1e-13 * terms.sum() + 1e-290:
            return process.floor + float(terms.sum())
        total = float(terms.sum() + last**2 / (before - last)) if last < before else math.nan
        if abs(total - earlier) <= 1e-11 * total or (length := 2 * length) > MAX_TERMS:
            return None if math.isnan(total) else process.floor + total
        earlier = total


def _log_survival(law: np.ndarray, transition: np.ndarray, misses: np.ndarray) -> Iterator[float]:
    """The log chance of 1, 2, 3 and more slots without a delivery, from a random place in the period."""
    period = len(misses)
    weights, logs = np.broadcast_to(law[:, None], (len(law), period, law.shape[1])), np.zeros(period)
    twice = np.concatenate([misses, misses]).swapaxes(0, 1)
    for first in itertools.cycle(range(period)):
        weights = weights * twice[:, first : first + period]
        totals = weights.sum(2, keepdims=True)
        with np.errstate(divide="ignore"):
            logs += np.log(totals[..., 0]).sum(0)
        weights = weights / np.maximum(totals, 1e-300) @ transition
        yield float(np.logaddexp.reduce(logs)) - math.log(period)


def _decay_rate(law: np.ndarray, transition: np.ndarray, misses: np.ndarray) -> float:
    rate = 1.0
    for chain, possible in enumerate(law > 1e-100):
        cycle = np.diag(possible.astype(float))
        for miss in misses[:, chain]:
            cycle = cycle * miss @ transition[chain]
        rate *= spectral_radius(cycle) ** (1 / len(misses))
    return rate


def _total(costs: Sequence[float | None]) -> float | None:
    known = [cost for cost in costs if cost is not None]
    return sum(known) if len(known) == len(costs) or math.inf in known else None


def _random_surely_diverges(processes: Sequence[Source], channels: TwoState) -> bool:
    """By Jensen's inequality, runs of misses die out no faster than exp(E log(miss chance))."""
    if channels.count > len(processes):
        return False
    arrivals = np.ones(1)
    for delivery in channels.delivery:
        arrivals = np.convolve(arrivals, [1 - delivery, delivery])
    rate = np.prod((1 - np.arange(len(arrivals)) / len(processes)) ** arrivals)
    return bool(rate * max(process.spectral_radius for process in processes) ** 2 > 1)
