"""The table that compares the policies of one run."""

from sensched import compat
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results, Score, gap
from sensched.report.differences import difference
from sensched.report.formats import Table, figure, interval, percent
from sensched.report.provenance import provenance
from sensched.report.score_text import (
    ENERGY_HEADER,
    MEASURED_NOTE,
    cost_text,
    energy_note,
    energy_texts,
    footnotes,
    mismatch_notes,
    rank,
)
from sensched.report.shortfall import shortfalls

BOUND_NAMES = {
    "optimum": "certified optimum",
    "capped": "optimum with short waits",
    "informed": "optimum with full information",
    "unconverged": "unfinished optimum",
    "relaxation": "relaxation",
    "history": "recent outcomes",
}


def results_table(results: Results, agent_name: str | None) -> Table:
    """A row for each policy, the best first. `agent_name` is shown beside the policy "agent"."""
    scores = {name: score.best_known() for name, score in results.policies.items()}
    rows = []
    for name in sorted(scores, key=lambda name: rank(scores[name])):
        details = _details(name, results)
        if scores[name].diverges:
            details = ["" for _ in details]
        rows.append([policy_label(name, agent_name), cost_text(scores[name]), *details])
    scoring = f"over {results.slots:,} slots of common outcomes, with 95% intervals"
    title = f"{results.cost_title.capitalize()} {scoring}"
    cost = "measured" if results.is_measured else "average cost"
    header = ["policy", cost, "predicted", *ENERGY_HEADER, "excess", "gap", f"minus {results.paired_with}"]
    notes = [*shortfalls(results), *mismatch_notes(scores), *_column_notes(results)]
    notes += [*footnotes(list(scores.values())), *results.notes]
    subtitle = provenance([results.scenario], [results.version])
    return Table(title, header, rows, notes, subtitle=subtitle).without_empty_columns()


def policy_label(name: str, agent_name: str | None) -> str:
    if name == AGENT and agent_name:
        return f"agent ({agent_name})"
    if name == OPTIMAL:
        return "optimal (knows p, q)"
    return name


def _details(name: str, results: Results) -> list[str]:
    """The cells to the right of a policy's cost."""
    score = results.policies[name].best_known()
    energy = energy_texts(score) if results.idles else ["", "", ""]
    if results.extension:
        # Its cost need not be an error.
        energy[0] = ""
    excess = None if results.is_measured or results.floor is None else score.average_cost - results.floor
    above_bound = gap(score.average_cost, results.lower_bound)
    minus = "" if name == results.paired_with else _difference_text(score, results.reference.best_known())
    return [figure(score.predicted_cost, 3), *energy, figure(excess, 4), percent(above_bound), minus]


def _difference_text(score: Score, reference: Score) -> str:
    if score.difference is None:
        return ""
    value, half_width, _ = difference(score, reference)
    return interval(value, None if score.drifts or reference.drifts else half_width, "+")


def _column_notes(results: Results) -> list[str]:
    limits = [] if results.floor is None else [f"Excess is over the floor, {figure(results.floor)}."]
    method = results.lower_bound_method
    if results.lower_bound is not None and method is not None:
        start = "Gap is to the lower bound," if results.lower_bound > 0 else "The lower bound is"
        limits.append(f"{start} {figure(results.lower_bound)} ({BOUND_NAMES[method]}).")
    notes = [MEASURED_NOTE] if results.is_measured else [" ".join(limits)] if limits else []
    if results.idles:
        notes.append(energy_note(results))
    if method in ("relaxation", "capped") and results.has_optimum and OPTIMAL not in results.policies:
        notes.append("With few sensors that bound can be loose; baseline=[all,optimal] gives a tight one.")
    return notes


compat.keep_old_names(__name__)
