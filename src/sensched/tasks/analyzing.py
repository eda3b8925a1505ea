"""`sensched.analyze`: what can be said of a scenario without training."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensched import compat
from sensched.analysis.assumptions import BLACKOUT_TEST, LINK_STATISTICS, PAPER_CONDITION, STABILITY
from sensched.analysis.bounds.best import lower_bounds, solve_optimum
from sensched.analysis.exact_costs import EXACT_COSTS, exact_cost
from sensched.analysis.findings import (
    CostFindings,
    Findings,
    LinkChances,
    OptimumFindings,
    PaperCondition,
    ProcessFindings,
    StabilityFindings,
)
from sensched.analysis.link_statistics import describe_link
from sensched.analysis.optimum.policy import NoOptimum
from sensched.analysis.optimum.tabular import is_tabular
from sensched.analysis.progress import Progress, silent
from sensched.analysis.stability import (
    MAX_EXACT_CHANNELS,
    Verdict,
    blackout_rate,
    paper_decay_rate,
    starved_by_budget,
    unbounded_processes,
    verdict,
)
from sensched.checks import InputError, some
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.problem.sources.recording import Recording
from sensched.report.analysis import findings_tables
from sensched.report.formats import Table
from sensched.report.terminal import Printable
from sensched.settings.defaults import on_threads, overridden
from sensched.storage.runs import RUN_FORMAT
from sensched.storage.scenario_file import as_scenario
from sensched.storage.versions import to_json

MOST_NAMES = 30


@dataclass(frozen=True, repr=False, init=False)
class Analysis(Printable):
    """The result of `analyze`. It prints as tables, and `analysis["stable"]` is one of its findings.

    Attributes:
        found: the `Findings`, as in `analysis.found.stability.margin`.
        recording: the scenario's, if it has one.
    """

    found: Findings
    recording: Recording | None

    def __init__(
        self, found: Any = None, *, findings: Any = None, recording: Recording | None = None
    ) -> None:
        """Takes the `Findings`, or the same as plain data."""
        found = found if findings is None else findings
        if not isinstance(found, Findings):
            vars(self)["findings"] = found
            found = compat.old("old_analysis.typed_findings")(found)
        vars(self).update(found=found, recording=recording)

    @cached_property
    def findings(self) -> dict[str, Any]:
        """The same as plain data, with names such as `floor`, `stable`, `lower_bound` and `exact_costs`."""
        return self.found.to_dict()

    def __getitem__(self, name: str) -> Any:
        return self.findings[name]

    def tables(self) -> list[Table]:
        """What `sensched analyze` prints."""
        return findings_tables(self.found)

    def to_dict(self) -> dict[str, Any]:
        """The content of analysis.json."""
        return json.loads(to_json({"format": RUN_FORMAT, **self.findings}))

    def plot(self, path: str | Path | None = None) -> Any:
        """A Matplotlib heat map of the links, or else a recording's series as they were read.

        `path` also saves it.
        """
        from sensched.report.links import link_heat_map
        from sensched.report.series_as_read import series_figure

        if self.found.link_chances is None and self.recording is not None:
            return series_figure(self.recording, path)
        if self.found.link_chances is None:
            raise InputError("only links and surveys have a heat map, and only a recording has series")
        return link_heat_map(self.found.link_chances, self.found.stability, path)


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

    Examples:
        >>> round(analyze("tiny_2x1")["lower_bound"], 4)
        7.9464
    """
    scenario = as_scenario(scenario)
    found = _findings(scenario, overridden("optimum", optimum), threads, progress)
    return Analysis(found, recording=scenario.recording)


def _findings(
    scenario: Scenario, limits: dict[str, Any], threads: int | None, progress: Progress
) -> Findings:
    knowledge = scenario.knowledge
    recordings = scenario.channels.recordings()
    if recordings:
        return analyze_log(knowledge, recordings, scenario.name).found
    with on_threads(threads):
        laws = scenario.channels.laws()
        processes = _processes(knowledge)
        stability: StabilityFindings | None
        if STABILITY.hold(knowledge, laws):
            stability = _stability(knowledge, laws)
        elif BLACKOUT_TEST.hold(knowledge, laws):
            stability = _stability_in_blackouts(knowledge, laws)
            if scenario.recording is not None:
                stability.notes.append("This is about the fitted model, which is always made stable.")
        elif is_tabular(scenario):
            stability = None
        else:
            # The bounds rest on the stability test, and their note says why neither applies.
            notes = lower_bounds(scenario).notes
            links = _link_chances(scenario, laws)
            return Findings(processes, notes, link_chances=links, scenario=scenario.name)
        costs, notes = _costs(scenario, limits, progress)
    links = _link_chances(scenario, laws)
    return Findings(processes, notes, stability, links, costs, scenario=scenario.name)


def analyze_log(knowledge: Knowledge, links: Mapping[str, np.ndarray], name: str | None = None) -> Analysis:
    """Describe the `links` of a log, which map names to outcomes. Each may have a span of its own.

    `name` is the scenario's.
    """
    processes = _processes(knowledge)
    notes = ["Stability tests and lower bounds do not apply to a log: it has no known law."]
    refusal = LINK_STATISTICS.refusal(knowledge, laws=())
    if refusal:
        notes.append(f"Its links are left out, because {refusal}.")
        return Analysis(Findings(processes, notes, scenario=name))
    measured = {link: describe_link(outcomes) for link, outcomes in links.items()}
    return Analysis(Findings(processes, notes, measured_links=measured, scenario=name))


def _processes(knowledge: Knowledge) -> ProcessFindings:
    processes = knowledge.processes
    return ProcessFindings(
        names=knowledge.process_names,
        cost=knowledge.cost_name,
        spectral_radii=np.array([process.spectral_radius for process in processes]).tolist(),
        steady_state_traces=[process.steady_state_trace for process in processes],
        weights=[process.weight for process in processes],
        floors=[process.floor for process in processes] if knowledge.has_floor else None,
        floor=knowledge.floor if knowledge.has_floor else None,
    )


def _link_chances(scenario: Scenario, laws: Sequence[TwoState]) -> LinkChances | None:
    if not laws or laws[0].shared:
        return None
    success = np.mean([law.delivery for law in laws], axis=0)
    return LinkChances(success.tolist(), scenario.knowledge.names, scenario.channels.labels())


def _stability(knowledge: Knowledge, laws: Sequence[TwoState]) -> StabilityFindings:
    test = verdict(knowledge, laws)
    names = knowledge.names
    limiting = test.limiting
    return StabilityFindings(
        stable=test.stable,
        kind=test.kind,
        limiting_process=names[limiting],
        limiting_radius=float(knowledge.spectral_radii[limiting]),
        loss_decay_rate=float(test.reached[limiting]),
        margin=float(1 - test.growth[limiting] * test.reached[limiting]),
        unbounded=[names[sensor] for sensor in test.unbounded],
        doubtful=[names[sensor] for sensor in test.doubtful],
        paper=_paper_condition(test, laws[0]) if PAPER_CONDITION.hold(knowledge, laws) else None,
        notes=_notes_on_sensors(knowledge, laws, test) + _notes_on_the_test(knowledge, laws[0]),
    )


def _stability_in_blackouts(knowledge: Knowledge, laws: Sequence[TwoState]) -> StabilityFindings:
    """For sensors that share a process."""
    rate = blackout_rate(knowledge, laws)
    radii = knowledge.process_radii
    names = knowledge.process_names
    unbounded = unbounded_processes(knowledge, laws)
    doubtful = [name for name, radius in zip(names, radii) if radius >= 1 and name not in unbounded]
    notes = [
        "Where sensors share a process, the test asks only whether blackouts of all channels are too long."
    ]
    if unbounded:
        notes.append(f"No scheduler can keep these bounded: {some(unbounded, MOST_NAMES)}.")
    return StabilityFindings(
        stable=False if unbounded else None if doubtful else True,
        kind="necessary",
        limiting_process=names[radii.argmax()],
        limiting_radius=float(radii.max()),
        loss_decay_rate=rate,
        margin=float(1 - radii.max() ** 2 * rate),
        unbounded=unbounded,
        doubtful=doubtful,
        paper=None,
        notes=notes,
    )


def _paper_condition(test: Verdict, law: TwoState) -> PaperCondition:
    rate = paper_decay_rate(law)
    return PaperCondition(rate, margin=float(1 - test.growth.max() * rate))


def _notes_on_sensors(knowledge: Knowledge, laws: Sequence[TwoState], test: Verdict) -> list[str]:
    """Name the sensors that fail the test, and the cause."""
    law = laws[0]
    starved = starved_by_budget(knowledge, laws)
    means = "scheduler" if law.shared else "link"
    when = " in every scored round" if law.round_slots else ""
    within = " within the budget" if knowledge.radio.budgeted else ""
    causes = {
        f"No {means} can keep these bounded": np.setdiff1d(test.unbounded, starved),
        "The budget is too small to keep these bounded": starved,
        f"No {means} is shown to keep these bounded{within}{when}": test.doubtful,
    }
    names = knowledge.names
    return [
        f"{cause}: {some([names[sensor] for sensor in sensors], MOST_NAMES)}."
        for cause, sensors in causes.items()
        if sensors.size
    ]


def _notes_on_the_test(knowledge: Knowledge, law: TwoState) -> list[str]:
    """Say why the test is not exact."""
    notes = []
    if law.shared and knowledge.radio.plain and law.count > MAX_EXACT_CHANNELS and not law.memoryless:
        notes.append(
            f"The exact test is unaffordable above {MAX_EXACT_CHANNELS} channels, so this "
            "sufficient one uses only the best."
        )
    if law.shared and knowledge.radio.budgeted and not law.memoryless and knowledge.sensors > 1:
        notes.append(
            "One sensor's packets can show another when a bursty channel is good. "
            "The test's rate does not count on that, and its verdict allows for it."
        )
    if knowledge.raw:
        notes.append(
            "With raw measurements the test is only necessary, unless each unstable plant's C "
            "shows its whole state."
        )
    return notes


def _costs(
    scenario: Scenario, limits: dict[str, Any], progress: Progress
) -> tuple[CostFindings | None, list[str]]:
    """The bounds and exact costs, and the notes on them. `limits` are those of the optimum."""
    notes = []
    try:
        optimum = solve_optimum(scenario, progress=progress, **limits)
    except NoOptimum as reason:
        if is_tabular(scenario):
            return None, [f"Stability tests do not apply, and there is no lower bound: {reason}."]
        solved = None
        bounds = lower_bounds(scenario)
        if "relaxation" in bounds.values:
            notes.append(f"The bound is a relaxation's, because {reason}.")
    else:
        solved = OptimumFindings(optimum.caps.tolist(), optimum.converged)
        bounds = lower_bounds(scenario, optimum)
    exact_costs = {name: exact_cost(scenario, name) for name in EXACT_COSTS if not is_tabular(scenario)}
    return CostFindings(bounds.best, bounds.method, bounds.values, solved, exact_costs), notes + bounds.notes


compat.keep_old_names(__name__)
