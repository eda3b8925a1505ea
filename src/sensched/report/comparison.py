"""The table that compares the policies of one run."""

import math
from collections.abc import Iterable
from typing import Any

from sensched.report.formats import Table, figure, interval, percent

BOUND_NAMES = {"optimum": "certified optimum", "relaxation": "relaxation", "history": "recent outcomes"}
ENERGY_HEADER = ["error", "energy", "sends"]
REMARKS = {
    "diverges": "diverges: the true long-run cost is infinite, so the sample mean says nothing.",
    "bursts": "bursts: 0.1% of the slots carry over 10% of the cost, so the interval may be too narrow.",
}


def best_known(score: dict[str, Any]) -> dict[str, Any]:
    """The score with its exact cost, where that is known, in place of the sample mean."""
    if (exact := score.get("exact_cost")) is None:
        return score
    error = {"error": exact - score["energy"]} if "energy" in score else {}
    return score | {"average_cost": exact, "half_width": 0.0, "rare_bursts": False} | error


def remark(score: dict[str, Any]) -> str:
    return "diverges" if score["diverges"] else "bursts" if score["rare_bursts"] else ""


def cost_cell(score: dict[str, Any]) -> str:
    if score["diverges"]:
        return f"{figure(score['average_cost'], 3)} diverges"
    if score.get("exact_cost") is not None:
        return f"{figure(score['exact_cost'], 6)} exact"
    return f"{interval(score['average_cost'], score['half_width'])} {remark(score)}".strip()


def remark_notes(scores: Iterable[dict[str, Any]]) -> list[str]:
    scores = list(scores)
    notes = [text for name, text in REMARKS.items() if any(remark(score) == name for score in scores)]
    overflowed = any(math.isinf(score["average_cost"]) for score in scores)
    below = any(score["gap"] is not None and round(score["gap"], 4) < 0 for score in scores)
    notes += ["A gap below zero is sampling error."] * below
    return notes + ["overflow: an outage drove the cost beyond floating point."] * overflowed


def energy_cells(score: dict[str, Any]) -> list[str]:
    return [
        figure(score["error"]),
        figure(score["energy"], 4) if score["energy"] else "",
        f"{score['transmissions']:.3f}",
    ]


def comparison_table(results: dict[str, Any], agent_name: str | None) -> Table:
    scores = {name: best_known(score) for name, score in results["policies"].items()}
    reference, bound, idles = results["paired_with"], results["lower_bound"], results.get("idles")
    header = [
        "policy",
        "average cost",
        *(ENERGY_HEADER if idles else []),
        "excess",
        "gap",
        f"minus {reference}",
    ]
    rows = []
    for name, score in sorted(
        scores.items(), key=lambda item: (item[1]["diverges"], item[1]["average_cost"])
    ):
        cost = score["average_cost"]
        details = [figure(cost - results["floor"], 4), percent(cost / bound - 1 if bound else None)]
        details = [
            *(energy_cells(score) if idles else []),
            *details,
            _difference(score, scores[reference]) * (name != reference),
        ]
        label = {
            "agent": f"agent ({agent_name})" if agent_name else name,
            "optimal": "optimal (knows p, q)",
        }.get(name, name)
        rows.append([label, cost_cell(score), *([""] * len(details) if score["diverges"] else details)])
    limits = f"Excess is over the floor, {figure(results['floor'])}."
    if bound is not None:
        limits += (
            f" Gap is to the lower bound, {figure(bound)} ({BOUND_NAMES[results['lower_bound_method']]})."
        )
    if idles:
        limits += "\nThe cost is the error plus the energy, which is the price of the sends in a slot."
    if (
        results["lower_bound_method"] == "relaxation"
        and "optimal" not in scores
        and results.get("has_optimum", True)
    ):
        limits += "\nWith few sensors that bound can be loose; baseline=[all,optimal] gives a tight one."
    title = (
        f"{results.get('cost', 'cost').capitalize()} over {results['slots']:,} slots of common "
        "outcomes, with 95% intervals"
    )
    notes = [*limits.splitlines(), *remark_notes(scores.values()), *results["notes"]]
    return Table(title, header, rows, notes).without_empty_columns()


def _difference(score: dict[str, Any], reference: dict[str, Any]) -> str:
    """Paired where both costs are sampled. An exact cost has no error to pair."""
    if score["difference"] is None:
        return ""
    if score.get("exact_cost") is None and reference.get("exact_cost") is None:
        return interval(score["difference"], score["difference_half_width"], "+")
    return interval(
        score["average_cost"] - reference["average_cost"], score["half_width"] + reference["half_width"], "+"
    )
