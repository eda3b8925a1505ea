"""Sets policies' estimated costs against the lower bound and each other, and says which to deploy."""

import math
from collections.abc import Mapping
from dataclasses import replace

from sensched.analysis.assumptions import NO_LAW, OPTIMUM, variants, with_losses_in_links
from sensched.analysis.bounds.best import Bounds, lower_bounds
from sensched.analysis.scoring.replay import recording_notes
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Estimate, Results, Score, gap
from sensched.problem.radio import Radio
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
    # Sensors that report on change have no predicted cost. Being no schedule, they are no reference.
    best = min(estimates, key=lambda name: (estimates[name].predicted is None, estimates[name].mean))
    reference = AGENT if AGENT in estimates else best
    floor = knowledge.floor if knowledge.has_floor else None
    scores = {
        name: _score(estimate, exact_costs.get(name), estimates[reference], floor, bounds)
        for name, estimate in estimates.items()
    }
    return Results(
        scenario=scenario.name,
        version=VERSION,
        slots=estimates[reference].slots,
        cost=knowledge.cost_name,
        priced=bool(knowledge.prices.any()),
        idles=knowledge.radio.idles,
        has_optimum=_has_optimum(scenario) and "optimum" not in bounds.values,
        extension=None if knowledge.extension is None else type(knowledge.extension).__name__,
        floor=floor,
        lower_bound=bounds.best,
        lower_bound_method=bounds.method,
        paired_with=reference,
        policies=scores,
        notes=[
            *_contradictions(scenario, estimates, bounds),
            *bounds.notes,
            *recording_notes(scenario, estimates[reference]),
        ],
    )


def measured_results(scenario: Scenario, estimates: Mapping[str, Estimate]) -> Results:
    """The same for costs on a recording's values, which have no bounds."""
    return compare_estimates(scenario, estimates, replace(lower_bounds(scenario, None), notes=[]), {})


def _contradictions(scenario: Scenario, estimates: Mapping[str, Estimate], bounds: Bounds) -> list[str]:
    """The solver takes an extension's methods at their word. The simulation is a second witness."""
    if scenario.extension is None or bounds.best is None:
        return []
    for name, estimate in estimates.items():
        above = estimate.mean - bounds.best
        is_to_match = name == OPTIMAL and bounds.method == "optimum"
        if (abs(above) if is_to_match else -above) > 3 * estimate.half_width + 0.01 * abs(bounds.best):
            return [
                f"Warning: the cost of {name} contradicts the bound. Either scoring was too short to settle, "
                "or the extension keeps memory outside its state."
            ]
    return []


def _score(
    estimate: Estimate, exact: float | None, reference: Estimate, floor: float | None, bounds: Bounds
) -> Score:
    infinite = exact == math.inf
    finite_exact = None if infinite else exact
    cost = estimate.mean if finite_exact is None else finite_exact
    difference, difference_half_width = estimate.minus(reference) or (None, None)
    return Score(
        average_cost=estimate.mean,
        half_width=estimate.half_width,
        excess=None if floor is None else cost - floor,
        gap=gap(cost, bounds.best),
        difference=difference,
        difference_half_width=difference_half_width,
        exact_cost=finite_exact,
        diverges=infinite or bounds.hopeless,
        rare_bursts=estimate.rare_bursts,
        mean_ages=estimate.mean_ages,
        peak_ages=estimate.peak_ages,
        error=estimate.mean - estimate.energy,
        energy=estimate.energy,
        transmissions=estimate.transmissions,
        drifts=estimate.drifts,
        predicted_cost=estimate.predicted,
        sensor_errors=estimate.sensor_errors,
        sensor_coverage=estimate.sensor_coverage,
    )


def _has_optimum(scenario: Scenario) -> bool:
    """Channels without a law do not count against it, since they show no bound to improve on."""
    knowledge, _ = with_losses_in_links(scenario.knowledge, scenario.channels.laws())
    unhandled = set(variants(knowledge, laws=[])) - OPTIMUM.handles - {NO_LAW}
    return not unhandled and knowledge.sensors <= MOST_SENSORS_FOR_OPTIMUM


def recommendation(scores: Mapping[str, Score], radio: Radio) -> str | None:
    """One sentence on the agent and the cheapest periodic schedule, if the `scores` have both.

    A tie goes to the schedule, which needs no commands.
    """
    schedules = {name: score.best_known() for name, score in scores.items() if score.is_periodic}
    if AGENT not in scores or not schedules:
        return None
    name = min(schedules, key=lambda name: (_diverges(schedules[name]), schedules[name].average_cost))
    agent = scores[AGENT]
    schedule = schedules[name]
    if _diverges(schedule):
        return _without_schedule(agent, name, radio)
    if _diverges(agent):
        return f"Deploy the table `{name}`: the agent diverges."
    lead, margin = _lead(agent, schedule)
    if lead > margin:
        caveat = ", though rare long waits may make it dearer" if agent.rare_bursts else ""
        return f"Deploy the agent{_proviso(radio)}: {_costs(agent, schedule)} for `{name}`{caveat}."
    if -lead > margin:
        return f"Deploy the table `{name}`: {_costs(schedule, agent)} for the agent."
    return f"Deploy the table `{name}`: the agent is not shown to be cheaper, and a table needs no commands."


def _without_schedule(agent: Score, name: str, radio: Radio) -> str:
    """The agent has only a sample mean, which is finite even if its long-run cost is not."""
    if _diverges(agent):
        return f"Deploy neither: both the agent and `{name}` diverge."
    if agent.rare_bursts or agent.drifts:
        return f"Deploy neither yet: `{name}` diverges, and the agent is not shown to be stable."
    return f"Deploy the agent{_proviso(radio)}: `{name}` diverges."


def _diverges(score: Score) -> bool:
    return score.diverges or math.isinf(score.average_cost)


def _proviso(radio: Radio) -> str:
    return "" if radio.command_loss else ", provided that no command is lost"


def _lead(agent: Score, schedule: Score) -> tuple[float, float]:
    """By how much the agent is cheaper, and the half-width of that."""
    lead = schedule.average_cost - agent.average_cost
    if schedule.exact_cost is not None or agent.drifts or schedule.difference_half_width is None:
        return lead, agent.half_width
    return lead, schedule.difference_half_width


def _costs(better: Score, worse: Score) -> str:
    return f"it costs {better.average_cost:.5g}, against {worse.average_cost:.5g}"
