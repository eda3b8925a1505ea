"""The true long-run cost of a baseline or a table, where it is known."""

import math

import numpy as np

from sensched.analysis.open_loop import random_cost, round_robin_cost, table_cost
from sensched.problem.scenario import Scenario
from sensched.scheduling.baselines.periodic import Periodic

EXACT_COSTS = {"random": random_cost, "round_robin": round_robin_cost}


def exact_cost(scenario: Scenario, policy: str) -> float | None:
    """The named baseline's true long-run cost, where it is known."""
    laws, knowledge = scenario.channels.laws(), scenario.knowledge
    if policy not in EXACT_COSTS or not laws or laws[0].round_slots or scenario.radio.budget is not None:
        return None
    rates = np.full(knowledge.sensors, knowledge.channels / knowledge.sensors)
    return _in_full(scenario, EXACT_COSTS[policy](scenario.processes, laws[0]), rates)


def exact_table_cost(scenario: Scenario, periodic: Periodic) -> float | None:
    if (chains := scenario.channels.chains()) is None or not periodic.runs_unhindered():
        return None
    return _in_full(scenario, table_cost(scenario.processes, chains, periodic.table), periodic.rates)


def _in_full(scenario: Scenario, error: float | None, rates: np.ndarray) -> float | None:
    """Raw measurements cost more than estimates, so only a divergence carries over to them."""
    if error is None or (scenario.knowledge.raw and error < math.inf):
        return None
    return error + float(rates @ scenario.knowledge.prices)
