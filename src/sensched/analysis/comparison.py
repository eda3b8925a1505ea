"""The best lower bound for a scenario, and policies' costs set against it and against each other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sensched.analysis.evaluation import Estimate
from sensched.analysis.open_loop import random_cost, round_robin_cost
from sensched.analysis.optimum import Optimum
from sensched.analysis.relaxation import relaxation_bound
from sensched.analysis.stability import stability
from sensched.model.channels import GilbertElliott
from sensched.model.scenario import Scenario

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
    if not isinstance(channels := scenario.channels, GilbertElliott):
        return Bounds(
            notes=["Stability tests and lower bounds do not apply: they need Gilbert-Elliott channels."]
        )
    if stability(scenario.knowledge.spectral_radii.max(), channels).stable is False:
        return Bounds(notes=["No scheduler has a finite cost, so there is no bound to give."], hopeless=True)
    bounds = Bounds({"relaxation": relaxation_bound(scenario.knowledge, channels)})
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
    if policy in EXACT_COSTS and isinstance(scenario.channels, GilbertElliott):
        return EXACT_COSTS[policy](scenario.processes, scenario.channels)
    return None


def compare(scenario: Scenario, estimates: Mapping[str, Estimate], bounds: Bounds) -> dict[str, Any]:
    """The contents of results.json. Differences are from the agent, or else from the best policy."""
    reference = "agent" if "agent" in estimates else min(estimates, key=lambda name: estimates[name].mean)
    floor, policies = scenario.knowledge.floor, {}
    for name, estimate in estimates.items():
        exact = exact_cost(scenario, name)
        difference, difference_half_width = estimate.minus(estimates[reference]) or (None, None)
        policies[name] = {
            "average_cost": estimate.mean,
            "half_width": estimate.half_width,
            "excess": estimate.mean - floor,
            "gap": estimate.mean / bounds.best - 1 if bounds.best else None,
            "difference": difference,
            "difference_half_width": difference_half_width,
            "exact_cost": None if exact == math.inf else exact,
            "diverges": exact == math.inf or bounds.hopeless,
            "rare_bursts": estimate.rare_bursts,
        }
    return {
        "slots": estimates[reference].slots,
        "floor": floor,
        "lower_bound": bounds.best,
        "lower_bound_method": bounds.method,
        "paired_with": reference,
        "policies": policies,
        "notes": bounds.notes,
    }
