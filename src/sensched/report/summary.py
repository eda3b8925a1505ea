"""The tables of a report."""

from typing import Any

from sensched.report.comparison import ENERGY_HEADER, REMARKS, cost_cell, energy_cells, remark, remark_notes
from sensched.report.formats import Table, figure, percent
from sensched.report.study import Series, Study


def records(study: Study) -> list[dict[str, Any]]:
    """A row of unrounded numbers for each policy in each case."""
    # Runs of format 1 have no figures of energy.
    columns = dict.fromkeys(name for case in study.cases for series in case.series for name in series.score)
    names = dict.fromkeys(name for case in study.cases for name, _ in case.settings)
    return [
        names
        | dict(case.settings)
        | {"policy": series.label, "seeds": series.seeds}
        | columns
        | series.score
        | {"training_seconds": series.training_seconds}
        for case in study.cases
        for series in case.series
    ]


def overview(study: Study) -> Table:
    """A row for each case and a column for each policy, as in the paper's Table 1."""
    labels = list(dict.fromkeys(series.label for case in study.cases for series in case.series))

    def cell(series: Series) -> str:
        score = series.score
        if score["diverges"]:
            return cost_cell(score)
        return figure(score["average_cost"], 4) + "*" * bool(remark(score))

    rows = []
    for case in study.cases:
        cells = {series.label: cell(series) for series in case.series}
        bound = figure(case.series[0].score["lower_bound"], 4)
        rows.append([case.label, *(cells.get(label, "") for label in labels), bound])
    remarks = {remark(series.score) for case in study.cases for series in case.series}
    notes = ["* rests on a few rare bursts."] * ("bursts" in remarks)
    notes += [REMARKS["diverges"]] * ("diverges" in remarks)
    notes += ["Each cost includes any price of the transmissions."] * any(
        case.results.get("idles") for case in study.cases
    )
    return Table(
        f"Average {study.cost_name}", ["case", *labels, "lower bound"], rows, notes
    ).without_empty_columns()


def details(study: Study) -> Table:
    rows, idles = [], any(case.results.get("idles") for case in study.cases)
    for case in study.cases:
        for series in sorted(case.series, key=lambda one: (one.score["diverges"], one.score["average_cost"])):
            score, seconds = series.score, series.training_seconds
            excess = "" if score["diverges"] else figure(score["excess"], 4)
            trained = [str(series.seeds or ""), "" if seconds is None else f"{seconds:.0f} s"]
            energy = (
                energy_cells(score)
                if idles and "energy" in score and not score["diverges"]
                else [""] * len(ENERGY_HEADER)
            )
            rows.append(
                [case.label, series.label, cost_cell(score), *energy, excess, percent(score["gap"]), *trained]
            )
    everything = [series for case in study.cases for series in case.series]
    notes = ["Excess is over the floor, and gap is to the lower bound. Intervals cover seeds and sampling."]
    notes += ["The cost is the error plus the energy, which is the price of the sends in a slot."] * idles
    notes += remark_notes(series.score for series in everything)
    notes += dict.fromkeys(
        note for series in everything for run in series.runs for note in run.results["notes"]
    )
    header = ["case", "policy", "average cost", *ENERGY_HEADER, "excess", "gap", "seeds", "training"]
    return Table(
        f"Policies by {study.cost_name}, with 95% intervals", header, rows, notes, labels=2
    ).without_empty_columns()


def problems(study: Study) -> Table:
    rows = [list(item) for item in study.problems.items()]
    return Table("Jobs that failed or did not finish", ["job", "cause"], rows, labels=2)
