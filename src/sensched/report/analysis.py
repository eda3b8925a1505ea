"""The tables of `sensched analyze`."""

import itertools
import math
from typing import Any

from sensched.report.comparison import BOUND_NAMES
from sensched.report.formats import Table, figure

MAX_PROCESS_ROWS, MAX_LINK_ROWS, MAX_LINK_COLUMNS = 30, 50, 16


def analysis_tables(analysis: dict[str, Any]) -> list[Table]:
    tables = [_processes(analysis)]
    if "link_success" in analysis:
        tables.append(_heat_map(analysis))
    if "margin" in analysis:
        tables += [_stability(analysis), _costs(analysis)]
    if "links" in analysis:
        tables += [_links(analysis["links"]), _bursts(analysis["links"])]
    tables[-1].notes.extend(analysis["notes"])
    return tables


def _processes(analysis: dict[str, Any]) -> Table:
    floors = analysis.get("floors") or [
        w * trace for w, trace in zip(analysis["weights"], analysis["steady_state_traces"])
    ]
    rows = list(zip(analysis["names"], analysis["spectral_radii"], analysis["weights"], floors))
    notes = [
        f"The floor, which is the {analysis.get('cost', 'cost')} if no packet is ever missed, is "
        f"{figure(analysis['floor'], 6)} in all."
    ]
    if len(rows) > MAX_PROCESS_ROWS:
        notes.append(f"These are the {MAX_PROCESS_ROWS} least stable of {len(rows)}; analysis.json has all.")
        rows = sorted(rows, key=lambda row: -row[1])[:MAX_PROCESS_ROWS]
    cells = [[name, f"{radius:.4f}", f"{weight:g}", figure(floor)] for name, radius, weight, floor in rows]
    return Table("Processes", ["process", "spectral radius", "weight", "floor"], cells, notes)


def _heat_map(analysis: dict[str, Any]) -> Table:
    names, success = analysis["channel_names"], analysis["link_success"]
    rows = [
        [name, *(f"{chance:.2f}" for chance in row[:MAX_LINK_COLUMNS])]
        for name, row in zip(analysis["names"], success)
    ]
    cut = len(rows) > MAX_LINK_ROWS or len(names) > MAX_LINK_COLUMNS
    header = ["channel:", *(name.removeprefix("channel ") for name in names[:MAX_LINK_COLUMNS])]
    notes = ["These are the first; the figure and analysis.json have all."] * cut
    return Table("Each link's chance of success", header, rows[:MAX_LINK_ROWS], notes, shaded=True)


def _stability(analysis: dict[str, Any]) -> Table:
    verdicts = {True: "stable", False: "unstable", None: "undecided"}
    kind = analysis.get("stability_test") or ("exact" if analysis["stability_is_exact"] else "sufficient")
    tests = [(kind, analysis["loss_decay_rate"], analysis["margin"], analysis["stable"])]
    if analysis["paper_condition"] is not None:
        holds = analysis["paper_condition"] or None
        tests.insert(0, ("paper (sufficient)", analysis["paper_decay_rate"], analysis["paper_margin"], holds))
    rows = [[name, figure(rate, 4), f"{margin:+.4f}", verdicts[holds]] for name, rate, margin, holds in tests]
    radius = analysis.get("limiting_radius", analysis["spectral_radius_max"])
    notes = [f"The margin is 1 - rate x {radius:.4f}^2, and {analysis['limiting_process']} limits it."]
    return Table(
        "Stability",
        ["test", "loss decay rate", "margin", "verdict"],
        rows,
        notes + analysis.get("stability_notes", []),
    )


def _costs(analysis: dict[str, Any]) -> Table:
    rows = [
        [
            f"lower bound: {BOUND_NAMES[method]}" + " (best)" * (method == analysis["lower_bound_method"]),
            figure(value, 7),
        ]
        for method, value in analysis["lower_bounds"].items()
    ]
    for name, cost in analysis["exact_costs"].items():
        cell = "not known" if cost is None else "diverges" if math.isinf(cost) else figure(cost, 7)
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
