"""Exact long-run costs of schedules that ignore the acknowledgements.

A sensor costs c(0) plus the sum over j of (c(j + 1) - c(j)) P(the last j + 1 slots brought nothing).
Without feedback, that chance follows from the channels' law by a linear recursion.

Each cost is infinity if it diverges, and None if the problem is too large to tell. `processes` has one
for each sensor. Prices are left out.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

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
FIRST_TERMS = 128
MAX_TERMS = 2**16


def random_cost(processes: Sequence[Source], channels: TwoState) -> float | None:
    """The cost of giving the channels to sensors that are drawn anew in each slot."""
    cost = _blind_cost(processes, channels, turns=np.array([channels.count / len(processes)]))
    if cost is None and channels.shared and _random_surely_diverges(processes, channels):
        return math.inf
    return cost


def round_robin_cost(processes: Sequence[Source], channels: TwoState) -> float | None:
    """The cost of letting the sensors take turns."""
    sensors = len(processes)
    period = sensors // math.gcd(sensors, channels.count)
    # All sensors have the turns of sensor 0, but for a shift in time.
    turns = [0 in round_robin_turn(slot, sensors, channels.count) for slot in range(period)]
    return _blind_cost(processes, channels, np.array(turns, float))


def table_cost(
    processes: Sequence[Source], chains: tuple[np.ndarray, np.ndarray], table: np.ndarray
) -> float | None:
    """The cost of a repeating `table` (length, M), on independent links with these `Channels.chains()`."""
    transitions, losses = chains
    costs = []
    for sensor, process in enumerate(processes):
        sends = table == sensor
        # A sensor that never sends still needs one link to carry the recursion.
        links = np.flatnonzero(sends.any(0)) if sends.any() else np.zeros(1, int)
        transition = transitions[sensor % len(transitions), links]
        loss = losses[sensor % len(losses), links]
        misses = np.where(sends[:, links, None], loss, 1.0)
        costs.append(_cost([process], _Silence(stationary(transition), transition, misses)))
    return _total(costs)


class _Silence:
    """The chance that a sensor delivers nothing for a while, over K independent chains of S states.

    Args:
        law: (K, S), each chain's stationary law.
        transition: (K, S, S).
        misses: (period, K, S), the chance that a chain in that state delivers nothing in that slot.
    """

    def __init__(self, law: np.ndarray, transition: np.ndarray, misses: np.ndarray) -> None:
        self.period = len(misses)
        self._law = law
        self._transition = transition
        self._misses = misses
        self._known: list[float] = []
        self._further = self._recursion()

    def log_chances(self, count: int) -> list[float]:
        """The log chance of 1, 2, ... `count` slots without a delivery, from a random place in the period."""
        missing = max(count - len(self._known), 0)
        self._known.extend(itertools.islice(self._further, missing))
        return self._known[:count]

    def decay_rate(self) -> float:
        """The factor by which that chance falls with each slot, in the long run."""
        rate = 1.0
        for chain, possible in enumerate(self._law > 1e-100):
            cycle = np.diag(possible.astype(float))
            for miss in self._misses[:, chain]:
                cycle = cycle * miss @ self._transition[chain]
            rate *= spectral_radius(cycle) ** (1 / self.period)
        return rate

    def _recursion(self) -> Iterator[float]:
        period = self.period
        chains, states = self._law.shape
        # For each place at which the silence may begin: the chains' law given it, and its log chance.
        weights = np.broadcast_to(self._law[:, None], (chains, period, states))
        logs = np.zeros(period)
        two_periods = np.concatenate([self._misses, self._misses]).swapaxes(0, 1)
        for shift in itertools.cycle(range(period)):
            weights = weights * two_periods[:, shift : shift + period]
            miss_chances = weights.sum(2, keepdims=True)
            with np.errstate(divide="ignore"):
                logs += np.log(miss_chances[..., 0]).sum(0)
            weights = weights / np.maximum(miss_chances, 1e-300) @ self._transition
            yield float(np.logaddexp.reduce(logs)) - math.log(period)


def _blind_cost(processes: Sequence[Source], channels: TwoState, turns: np.ndarray) -> float | None:
    """In each slot of a period, a sensor has the chance `turns` of a channel, and then of any alike."""
    sensors = len(processes)
    states = 1 if channels.memoryless else 2**channels.count
    work = sensors * len(turns) * max(states**2, 1000)
    if channels.count > sensors or work > MAX_WORK:
        return None
    if channels.memoryless:
        return _memoryless_cost(processes, channels, turns)
    if channels.count > MAX_CHANNELS or not channels.shared:
        return None
    # All channels together are one chain, whose state is the outcome.
    outcomes = list_outcomes(channels.count)
    transition = outcome_chances(outcomes, channels.chances(outcomes))
    misses = 1 - turns[:, None, None] * outcomes.mean(1)
    return _cost(processes, _Silence(outcome_law(channels)[None], transition[None], misses))


def _memoryless_cost(processes: Sequence[Source], channels: TwoState, turns: np.ndarray) -> float | None:
    groups = [processes] if channels.shared else [[process] for process in processes]
    costs = []
    for group, success in zip(groups, np.atleast_2d(channels.q).mean(1)):
        # One chain with one state.
        misses = 1 - success * turns[:, None, None]
        costs.append(_cost(group, _Silence(np.ones((1, 1)), np.ones((1, 1, 1)), misses)))
    return _total(costs)


def _cost(processes: Sequence[Source], silence: _Silence) -> float | None:
    """Of sensors that all have the same chances of silence."""
    growth = max(process.spectral_radius for process in processes) ** 2
    if silence.decay_rate() * growth >= 1 - 1e-12:
        return math.inf
    return _total([_sum_series(process, silence) for process in processes])


def _sum_series(process: Source, silence: _Silence) -> float | None:
    """One sensor's cost, with twice the terms each time until it settles."""
    length = FIRST_TERMS + 4 * silence.period
    earlier = math.nan
    while True:
        # (c(j + 1) - c(j)) P(the last j + 1 slots brought nothing)
        terms = np.exp(log_increments(process, length) + silence.log_chances(length))
        stretch = length // 4 // silence.period * silence.period
        last = terms[-stretch:].sum()
        before = terms[-2 * stretch : -stretch].sum()
        if last <= 1e-13 * terms.sum() + 1e-290:
            return process.floor + float(terms.sum())
        # Close to diverging, the rest is geometric: last x (r + r^2 + ...), with r = last / before.
        total = float(terms.sum() + last**2 / (before - last)) if last < before else math.nan
        length *= 2
        if abs(total - earlier) <= 1e-11 * total or length > MAX_TERMS:
            return None if math.isnan(total) else process.floor + total
        earlier = total


def _total(costs: Sequence[float | None]) -> float | None:
    """One unknown cost makes the sum unknown, unless another diverges."""
    known = [cost for cost in costs if cost is not None]
    if len(known) == len(costs) or math.inf in known:
        return sum(known)
    return None


def _random_surely_diverges(processes: Sequence[Source], channels: TwoState) -> bool:
    """By Jensen's inequality, runs of misses die out no faster than exp(E log(miss chance))."""
    if channels.count > len(processes):
        return False
    # The chance of each number of arrivals in a slot.
    arrivals = np.ones(1)
    for delivery in channels.delivery:
        arrivals = np.convolve(arrivals, [1 - delivery, delivery])
    miss_chances = 1 - np.arange(len(arrivals)) / len(processes)
    rate = np.prod(miss_chances**arrivals)
    growth = max(process.spectral_radius for process in processes) ** 2
    return bool(rate * growth > 1)
