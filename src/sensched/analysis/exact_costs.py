"""The true long-run cost of a baseline or a table, where it is known."""

import math

import numpy as np

from sensched.analysis.assumptions import BASELINE_COST, TABLE_COST
from sensched.analysis.easier import with_losses_in_links
from sensched.analysis.open_loop import random_cost, round_robin_cost, table_cost
from sensched.problem.hopping import Hops
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.periodic import Periodic

EXACT_COSTS = {"random": random_cost, "round_robin": round_robin_cost}
# In a round of so many slots, the cost is taken to settle at once.
LONG_ROUND = 500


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
    knowledge = periodic.plays_under(scenario.knowledge)
    chains_by_round = _chains_by_round(scenario)
    if not chains_by_round or not TABLE_COST.hold(knowledge, scenario.channels.laws()):
        return None
    if not knowledge.radio.can_afford(periodic.table, knowledge.sensors):
        return None
    table, channels = _with_channels(periodic.table, knowledge.hops)
    errors = [table_cost(knowledge.own_processes, chains, table, channels) for chains in chains_by_round]
    known = [error for error in errors if error is not None]
    # A round ends, so a cost that would diverge in it stays finite, and has to be simulated.
    if len(known) < len(errors) or (math.inf in known and scenario.channels.chains() is None):
        return None
    return _with_prices(knowledge, sum(known) / len(known), periodic.rates)


def _chains_by_round(scenario: Scenario) -> list[tuple[np.ndarray, np.ndarray]]:
    """Those of the model or, for a radio that hops over a survey with long rounds, of each scored round."""
    chains = scenario.channels.chains()
    if chains is not None:
        return [chains]
    laws = scenario.channels.laws()
    if scenario.knowledge.hops is None or any((law.round_slots or 0) < LONG_ROUND for law in laws):
        return []
    return [law.chains() for law in laws]


def _with_channels(table: np.ndarray, hops: Hops | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Under hopping, the table repeated until its channels repeat too, and those channels."""
    if hops is None:
        return table, None
    slots = np.arange(math.lcm(len(table), len(hops.phases)))
    return table.take(slots, 0, mode="wrap"), hops.channels(hops.phases.take(slots, mode="wrap"))


def _with_prices(knowledge: Knowledge, error: float | None, rates: np.ndarray) -> float | None:
    """`error` is the cost if sensors send estimates, and `rates` (N,) their transmissions in a slot."""
    if error is None:
        return None
    if knowledge.raw and error < math.inf:
        # Raw measurements cost more than estimates, so only a divergence carries over to them.
        return None
    return error + float(rates @ knowledge.prices)
