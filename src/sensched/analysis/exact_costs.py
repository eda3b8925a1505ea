"""The true long-run cost of a baseline or a table, where it is known."""

import math

import numpy as np

from sensched.analysis.assumptions import BASELINE_COST, TABLE_COST
from sensched.analysis.easier import with_losses_in_links
from sensched.analysis.open_loop import random_cost, round_robin_cost, table_cost
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.periodic import Periodic

EXACT_COSTS = {"random": random_cost, "round_robin": round_robin_cost}


def exact_cost(scenario: Scenario, policy: str) -> float | None:
    """The long-run cost of the baseline named `policy`: infinity if it diverges, and None if unknown."""
    knowledge, laws = with_losses_in_links(scenario.knowledge, scenario.channels.laws())
    if policy not in EXACT_COSTS or not BASELINE_COST.hold(knowledge, laws):
        return None
    error = EXACT_COSTS[policy](knowledge.own_processes, laws[0])
    rates = np.full(knowledge.sensors, knowledge.channels / knowledge.sensors)
    return _with_prices(knowledge, error, rates)


def exact_table_cost(scenario: Scenario, periodic: Periodic) -> float | None:
    """The long-run cost of a repeating table: infinity if it diverges, and None if unknown."""
    knowledge = scenario.knowledge
    chains = scenario.channels.chains()
    if chains is None or not TABLE_COST.hold(knowledge, scenario.channels.laws()):
        return None
    if not knowledge.radio.can_afford(periodic.table, knowledge.sensors):
        return None
    error = table_cost(knowledge.own_processes, chains, periodic.table)
    return _with_prices(knowledge, error, periodic.rates)


def _with_prices(knowledge: Knowledge, error: float | None, rates: np.ndarray) -> float | None:
    """`error` is the cost if sensors send estimates, and `rates` (N,) their transmissions in a slot."""
    if error is None:
        return None
    if knowledge.raw and error < math.inf:
        # Raw measurements cost more than estimates, so only a divergence carries over to them.
        return None
    return error + float(rates @ knowledge.prices)
