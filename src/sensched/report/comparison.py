"""The table that compares the policies of one run."""

import math
from collections.abc import Iterable
from typing import Any

from sensched.report.formats import Table, figure, interval, percent

BOUND_NAMES = {"optimum": "certified optimum", "relaxation": "relaxation"}
REMARKS = {
    "diverges": "diverges: the true long-run cost is infinite, so the sample mean says nothing.",
    "bursts": "bursts: 0.1% of the slots carry over 10% of the cost, so the interval may be too narrow.",
}


def remark(score: dict[str, Any]) -> str:
    return "diverges" if score["diverges"] else "bursts" if score["rare_bursts"] else ""


def cost_cell(score: dict[str, Any]) -> str:
    if score["diverges"]:
        return f"{figure(score['average_cost'], 3)} diverges"
    return f"{interval(score['average_cost'], score['half_width'])} {remark(score)}".strip()


def remark_notes(scores: Iterable[dict[str, Any]]) -> list[str]:
    scores = list(scores)
    notes = [text for name, text in REMARKS.items() if any(remark(score) == name for score in scores)]
    overflowed = any(math.isinf(score["average_cost"]) for score in scores)
    below = any(score["gap"] is not None and round(score["gap"], 4) < 0 for score in scores)
    notes += ["A gap below zero is sampling error."] * below
    return notes + ["overflow: an outage drove the cost beyond floating point."] * overflowed


def comparison_table(results: dict[str, Any], agent_name: str) -> Table:
    scores, reference, bound = results["policies"], results["paired_with"], results["lower_bound"]
    header = ["policy", "average cost", "excess", "gap", f"minus {reference}", "exact"]
    rows = []
    for name, score in sorted(
        scores.items(), key=lambda item: (item[1]["diverges"], item[1]["average_cost"])
    ):
        paired = name != reference and score["difference"] is not None
        details = [
            figure(score["excess"], 4),
            percent(score["gap"]),
            interval(score["difference"], score["difference_half_width"], "+") if paired else "",
            figure(score["exact_cost"]),
        ]
        label = {"agent": f"agent ({agent_name})", "optimal": "optimal (knows p, q)"}.get(name, name)
        rows.append([label, cost_cell(score), *([""] * len(details) if score["diverges"] else details)])
    limits = f"Excess is over the floor, {figure(results['floor'])}."
    if bound is not None:
        limits += (
            f" Gap is to the lower bound, {figure(bound)} ({BOUND_NAMES[results['lower_bound_method']]})."
        )
    if results["lower_bound_method"] == "relaxation" and "optimal" not in scores:
        limits += "\nWith few sensors that bound can be loose; baseline=[all,optimal] gives a tight one."
    title = f"Cost over {results['slots']:,} slots of common outcomes, with 95% intervals"
    notes = [*limits.splitlines(), *remark_notes(scores.values()), *results["notes"]]
    return Table(title, header, rows, notes).without_empty_columns()
