"""`sensched.analyze`: what can be said of a scenario without training."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.exact_costs import EXACT_COSTS, exact_cost
from sensched.analysis.link_statistics import describe_link
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.progress import Progress, silent
from sensched.analysis.stability import MAX_EXACT_CHANNELS, verdict
from sensched.checks import InputError, call, some
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.report.analysis import analysis_tables
from sensched.report.formats import Table
from sensched.settings.defaults import overridden
from sensched.storage.json_files import to_json
from sensched.storage.runs import RUN_FORMAT
from sensched.storage.scenario_file import as_scenario
from sensched.tasks.printable import Shown
from sensched.tasks.threads import on_threads

NO_VERDICT = dict.fromkeys(("paper_condition", "loss_decay_rate", "stable", "lower_bound"))


@dataclass(frozen=True, repr=False)
class Analysis(Shown):
    """The result of `analyze`. It prints as tables, and `analysis["stable"]` is one of its findings.

    Attributes:
        findings: as plain data, among them `floor`, `stable`, `lower_bound` and `exact_costs`.
    """

    findings: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.findings[name]

    def tables(self) -> list[Table]:
        return analysis_tables(self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The content of analysis.json."""
        return json.loads(to_json({"format": RUN_FORMAT} | self.findings))

    def plot(self, path: str | Path | None = None) -> Any:
        """A Matplotlib heat map of the links, if each sensor has its own. `path` also saves it."""
        from sensched.report.links import link_figure

        if "link_success" not in self.findings:
            raise InputError("only links and surveys have a heat map")
        return link_figure(self.findings, path)


def analyze(
    scenario: Scenario | str | Path,
    *,
    optimum: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Analysis:
    """Test stability and find lower bounds, as `sensched analyze` does. A log's links are described instead.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        optimum: limits for the exact optimum: `max_states`, `max_iterations` and `memory_gb`.
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.

    Returns:
        An `Analysis`, with `to_dict()`.

    Example:
        >>> round(analyze("tiny_2x1")["lower_bound"], 4)
        7.9464
    """
    scenario = as_scenario(scenario)
    if recordings := scenario.channels.recordings():
        return analyze_log(scenario.knowledge, recordings)
    with on_threads(threads):
        if not (laws := scenario.channels.laws()):
            return Analysis(
                _processes(scenario.knowledge) | NO_VERDICT | {"notes": lower_bounds(scenario).notes}
            )
        tested, costs = _stability(scenario, laws), _costs(scenario, overridden("optimum", optimum), progress)
    return Analysis(_processes(scenario.knowledge) | tested | costs)


def analyze_log(knowledge: Knowledge, links: Mapping[str, np.ndarray]) -> Analysis:
    """Each link is described over its own span, however many there are."""
    described = {name: asdict(describe_link(outcomes)) for name, outcomes in links.items()}
    notes = ["Stability tests and lower bounds do not apply to a log: it has no known law."]
    return Analysis(_processes(knowledge) | NO_VERDICT | {"links": described, "notes": notes})


def _processes(knowledge: Knowledge) -> dict[str, Any]:
    radii = knowledge.spectral_radii
    return {
        "names": knowledge.names,
        "cost": knowledge.cost_name,
        "spectral_radii": radii.tolist(),
        "steady_state_traces": [process.steady_state_trace for process in knowledge.processes],
        "weights": [process.weight for process in knowledge.processes],
        "floors": [process.floor for process in knowledge.processes],
        "floor": knowledge.floor,
        "spectral_radius_max": float(radii.max()),
        "limiting_process": knowledge.names[radii.argmax()],
    }


def _stability(scenario: Scenario, laws: Sequence[TwoState]) -> dict[str, Any]:
    knowledge, test = scenario.knowledge, verdict(scenario.knowledge, laws)
    names, limiting = knowledge.names, test.limiting
    findings = {
        "paper_condition": None,
        "loss_decay_rate": float(test.reached[limiting]),
        "margin": float(1 - test.growth[limiting] * test.reached[limiting]),
        "limiting_process": names[limiting],
        "limiting_radius": float(knowledge.spectral_radii[limiting]),
        "stable": test.stable,
        "stability_is_exact": test.exact,
        "stability_test": "exact"
        if test.exact
        else "necessary"
        if (test.lowest == test.reached).all()
        else "sufficient",
        "unbounded": [names[sensor] for sensor in test.unbounded],
        "doubtful": [names[sensor] for sensor in test.doubtful],
    }
    findings["stability_notes"] = _stability_notes(scenario, laws[0], findings)
    if not laws[0].shared:
        success = np.mean([law.delivery for law in laws], axis=0)
        return findings | {"link_success": success.tolist(), "channel_names": scenario.channels.labels()}
    if knowledge.raw or scenario.radio.budget is not None:
        return findings
    rate = float(1 - laws[0].q.max())
    margin = float(1 - test.growth.max() * rate)
    return findings | {"paper_condition": margin > 0, "paper_decay_rate": rate, "paper_margin": margin}


def _stability_notes(scenario: Scenario, law: TwoState, findings: dict[str, Any]) -> list[str]:
    notes, unbounded, doubtful = [], findings["unbounded"], findings["doubtful"]
    if unbounded:
        notes.append(
            f"No {'scheduler' if law.shared else 'link'} can keep these bounded: {some(unbounded, 30)}."
        )
    if doubtful and scenario.radio.budget is not None:
        notes.append(
            f"The budget is too small to be sure of keeping these bounded: {some(doubtful, 30)}. "
            "Once their saved credit is spent, their error grows faster than they may send."
        )
    elif doubtful and not law.shared:
        when = " in every scored round" * bool(law.round_slots)
        notes.append(f"No link is shown to keep these bounded{when}: {some(doubtful, 30)}.")
    if law.shared and scenario.radio.plain and law.count > MAX_EXACT_CHANNELS and not law.memoryless:
        notes.append(
            f"The exact test is unaffordable above {MAX_EXACT_CHANNELS} channels, so this "
            "sufficient one uses only the best."
        )
    if scenario.knowledge.raw:
        notes.append(
            "With raw measurements the test is only necessary, unless each unstable plant's C "
            "shows its whole state."
        )
    return notes


def _costs(scenario: Scenario, settings: dict[str, Any], progress: Progress) -> dict[str, Any]:
    optimum, reason = None, None
    try:
        optimum = call("optimum", Optimum, scenario, progress=progress, **settings)
    except NoOptimum as error:
        reason = error
    bounds = lower_bounds(scenario, optimum)
    return {
        "lower_bound": bounds.best,
        "lower_bound_method": bounds.method,
        "lower_bounds": bounds.values,
        "optimum": optimum and {"caps": optimum.caps.tolist(), "converged": optimum.converged},
        "exact_costs": {name: exact_cost(scenario, name) for name in EXACT_COSTS},
        "notes": [f"The bound is a relaxation's, because {reason}."] * bool(reason and not bounds.hopeless)
        + bounds.notes,
    }
