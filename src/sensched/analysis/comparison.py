"""The best lower bound for a scenario, and policies' costs set against it and against each other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sensched.analysis.evaluation import Estimate
from sensched.analysis.open_loop import random_cost, round_robin_cost, table_cost
from sensched.analysis.optimum import Optimum
from sensched.analysis.relaxation import history_bound, relax
from sensched.analysis.stability import verdict
from sensched.model.scenario import Scenario
from sensched.policies.periodic import Periodic

EXACT_COSTS = {"random": random_cost, "round_robin": round_robin_cost}
LOOSE_CUT_OFF = 0.01


@dataclass(frozen=True)
class Bounds:
    """Lower bounds by method, and what a reader should know about them."""

    values: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    hopeless: bool = False
    """No scheduler has a finite cost."""

    @property
    def method(self) -> str | None:
        return max(self.values, key=self.values.__getitem__, default=None)

    @property
    def best(self) -> float | None:
        return max(self.values.values(), default=None)


def lower_bounds(scenario: Scenario, optimum: Optimum | None = None) -> Bounds:
    knowledge = scenario.knowledge
    if not (laws := scenario.channels.laws()):
        return Bounds(
            notes=["Stability tests and lower bounds do not apply: they need two-state channels or links."]
        )
    if verdict(knowledge, laws).stable is False:
        return Bounds(notes=["No scheduler has a finite cost, so there is no bound to give."], hopeless=True)
    relaxed = relax(knowledge, laws)
    bounds = Bounds({"relaxation": relaxed.bound})
    if not relaxed.converged:
        bounds.notes.append(
            "The search for the relaxation's prices stopped early. Its bound holds, but may be loose."
        )
    if knowledge.raw and (history := history_bound(knowledge, laws[0])) is not None:
        bounds.values["history"] = history
    if not laws[0].memoryless and not laws[0].shared:
        bounds.notes.append(
            "The bound takes each bursty link to be in its better state. It holds, but is loose."
        )
    elif not laws[0].memoryless and knowledge.radio.idles:
        bounds.notes.append(
            "The bound lets the gateway see idle channels too. It holds, but may be out of reach."
        )
    if optimum is not None:
        bounds.values["optimum"] = optimum.lower_bound
        if not optimum.converged:
            bounds.notes.append("The optimum did not converge. Its bound holds, but may be loose.")
        if optimum.cut_off > LOOSE_CUT_OFF:
            bounds.notes.append(
                f"The optimum's caps ignore about {optimum.cut_off:.0%} of the excess cost. Its bound holds, "
                "but is loose, and its policy may not be the best: raise max_states."
            )
    return bounds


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


def compare(
    scenario: Scenario,
    estimates: Mapping[str, Estimate],
    bounds: Bounds,
    exact_costs: Mapping[str, float | None] | None = None,
) -> dict[str, Any]:
    """The contents of results.json. Differences are from the agent, or else from the best policy.

    Without `exact_costs`, the policies' names say which have one.
    """
    reference = "agent" if "agent" in estimates else min(estimates, key=lambda name: estimates[name].mean)
    floor, policies = scenario.knowledge.floor, {}
    for name, estimate in estimates.items():
        exact = exact_cost(scenario, name) if exact_costs is None else exact_costs.get(name)
        difference, difference_half_width = estimate.minus(estimates[reference]) or (None, None)
        cost = estimate.mean if exact is None or exact == math.inf else exact
        policies[name] = {
            "average_cost": estimate.mean,
            "half_width": estimate.half_width,
            "excess": cost - floor,
            "gap": cost / bounds.best - 1 if bounds.best else None,
            "difference": difference,
            "difference_half_width": difference_half_width,
            "exact_cost": None if exact == math.inf else exact,
            "diverges": exact == math.inf or bounds.hopeless,
            "rare_bursts": estimate.rare_bursts,
            "error": estimate.mean - estimate.energy,
            "energy": estimate.energy,
            "transmissions": estimate.transmissions,
        }
    return {
        "slots": estimates[reference].slots,
        "cost": scenario.knowledge.cost_name,
        "idles": scenario.radio.idles,
        "has_optimum": not scenario.knowledge.raw
        and scenario.radio.budget is None
        and scenario.knowledge.sensors <= 8,
        "floor": floor,
        "lower_bound": bounds.best,
        "lower_bound_method": bounds.method,
        "paired_with": reference,
        "policies": policies,
        "notes": list(bounds.notes),
    }
