"""The tables of `sensched analyze`."""

import itertools
import math
from dataclasses import replace

from sensched import compat
from sensched.analysis.findings import CostFindings, Findings, LinkChances, ProcessFindings, StabilityFindings
from sensched.analysis.link_statistics import LinkReport
from sensched.report.comparison import BOUND_NAMES
from sensched.report.formats import Table, figure
from sensched.report.provenance import provenance
from sensched.report.score_text import INFINITE, SHORT_REMARKS

MAX_PROCESS_ROWS = 30
MAX_LINK_ROWS = 50
MAX_LINK_COLUMNS = 16
STABILITY_WORDS = {True: "stable", False: "unstable", None: "undecided"}
FIT_WORDS = {True: "yes", False: "no", None: "cannot tell"}


def findings_tables(findings: Findings) -> list[Table]:
    """A table for each part that was found. The notes on the whole go under the last."""
    tables = [_processes(findings.processes)]
    if findings.link_chances:
        tables.append(_link_chances(findings.link_chances))
    if findings.stability:
        tables.append(_stability(findings.stability))
    if findings.costs:
        tables.append(_costs(findings.costs))
    if findings.measured_links:
        tables.append(_measured_links(findings.measured_links))
        tables.append(_bursts(findings.measured_links))
    tables[-1].notes.extend(findings.notes)
    subtitle = provenance([findings.scenario], [findings.version])
    return [replace(table, subtitle=subtitle) for table in tables]


def _processes(processes: ProcessFindings) -> Table:
    radii = processes.spectral_radii
    floor = figure(processes.floor, 6)
    notes = [f"The floor, which is the {processes.cost} if no packet is ever missed, is {floor} in all."]
    if processes.floors is None:
        notes = ["The extension has a cost of its own, so there is no floor."]
    shown = list(range(len(radii)))
    if len(radii) > MAX_PROCESS_ROWS:
        notes.append(f"These are the {MAX_PROCESS_ROWS} least stable of {len(radii)}; analysis.json has all.")
        shown = sorted(shown, key=lambda process: -radii[process])[:MAX_PROCESS_ROWS]
    rows = [
        [
            processes.names[one],
            f"{radii[one]:.4f}",
            f"{processes.weights[one]:g}",
            "" if processes.floors is None else figure(processes.floors[one]),
        ]
        for one in shown
    ]
    return Table(
        "Processes", ["process", "spectral radius", "weight", "floor"], rows, notes
    ).without_empty_columns()


def _link_chances(links: LinkChances) -> Table:
    channels = [name.removeprefix("channel ") for name in links.channel_names]
    header = ["channel:", *channels[:MAX_LINK_COLUMNS]]
    rows = []
    for name, success in zip(links.sensor_names[:MAX_LINK_ROWS], links.success):
        cells = [f"{chance:.2f}" for chance in success[:MAX_LINK_COLUMNS]]
        rows.append([name, *cells])
    notes = []
    if len(links.success) > MAX_LINK_ROWS or len(channels) > MAX_LINK_COLUMNS:
        notes.append("These are the first; the figure and analysis.json have all.")
    return Table("Each link's chance of success", header, rows, notes, shaded=True)


def _stability(test: StabilityFindings) -> Table:
    rows = []
    if test.paper:
        # A sufficient condition that fails decides nothing.
        stable = True if test.paper.holds else None
        rows.append(_test_row("paper (sufficient)", test.paper.decay_rate, test.paper.margin, stable))
    rows.append(_test_row(test.kind, test.loss_decay_rate, test.margin, test.stable))
    note = f"The margin is 1 - rate x {test.limiting_radius:.4f}^2, and {test.limiting_process} limits it."
    return Table("Stability", ["test", "loss decay rate", "margin", "verdict"], rows, [note, *test.notes])


def _test_row(name: str, rate: float, margin: float, stable: bool | None) -> list[str]:
    return [name, figure(rate, 4), f"{margin:+.4f}", STABILITY_WORDS[stable]]


def _costs(costs: CostFindings) -> Table:
    rows = []
    for method, bound in costs.lower_bounds.items():
        mark = " (best)" if method == costs.lower_bound_method else ""
        rows.append([f"lower bound: {BOUND_NAMES[method]}{mark}", figure(bound, 7)])
    for name, cost in costs.exact_costs.items():
        rows.append([f"{name}, exactly", _exact_cost(cost)])
    notes = [SHORT_REMARKS["diverges"]] if math.inf in costs.exact_costs.values() else []
    return Table("Long-run cost", ["what", "cost"], rows, notes)


def _exact_cost(cost: float | None) -> str:
    if cost is None:
        return "not known"
    return INFINITE if math.isinf(cost) else figure(cost, 7)


def _measured_links(links: dict[str, LinkReport]) -> Table:
    rows = [
        [
            name,
            f"{link.slots:,}",
            _estimate(link.delivery, link.delivery_interval),
            _estimate(link.p, link.p_interval),
            _estimate(link.q, link.q_interval),
        ]
        for name, link in links.items()
    ]
    notes = ["The intervals of p and q assume the model, and are too narrow where it does not fit."]
    return Table("Links, with 95% intervals", ["link", "slots", "delivery", "p", "q"], rows, notes)


def _estimate(chance: float | None, interval: tuple[float, float]) -> str:
    low, high = interval
    return "never seen" if chance is None else f"{chance:.3f} [{low:.3f}, {high:.3f}]"


def _bursts(links: dict[str, LinkReport]) -> Table:
    # All links have the same bins.
    edges = next(iter(links.values())).burst_lengths_from
    spans = [str(low) if high == low + 1 else f"{low}-{high - 1}" for low, high in itertools.pairwise(edges)]
    header = ["link", "", *spans, f"{edges[-1]}+", "longest", "fits"]
    rows = []
    for name, link in links.items():
        seen = [str(count) for count in link.bursts_observed]
        expected = [f"{count:.0f}" for count in link.bursts_expected]
        rows.append([name, "seen", *seen, str(link.longest_outage), FIT_WORDS[link.fits]])
        rows.append(["", "model", *expected, "", ""])
    return Table("Runs of losses by length, against the fitted Gilbert-Elliott model", header, rows, labels=2)


compat.keep_old_names(__name__)
