"""The tables of a report."""

from typing import Any

from sensched.analysis.scoring.results import KEPT_NOTE
from sensched.report.comparison import bound_notes, score_header
from sensched.report.formats import Table, figure, percent
from sensched.report.identity import REDRAWN, Finished, were_redrawn
from sensched.report.mean_score import MeanScore
from sensched.report.score_text import (
    BOUND,
    ENERGY_NOTE,
    MEASURED_NOTE,
    REMARKS,
    cost_text,
    energy_texts,
    footnotes,
    mismatch_notes,
    rank,
    remark_on,
)
from sensched.report.shortfall import case_shortfalls
from sensched.report.study import Case, Series, Study, distinct_labels

SIMULATED_NOTE = "Intervals cover the sampling error and, with several seeds, their spread."
TRIGGERS_NOTE = (
    "The cost is the sum of the sensors' squared errors, each over its variance in training. Sends are the "
    "site's packets in a slot. The estimator is the policy that results.json calls agent."
)
OBJECTIVE_NOTE = (
    "The objective is what the search was told, from outcomes of its own. Choose a trial by that, "
    "and quote its average cost."
)


def records(study: Study) -> list[dict[str, Any]]:
    """The rows of report.csv: unrounded numbers for each policy in each case, all with the same keys."""
    setting_names = [name for case in study.cases for name, _ in case.settings]
    score_names = [name for series in study.series for name in series.mean.to_dict()]
    policy_settings = [name for series in study.series for name, _ in series.settings]
    columns = [*setting_names, "policy", "seeds", *score_names, "training_seconds", *policy_settings]
    if _is_search(study):
        columns.append("objective")
    rows = []
    for case in study.cases:
        for series in case.series:
            row: dict[str, Any] = dict.fromkeys(columns)
            run = series.runs[0]
            row.update(
                {name: _unrounded(run, name, short) for name, short in (*case.settings, *series.settings)}
            )
            row.update(series.mean.to_dict())
            row.update(policy=series.label, seeds=series.seeds, training_seconds=series.training_seconds)
            if series.objective is not None:
                row["objective"] = series.objective
            versions = dict.fromkeys(one.scores.version or "" for one in series.runs)
            rows.append(row | {"scenario_name": run.scenario_name, "version": " ".join(versions)})
    return rows


def _unrounded(run: Finished, name: str, short: str) -> str:
    """A label may also hold a digest, which is no setting."""
    return short if name in ("scenario", "scheduler", "version") else run.value(name)


def _is_search(study: Study) -> bool:
    return any(series.objective is not None for series in study.series)


def overview(study: Study) -> Table:
    """A row for each case and a column for each policy, as in the paper's Table 1."""
    labels = distinct_labels(study.series)
    rows = []
    for case in study.cases:
        costs = {series.label: _short_cost(series.mean) for series in case.series}
        cells = [costs.get(label, "") for label in labels]
        rows.append([case.label, *cells, figure(case.lower_bound, 4)])
    header = ["case", *labels, BOUND]
    return Table(f"Average {study.cost_name}", header, rows, _overview_notes(study)).without_empty_columns()


def details(study: Study) -> Table:
    """A row for each policy in each case, the best of a case first."""
    shows_energy = _shows_energy(study)
    rows = []
    for case in study.cases:
        for series in sorted(case.series, key=lambda one: rank(one.mean)):
            rows.append(_detail_row(case, series, shows_energy))
    title = f"Policies by {study.cost_name}, with 95% intervals"
    scores = score_header([case.first_run.scores for case in study.cases])
    header = ["case", "policy", *scores, "objective", "seeds", "training"]
    return Table(title, header, rows, _detail_notes(study), labels=2).without_empty_columns()


def sensor_errors(study: Study) -> Table | None:
    """A row for each sensor of each recording, and a column for each policy. None without a recording."""
    cases = [case for case in study.cases if case.first_run.scores.is_measured]
    if not cases:
        return None
    ranked = sorted((series for case in cases for series in case.series), key=lambda one: rank(one.mean))
    labels = distinct_labels(ranked)
    rows = [row for case in cases for row in _sensor_rows(case, labels)]
    header = ["case", "sensor", "spread", *labels, "interval held"]
    notes = ["Each error is a root mean square. The spread is the sensor's standard deviation in training."]
    if any(row[-1] for row in rows):
        notes.append("The last column says how often the agent's 95% intervals held, in its first run.")
    return Table(
        "Each sensor's error, in its own units", header, rows, notes, labels=2
    ).without_empty_columns()


def _sensor_rows(case: Case, labels: list[str]) -> list[list[str]]:
    scenario = case.first_run.run.scenario
    assert scenario.recording is not None
    errors = {series.label: series.mean.sensor_errors for series in case.series}
    coverage = case.agents[0].runs[0].scores.reference.sensor_coverage if case.agents else None
    rows = []
    for sensor, (name, spread) in enumerate(zip(scenario.knowledge.names, scenario.recording.scales)):
        cells = [figure(own[sensor], 3) if (own := errors.get(label)) else "" for label in labels]
        held = "" if coverage is None or coverage[sensor] is None else f"{coverage[sensor]:.0%}"
        rows.append([case.label, name, figure(spread, 3), *cells, held])
    return rows


def problems(study: Study) -> Table:
    """A row for each job that has no results."""
    rows = [[job, cause] for job, cause in study.problems.items()]
    return Table("Jobs that failed or did not finish", ["job", "cause"], rows, labels=2)


def _shows_energy(study: Study) -> bool:
    return any(case.first_run.scores.idles for case in study.cases)


def _warnings(study: Study) -> list[str]:
    sentences = [f"Warning: {REDRAWN}."] if were_redrawn(case.first_run for case in study.cases) else []
    sentences += [sentence for case in study.cases for sentence in case_shortfalls(case)]
    scores = {
        f"{series.label} on {case.label}" if case.label else series.label: series.mean
        for case in study.cases
        for series in case.series
    }
    return sentences + mismatch_notes(scores)


def _short_cost(score: MeanScore) -> str:
    if score.diverges:
        return cost_text(score)
    cost = figure(score.average_cost, 4)
    if score.drifts:
        return f"{cost} drifts"
    return f"{cost}*" if score.rare_bursts else cost


def _overview_notes(study: Study) -> list[str]:
    remarks = {remark_on(series.mean) for series in study.series}
    notes = _warnings(study)
    if "bursts" in remarks:
        notes.append("* rests on rare bursts, or may have an infinite variance.")
    notes += [REMARKS[remark] for remark in ("drifts", "diverges") if remark in remarks]
    if any(series.mean.energy for series in study.series):
        notes.append("Each cost includes the price of the transmissions.")
    return notes


def _detail_row(case: Case, series: Series, shows_energy: bool) -> list[str]:
    score = series.mean
    energy = energy_texts(score) if shows_energy and not score.diverges else ["", "", ""]
    excess = "" if score.diverges or score.sensor_errors is not None else figure(score.excess, 4)
    if case.first_run.trigger_findings or case.first_run.scores.extension:
        energy[0] = ""
    seeds = str(series.seeds or "")
    training = "" if series.training_seconds is None else f"{series.training_seconds:.0f} s"
    costs = [cost_text(score), figure(score.predicted_cost, 3)]
    margins = [excess, percent(score.gap)]
    return [case.label, series.label, *costs, *energy, *margins, figure(series.objective), seeds, training]


def _detail_notes(study: Study) -> list[str]:
    notes = _warnings(study)
    for case in study.cases:
        note = MEASURED_NOTE if case.first_run.scores.is_measured else SIMULATED_NOTE
        note = TRIGGERS_NOTE if case.first_run.trigger_findings else note
        if note not in notes:
            notes.append(note)
    if len(study.cases) == 1 and SIMULATED_NOTE in notes:
        notes += bound_notes(_run_with_bound(study.cases[0]).scores)
    has_error_part = any(not case.first_run.scores.extension for case in study.cases)
    if _shows_energy(study) and has_error_part and TRIGGERS_NOTE not in notes:
        notes.append(ENERGY_NOTE)
    if _is_search(study):
        notes.append(OBJECTIVE_NOTE)
    notes += footnotes([series.mean for series in study.series])
    return notes + _notes_of_runs(study)


def _run_with_bound(case: Case) -> Finished:
    runs = [run for series in case.series for run in series.runs]
    return max(runs, key=lambda run: run.scores.lower_bound == case.lower_bound)


def _notes_of_runs(study: Study) -> list[str]:
    """Each once. Which episode one run has kept would say nothing among several."""
    runs = {run.run.folder: run for series in study.series for run in series.runs}.values()
    notes = dict.fromkeys(note for run in runs for note in run.scores.notes)
    return [note for note in notes if len(runs) == 1 or not note.startswith(KEPT_NOTE)]
