"""Exact long-run costs of schedules that ignore the acknowledgements.

A sensor costs c(0) plus the sum over j of (c(j + 1) - c(j)) P(the last j + 1 slots brought nothing).
Without feedback, that chance follows from the channels' law by a linear recursion.

Each cost is infinity if it diverges, and None if the problem is too large to tell. `processes` has one
for each sensor. Prices are left out.
"""

import math
from collections.abc import Sequence

import numpy as np

from sensched import compat
from sensched.analysis.silence import IndependentSilence, Silence
from sensched.analysis.stability import outcome_law, outgrows
from sensched.problem.channels.chains import stationary
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.sources.protocol import Source, find_smooth_from, find_total_rise
from sensched.scheduling.baselines.blind import round_robin_turn
from sensched.scheduling.successors import list_outcomes, outcome_chances

MAX_CHANNELS = 8
NEGLIGIBLE = 1e-30
# Bounds N x period x 4^M, which the time grows with.
MAX_WORK = 3e7
# The same for one sensor of a periodic schedule: period^2 x links x states.
MAX_SCHEDULE_WORK = 1e9
FIRST_TERMS = 128
MAX_TERMS = 2**18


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


def schedule_cost(
    processes: Sequence[Source],
    chains: tuple[np.ndarray, np.ndarray],
    table: np.ndarray,
    channels: np.ndarray | None = None,
    longest_wait: int | None = None,
) -> float | None:
    """The cost of the periodic schedule with the rows `table` (length, M), on these `Channels.chains()`.

    Under hopping, `channels` (length, M) says which channel each cell uses. With `longest_wait`, a cost
    stops rising after so many slots.
    """
    transitions, losses = chains
    if channels is None:
        channels = np.broadcast_to(np.arange(table.shape[1]), table.shape)
    costs: list[float | None] = []
    for sensor, process in enumerate(processes):
        packets = np.zeros((len(table), losses.shape[1]))
        slots, _ = own = np.nonzero(table == sensor)
        np.add.at(packets, (slots, channels[own]), 1)
        silence = _silence(transitions[sensor % len(transitions)], losses[sensor % len(losses)], packets)
        if silence is None:
            costs.append(None)
        elif longest_wait is None:
            costs.append(_cost([process], silence))
        else:
            terms = np.exp(log_increments(process, longest_wait) + silence.log_chances(longest_wait))
            costs.append(process.floor + float(terms.sum()))
    return _total(costs)


def _silence(transition: np.ndarray, loss: np.ndarray, packets: np.ndarray) -> Silence | None:
    """That of a sensor which sends so many `packets` (length, links), or None if it would take too long."""
    links = np.flatnonzero(packets.any(0))
    misses = loss[links] ** packets[:, links, None]
    has_memory = (loss[links] != loss[links, :1]).any()
    if len(packets) * (misses.size if has_memory else len(packets)) > MAX_SCHEDULE_WORK:
        return None
    if not has_memory:
        return IndependentSilence(misses[..., 0].prod(1))
    return Silence(stationary(transition[links]), transition[links], misses)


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
    return _cost(processes, Silence(outcome_law(channels)[None], transition[None], misses))


def _memoryless_cost(processes: Sequence[Source], channels: TwoState, turns: np.ndarray) -> float | None:
    groups = [processes] if channels.shared else [[process] for process in processes]
    costs = []
    for group, success in zip(groups, np.atleast_2d(channels.q).mean(1)):
        # One chain with one state.
        misses = 1 - success * turns[:, None, None]
        costs.append(_cost(group, Silence(np.ones((1, 1)), np.ones((1, 1, 1)), misses)))
    return _total(costs)


def _cost(processes: Sequence[Source], silence: Silence) -> float | None:
    """Of sensors that all have the same chances of silence."""
    radius = max(process.spectral_radius for process in processes)
    rate = math.exp(silence.log_decay_rate)
    if outgrows(radius**2, rate):
        return math.inf
    may_never_end = outgrows(1.0, rate)
    find_excess = _excess_of_bounded if may_never_end else _sum_series
    excess = _total([find_excess(process, silence) for process in processes])
    return None if excess is None else excess + sum(process.floor for process in processes)


def _excess_of_bounded(process: Source, silence: Silence) -> float | None:
    """With some chance nothing ever arrives. Then the cost takes all its rises, however late they come."""
    for length in _lengths(FIRST_TERMS + 4 * silence.period):
        chances = np.exp(silence.log_chances(length))
        if silence.geometric:
            never = chances[-1]
            passing = np.exp(log_increments(process, length)) @ (chances - never)
            return float(never * find_total_rise(process) + passing)
    return None


def _sum_series(process: Source, silence: Silence) -> float | None:
    """One sensor's excess, with twice the terms each time until it settles.

    Small terms prove nothing before a deadline, so only those in the smooth part of the cost are judged.
    """
    if (early := _sum_within_period(process, silence)) is not None:
        return early
    # In the long run, the terms fall at least by this factor in each slot.
    slowest = max(process.spectral_radius, 1) ** 2 * math.exp(silence.log_decay_rate)
    earlier = math.nan
    for length in _lengths(FIRST_TERMS + 4 * silence.period + 2 * find_smooth_from(process)):
        # (c(j + 1) - c(j)) P(the last j + 1 slots brought nothing)
        terms = np.exp(log_increments(process, length) + silence.log_chances(length))
        stretch = length // 4 // silence.period * silence.period
        last = terms[-stretch:].sum()
        before = terms[-2 * stretch : -stretch].sum()
        if last <= 1e-13 * terms.sum() * (1 - slowest**stretch) + 1e-290:
            return float(terms.sum())
        # Close to diverging, the rest is geometric: last x (r + r^2 + ...), with r = last / before.
        total = float(terms.sum() + last**2 / (before - last)) if last < before else math.nan
        if abs(total - earlier) <= 1e-9 * total:
            return total
        earlier = total
    return None


def _sum_within_period(process: Source, silence: Silence) -> float | None:
    """Each term takes time in proportion to the period, so a long one must not decide how many there are.

    A silence of k times some length is k silences in a row. So if that length is far too unlikely from
    every place in the period, even for the growth of the cost, all later terms are negligible too.
    """
    growth = 2 * math.log(max(process.spectral_radius, 1))
    length = FIRST_TERMS + 2 * find_smooth_from(process)
    while length < silence.period:
        log_chances = silence.log_chances(length)
        terms = np.exp(log_increments(process, length) + log_chances)
        has_ended = log_chances[-1] + length * growth < math.log(NEGLIGIBLE / silence.period)
        if has_ended and terms[-1] <= NEGLIGIBLE * terms.sum():
            return float(terms.sum())
        length *= 2
    return None


def _lengths(first: int) -> list[int]:
    """The numbers of terms to try: at least two, each twice the one before."""
    doublings = max(int(math.log2(MAX_TERMS / first)), 1)
    return [first * 2**doubling for doubling in range(doublings + 1)]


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


compat.keep_old_names(__name__)
