"""The tables of `sensched analyze`."""

import itertools
import math
from typing import Any

from sensched.analysis.stability import MAX_EXACT_CHANNELS
from sensched.report.comparison import BOUND_NAMES
from sensched.report.formats import Table, figure

MAX_PROCESS_ROWS = 30


def analysis_tables(analysis: dict[str, Any]) -> list[Table]:
    tables = [_processes(analysis)]
    if "margin" in analysis:
        tables += [_stability(analysis), _costs(analysis)]
    if "links" in analysis:
        tables += [_links(analysis["links"]), _bursts(analysis["links"])]
    tables[-1].notes.extend(analysis["notes"])
    return tables


def _processes(analysis: dict[str, Any]) -> Table:
    rows = list(
        zip(*(analysis[key] for key in ("names", "spectral_radii", "weights", "steady_state_traces")))
    )
    notes = [
        f"The floor, which is the cost if no packet is ever missed, is {figure(analysis['floor'], 6)} in all."
    ]
    if len(rows) > MAX_PROCESS_ROWS:
        notes.append(f"These are the {MAX_PROCESS_ROWS} least stable of {len(rows)}; analysis.json has all.")
        rows = sorted(rows, key=lambda row: -row[1])[:MAX_PROCESS_ROWS]
    cells = [
        [name, f"{radius:.4f}", f"{weight:g}", figure(weight * trace)] for name, radius, weight, trace in rows
    ]
    return Table("Processes", ["process", "spectral radius", "weight", "floor"], cells, notes)


def _stability(analysis: dict[str, Any]) -> Table:
    exact = analysis["stability_is_exact"]
    verdicts = {True: "stable", False: "unstable", None: "undecided"}
    tests = [
        (
            "paper (sufficient)",
            analysis["paper_decay_rate"],
            analysis["paper_margin"],
            analysis["paper_condition"] or None,
        ),
        (
            "exact" if exact else "sufficient",
            analysis["loss_decay_rate"],
            analysis["margin"],
            analysis["stable"],
        ),
    ]
    rows = [[name, figure(rate, 4), f"{margin:+.4f}", verdicts[holds]] for name, rate, margin, holds in tests]
    radius = analysis["spectral_radius_max"]
    notes = [f"The margin is 1 - rate x {radius:.4f}^2, and {analysis['limiting_process']} limits it."]
    if not exact:
        notes.append(
            f"The exact test is unaffordable above {MAX_EXACT_CHANNELS} channels, "
            "so this sufficient one uses only the best."
        )
    return Table("Stability", ["test", "loss decay rate", "margin", "verdict"], rows, notes)


def _costs(analysis: dict[str, Any]) -> Table:
    rows = [
        [
            f"lower bound: {BOUND_NAMES[method]}" + " (best)" * (method == analysis["lower_bound_method"]),
            figure(value, 7),
        ]
        for method, value in analysis["lower_bounds"].items()
    ]
    for name, cost in analysis["exact_costs"].items():
        cell = "too large to solve" if cost is None else "diverges" if math.isinf(cost) else figure(cost, 7)
        rows.append([f"{name}, exactly", cell])
    return Table("Long-run cost", ["what", "cost"], rows)


def _links(links: dict[str, Any]) -> Table:
    def estimate(link: dict[str, Any], name: str) -> str:
        low, high = link[f"{name}_interval"]
        return "never seen" if link[name] is None else f"{link[name]:.3f} [{low:.3f}, {high:.3f}]"

    rows = [
        [name, f"{link['slots']:,}", *(estimate(link, key) for key in ("delivery", "p", "q"))]
        for name, link in links.items()
    ]
    notes = ["The intervals of p and q assume the model, and are too narrow where it does not fit."]
    return Table("Links, with 95% intervals", ["link", "slots", "delivery", "p", "q"], rows, notes)


def _bursts(links: dict[str, Any]) -> Table:
    edges = next(iter(links.values()))["burst_lengths_from"]
    spans = [str(low) if high == low + 1 else f"{low}-{high - 1}" for low, high in itertools.pairwise(edges)]
    rows = []
    for name, link in links.items():
        verdict = {True: "yes", False: "no", None: "cannot tell"}[link["fits"]]
        rows.append([name, "seen", *map(str, link["bursts_observed"]), str(link["longest_outage"]), verdict])
        rows.append(["", "model", *(f"{count:.0f}" for count in link["bursts_expected"]), "", ""])
    header = ["link", "", *spans, f"{edges[-1]}+", "longest", "fits"]
    return Table("Runs of losses by length, against the fitted Gilbert-Elliott model", header, rows, labels=2)
