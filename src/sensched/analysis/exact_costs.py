"""The true long-run cost of a baseline or a periodic schedule, where it is known."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sensched.analysis.assumptions import (
    BASELINE_COST,
    OWN_CODE,
    SCHEDULE_COST,
    variants,
    with_losses_in_links,
)
from sensched.analysis.open_loop import random_cost, round_robin_cost, schedule_cost
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import find_total_rise
from sensched.scheduling.baselines.periodic import Periodic

EXACT_COSTS = {"random": random_cost, "round_robin": round_robin_cost}
# A round has its long-run cost if all but this share of the excess comes from waits within that share of it.
UNSETTLED = 0.02
SHORT_WAIT = 0.1


def exact_cost(scenario: Scenario, policy: str) -> float | None:
    """The long-run cost of the baseline named `policy`: infinity if it diverges, and None if unknown."""
    knowledge, laws = with_losses_in_links(scenario.knowledge, scenario.channels.laws())
    if policy not in EXACT_COSTS or not BASELINE_COST.hold(knowledge, laws):
        return None
    error = EXACT_COSTS[policy](knowledge.own_processes, laws[0])
    rates = np.full(knowledge.sensors, knowledge.channels / knowledge.sensors)
    return _with_prices(knowledge, error, rates)


def exact_schedule_cost(scenario: Scenario, periodic: Periodic) -> float | None:
    """The long-run cost of a periodic schedule: infinity if it diverges, and None if unknown."""
    knowledge = periodic.plays_under(scenario.knowledge)
    if _leaves_to_grow(knowledge, periodic.rates):
        return math.inf
    laws = scenario.channels.laws()
    if not SCHEDULE_COST.hold(knowledge, laws) or not knowledge.radio.can_afford(
        periodic.table, knowledge.sensors
    ):
        return None
    schedule, channels = _with_channels(periodic.table, knowledge.hops)
    cost_on = partial(schedule_cost, knowledge.own_processes, table=schedule, channels=channels)
    chains = scenario.channels.chains()
    if chains is not None:
        return _with_prices(knowledge, cost_on(chains), periodic.rates)
    if knowledge.hops is None or not laws:
        return None
    return _with_prices(knowledge, _mean_over_rounds(cost_on, laws, knowledge.floor), periodic.rates)


def _leaves_to_grow(knowledge: Knowledge, rates: np.ndarray) -> bool:
    """Whether a sensor never sends whose cost has no limit. That diverges on any channels."""
    if not knowledge.one_sensor_each or OWN_CODE.intersection(variants(knowledge, ())):
        return False
    never_sent = [process for process, rate in zip(knowledge.processes, rates) if rate == 0]
    return any(find_total_rise(process) == math.inf for process in never_sent)


def _mean_over_rounds(
    cost_on: Callable[..., float | None], laws: Sequence[TwoState], floor: float
) -> float | None:
    """None unless the costs settle early in each round. One that diverges does not, since the round ends."""
    excess = 0.0
    unsettled = 0.0
    for law in laws:
        cost = cost_on(law.chains())
        early = cost_on(law.chains(), longest_wait=math.ceil(SHORT_WAIT * (law.round_slots or 1)))
        if cost is None or early is None or cost == math.inf:
            return None
        excess += cost - floor
        unsettled += cost - early
    return floor + excess / len(laws) if unsettled <= UNSETTLED * excess else None


def _with_channels(schedule: np.ndarray, hops: Hops | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Under hopping, the schedule repeated until its channels repeat too, and those channels."""
    if hops is None:
        return schedule, None
    slots = np.arange(math.lcm(len(schedule), len(hops.phases)))
    return schedule[slots % len(schedule)], hops.channels(hops.phases[slots % len(hops.phases)])


def _with_prices(knowledge: Knowledge, error: float | None, rates: np.ndarray) -> float | None:
    """`error` is the cost if sensors send estimates, and `rates` (N,) their transmissions in a slot."""
    if error is None:
        return None
    if knowledge.raw and error < math.inf:
        # Raw measurements cost more than estimates, so only a divergence carries over to them.
        return None
    return error + float(rates @ knowledge.prices)
