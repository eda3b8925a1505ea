"""The table that compares the policies of one run."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sensched import compat
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results, Score, gap
from sensched.report.differences import difference, within_run
from sensched.report.formats import Table, figure, interval, percent
from sensched.report.provenance import provenance
from sensched.report.score_text import (
    ENERGY_HEADER,
    ENERGY_NOTE,
    MEASURED_NOTE,
    SHORT_REMARKS,
    cost_text,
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
OVER_FLOOR = "over floor"
SHORT_MEASURED_NOTE = "The cost sums the sensors' squared errors, each over its variance in training."
# Where the best policy is within this share of the bound, it matters little whether the bound is loose.
SMALL_GAP = 0.05


def results_table(results: Results, agent_name: str | None) -> Table:
    """A row for each policy, the best first. `agent_name` is shown beside the policy "agent"."""
    scores = {name: score.best_known() for name, score in results.policies.items()}
    rows = []
    for name in sorted(scores, key=lambda name: rank(scores[name])):
        details = _details(name, results)
        if scores[name].diverges:
            details = ["" for _ in details]
        rows.append([policy_label(name, agent_name), cost_text(scores[name]), *details])
    scoring = f"over {results.slots:,} slots (lower is better), with 95% intervals"
    title = f"{results.cost_title.capitalize()} {scoring}"
    notes = [*shortfalls(results), *mismatch_notes(scores), *_column_notes(results)]
    notes += [*footnotes(list(scores.values())), *results.notes]
    subtitle = provenance([results.scenario], [results.version])
    return Table(title, _header(results), rows, notes, subtitle=subtitle).without_empty_columns()


def brief_table(results: Results, agent_name: str | None) -> Table:
    """What a command prints: the costs, what they mean, and the notes that prevent a wrong conclusion."""
    table = results_table(results, agent_name)
    scores = {name: score.best_known() for name, score in results.policies.items()}
    ranking = sorted(scores, key=lambda name: rank(scores[name]))
    notes = [SHORT_MEASURED_NOTE] if results.is_measured else []
    if legend := footnotes(list(scores.values()), SHORT_REMARKS):
        notes.append(" ".join(legend))
    notes += shortfalls(results) or [_conclusion(results, ranking)]
    if (scores[ranking[0]].gap or 0) > SMALL_GAP:
        notes += _loose_bound_notes(results)
    notes += [*mismatch_notes(scores), *results.notes]
    columns = [column for column, heading in enumerate(table.header) if heading != OVER_FLOOR]
    return replace(table.with_columns(columns), notes=notes)


def _conclusion(results: Results, ranking: list[str]) -> str:
    """One sentence on the best policy and the lower bound. `ranking` has the names, the best first."""
    best, *others = ranking
    score = results.policies[best].best_known()
    if _is_infinite(score):
        return "None of these policies keeps the cost finite."
    subject = "The agent" if best == AGENT else f"The policy {best}"
    if not others:
        claim = f"{subject} costs {figure(score.average_cost)}"
    elif _is_clearly_ahead(results, best, others[0]):
        claim = f"{subject} does best"
    else:
        claim = f"{subject} is not clearly better than {'the agent' if others[0] == AGENT else others[0]}"
    if results.lower_bound is None:
        return f"{claim}."
    return f"{claim}, and no policy can beat the lower bound of {figure(results.lower_bound)}."


def _is_infinite(score: Score) -> bool:
    return score.diverges or math.isinf(score.average_cost)


def _is_clearly_ahead(results: Results, best: str, second: str) -> bool:
    lead, half_width, _ = within_run(results, second, best)
    return _is_infinite(results.policies[second]) or abs(lead) > half_width


def _header(results: Results) -> list[str]:
    return ["policy", *score_header([results]), f"cost minus {results.paired_with}'s"]


def score_header(runs: Sequence[Results]) -> list[str]:
    """The headings of a policy's scores, in one run's table and in a report's."""
    cost = "measured cost" if all(run.is_measured for run in runs) else "average cost"
    error, energy, sends = ENERGY_HEADER
    # An extension may hold back the packet of a sensor that is called.
    traffic = "calls" if any(run.extension for run in runs) else sends
    parts = [f"{error} part", f"{energy} part", f"{traffic} per slot"]
    return [cost, "cost that the model expects", *parts, OVER_FLOOR, "over lower bound"]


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
    if score.difference is None or reference.diverges:
        return ""
    value, half_width, _ = difference(score, reference)
    return interval(value, None if score.drifts or reference.drifts else half_width, "+")


def _column_notes(results: Results) -> list[str]:
    notes = [MEASURED_NOTE] if results.is_measured else bound_notes(results)
    if results.idles and not results.extension:
        notes.append(ENERGY_NOTE)
    return notes


def bound_notes(results: Results) -> list[str]:
    """The values of the floor and the lower bound, and how to tighten that."""
    notes = []
    if results.floor is not None:
        notes.append(f"The floor is {figure(results.floor)}: the cost if every sensor were always heard.")
    if results.lower_bound is not None and results.lower_bound_method is not None:
        method = BOUND_NAMES[results.lower_bound_method]
        notes.append(f"The lower bound is {figure(results.lower_bound)} ({method}): no policy costs less.")
    return notes + _loose_bound_notes(results)


def _loose_bound_notes(results: Results) -> list[str]:
    may_be_loose = results.lower_bound_method in ("relaxation", "capped")
    if may_be_loose and results.has_optimum and OPTIMAL not in results.policies:
        return ["The bound may be loose; baseline=[all,optimal] gives a tight one."]
    return []


compat.keep_old_names(__name__)
