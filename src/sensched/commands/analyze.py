"""`sensched analyze`: what can be said of a scenario without training."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sensched.analysis.bursts import describe_link
from sensched.analysis.comparison import EXACT_COSTS, exact_cost, lower_bounds
from sensched.analysis.optimum import NoOptimum
from sensched.analysis.stability import stability
from sensched.commands.jobs import Job, shown
from sensched.commands.scenarios import build_processes, build_scenario, read_links
from sensched.commands.scoring import solve_optimum
from sensched.files.runs import ANALYSIS, Run
from sensched.model.channels import GilbertElliott
from sensched.model.scenario import Knowledge, Scenario
from sensched.model.trace import Trace
from sensched.report.analysis import analysis_tables
from sensched.report.formats import print_table

NO_VERDICT = dict.fromkeys(("paper_condition", "loss_decay_rate", "stable", "lower_bound"))


def analyze(job: Job) -> float | None:
    """Returns the lower bound."""
    output, config = Run(job.folder), job.config
    if job.in_sweep and output.has(ANALYSIS):
        return output.read(ANALYSIS)["lower_bound"]
    output.refuse_to_overwrite(ANALYSIS)
    if config["run"] is None and config["channel"]["kind"] == "trace":
        # Each link is described over its own span, however many there are.
        links = {link.name: link.outcomes for link in read_links(config["channel"])}
        analysis = _processes(Knowledge(build_processes(config), len(links))) | _log(links)
    else:
        saved = config["run"] and Run(Path(str(config["run"])).expanduser())
        scenario = saved.scenario if saved else build_scenario(config)
        analysis = _processes(scenario.knowledge) | _channels(job, scenario)
    output.write(ANALYSIS, analysis)
    for table in analysis_tables(analysis):
        print_table(table)
    print(f"Saved in {shown(output.folder / ANALYSIS)}")
    return analysis["lower_bound"]


def _processes(knowledge: Knowledge) -> dict[str, Any]:
    radii = knowledge.spectral_radii
    return {
        "names": knowledge.names,
        "spectral_radii": radii.tolist(),
        "steady_state_traces": [float(process.posterior.trace()) for process in knowledge.processes],
        "weights": [process.weight for process in knowledge.processes],
        "floor": knowledge.floor,
        "spectral_radius_max": float(radii.max()),
        "limiting_process": knowledge.names[radii.argmax()],
    }


def _log(links: dict[str, Any]) -> dict[str, Any]:
    return NO_VERDICT | {
        "links": {name: asdict(describe_link(outcomes)) for name, outcomes in links.items()},
        "notes": ["Stability tests and lower bounds do not apply to a log: it has no known law."],
    }


def _channels(job: Job, scenario: Scenario) -> dict[str, Any]:
    if isinstance(channels := scenario.channels, Trace):
        return _log(dict(zip(channels.names, channels.outcomes.T)))
    if not isinstance(channels, GilbertElliott):
        return NO_VERDICT | {"notes": lower_bounds(scenario).notes}
    test, optimum, notes = stability(float(scenario.knowledge.spectral_radii.max()), channels), None, []
    try:
        with job.progress() as progress:
            optimum = solve_optimum(scenario, job.config, progress)
    except NoOptimum as reason:
        notes = [f"The bound is the relaxation's, because {reason}."] * (test.stable is not False)
    bounds = lower_bounds(scenario, optimum)
    return {
        "paper_condition": test.paper_margin > 0,
        "paper_decay_rate": test.paper_decay_rate,
        "paper_margin": test.paper_margin,
        "loss_decay_rate": test.loss_decay_rate,
        "margin": test.margin,
        "stable": test.stable,
        "stability_is_exact": test.exact,
        "lower_bound": bounds.best,
        "lower_bound_method": bounds.method,
        "lower_bounds": bounds.values,
        "optimum": optimum and {"caps": optimum.caps.tolist(), "converged": optimum.converged},
        "exact_costs": {name: exact_cost(scenario, name) for name in EXACT_COSTS},
        "notes": notes + bounds.notes,
    }
