"""The best lower bound for a scenario, and policies' costs set against it and against each other."""

import math
from collections.abc import Mapping
from typing import Any

from sensched.analysis.bounds.best import Bounds
from sensched.analysis.exact_costs import exact_cost
from sensched.analysis.scoring.evaluation import Estimate
from sensched.problem.scenario import Scenario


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
