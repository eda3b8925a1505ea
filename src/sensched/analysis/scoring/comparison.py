"""Sets policies' estimated costs against the lower bound, and against each other."""

import math
from collections.abc import Mapping

from sensched.analysis.assumptions import NO_LAW, OPTIMUM, variants
from sensched.analysis.bounds.best import Bounds
from sensched.analysis.easier import with_losses_in_links
from sensched.analysis.scoring.evaluation import Estimate
from sensched.analysis.scoring.recording_notes import recording_notes
from sensched.analysis.scoring.results import AGENT, Results, Score
from sensched.problem.scenario import Scenario
from sensched.version import VERSION

MOST_SENSORS_FOR_OPTIMUM = 8


def compare_estimates(
    scenario: Scenario,
    estimates: Mapping[str, Estimate],
    bounds: Bounds,
    exact_costs: Mapping[str, float | None],
) -> Results:
    """Differences are from the agent, or else from the best policy. An exact cost may be infinite."""
    knowledge = scenario.knowledge
    best = min(estimates, key=lambda name: estimates[name].mean)
    reference = AGENT if AGENT in estimates else best
    scores = {
        name: _score(estimate, exact_costs.get(name), estimates[reference], knowledge.floor, bounds)
        for name, estimate in estimates.items()
    }
    return Results(
        scenario=scenario.name,
        version=VERSION,
        slots=estimates[reference].slots,
        cost=knowledge.cost_name,
        priced=bool(knowledge.prices.any()),
        idles=scenario.radio.idles,
        has_optimum=_has_optimum(scenario) and "optimum" not in bounds.values,
        floor=knowledge.floor,
        lower_bound=bounds.best,
        lower_bound_method=bounds.method,
        paired_with=reference,
        policies=scores,
        notes=[*bounds.notes, *recording_notes(scenario, estimates[reference])],
    )


def _score(
    estimate: Estimate, exact: float | None, reference: Estimate, floor: float, bounds: Bounds
) -> Score:
    infinite = exact == math.inf
    finite_exact = None if infinite else exact
    cost = estimate.mean if finite_exact is None else finite_exact
    difference, difference_half_width = estimate.minus(reference) or (None, None)
    return Score(
        average_cost=estimate.mean,
        half_width=estimate.half_width,
        excess=cost - floor,
        gap=cost / bounds.best - 1 if bounds.best else None,
        difference=difference,
        difference_half_width=difference_half_width,
        exact_cost=finite_exact,
        diverges=infinite or bounds.hopeless,
        rare_bursts=estimate.rare_bursts,
        error=estimate.mean - estimate.energy,
        energy=estimate.energy,
        transmissions=estimate.transmissions,
        drifts=estimate.drifts,
        predicted_cost=estimate.predicted,
        sensor_errors=estimate.sensor_errors,
    )


def _has_optimum(scenario: Scenario) -> bool:
    """Channels without a law do not count against it, since they show no bound to improve on."""
    knowledge, _ = with_losses_in_links(scenario.knowledge, scenario.channels.laws())
    unhandled = set(variants(knowledge, laws=[])) - OPTIMUM.handles - {NO_LAW}
    return not unhandled and knowledge.sensors <= MOST_SENSORS_FOR_OPTIMUM
