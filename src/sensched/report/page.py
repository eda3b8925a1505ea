"""Writes a study's report: tables in four formats, figures as PDF and PNG, and one page with all."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from sensched import atomic
from sensched.report import setting_figures, study_figures, summary
from sensched.report.comparing_tables import differences_table, ratio_records, ratios_table
from sensched.report.formats import Table, as_csv, as_latex, as_markdown, render_html
from sensched.report.frontier import frontier
from sensched.report.identity import Finished
from sensched.report.run_figures import MAX_SENSORS, RunFigures
from sensched.report.setting_figures import cost_by_setting, ratio_by_setting
from sensched.report.study import Case, Study
from sensched.report.style import save, styled
from sensched.report.traffic import traffic
from sensched.report.trigger_figures import error_by_traffic, readings_and_reports
from sensched.report.trigger_tables import sensors_table
from sensched.storage.behaviour_file import load_behaviour
from sensched.storage.runs import BEHAVIOUR
from sensched.storage.scheduler_file import load_policy

FIGURE_SUFFIXES = ("pdf", "png")
# On the page, this makes a figure's text as large as the rest.
PIXELS_PER_INCH = 150
CAPTIONS = {
    "learning_curves": (
        "Dots are the cost in validation, and a line without dots that in training. Each is the median over "
        "seeds, and bars are their range. They cover few slots, so they can lie below the long-run cost."
    ),
    "settings": (
        "The cost by each setting that was varied. ↑ marks a cost above the axis, and ∞ one that diverges. "
        "Bars are 95% intervals. Over several draws of the scenario, only the ratios have those."
    ),
    "ratios": "The table of ratios, by each setting that was varied. A bar is cut where the axis ends.",
    "gaps": (
        "With 95% intervals, cut where the axis ends. An arrow marks a gap beyond the axis, "
        "and ∞ a cost that diverges."
    ),
    "scaling": "By the number of sensors.",
    "frontier": (
        "Each point is one price or budget, and those far above the best are left out. "
        "No policy with as many sends has an error below that case's bound."
    ),
    "traffic": (
        "Each policy's cost by the number of channels. The bold line has its 95% intervals. "
        "Costs far above it are cut off."
    ),
    "readings": (
        "The first scored slots of a few sensors, in their own units. They run from the one whose error is "
        "largest beside its spread to the one whose error is least."
    ),
    "reporting": "The error of each way to report, by its traffic. One estimator serves all points.",
    "timeline": "Who sent on which channel, and what was lost",
    "shares": "Each sensor's use of the channels, and any cost of its own",
    "tracking": (
        "The served process with most excess cost, and the state whose error grows most while it waits."
    ),
    "policy_map": (
        "The channel that each of two competing sensors gets, by their holding times. "
        "sensched.plot_policy draws other sensors, states and policies."
    ),
}
FIGURES = tuple(CAPTIONS)
OWN_FILES = [f"{name}.{suffix}" for name in FIGURES for suffix in FIGURE_SUFFIXES]
TABLES = ("overview", "ratios", "differences", "policies", "sensors", "triggers", "failed")
OWN_FILES += [f"{name}.tex" for name in TABLES] + ["ratios.csv"]
PAGE = "page.html"


class _Exhibit(NamedTuple):
    """A figure of the page, or None if it has nothing to show. `addition` goes on from its caption."""

    name: str
    figure: Figure | None
    addition: str = ""


class _Picture(NamedTuple):
    """A figure as the page shows it. `pixels` is its width, and `png` its file in base64."""

    heading: str
    caption: str
    pixels: int
    png: str


def write_report(study: Study, title: str, folder: Path) -> list[Table]:
    """Write all files of the report into `folder`. Returns its tables, the most condensed first."""
    tables = _tables(study)
    # An earlier report may have had a table or a figure that this one has not.
    for name in OWN_FILES:
        (folder / name).unlink(missing_ok=True)
    for name, table in tables.items():
        atomic.write_text(folder / f"{name}.tex", as_latex(table))
    atomic.write_text(folder / "report.csv", as_csv(summary.records(study)))
    if "ratios" in tables:
        atomic.write_text(folder / "ratios.csv", as_csv(ratio_records(study)))
    atomic.write_text(folder / "report.md", "\n".join(map(as_markdown, tables.values())))
    pictures = _write_figures(study, folder) if study.cases else []
    page = render_html(PAGE, title=title, tables=tables.values(), pictures=pictures)
    atomic.write_text(folder / "report.html", page)
    return list(tables.values())


def _tables(study: Study) -> dict[str, Table]:
    tables = {}
    if len(study.cases) > 1:
        tables["overview"] = summary.overview(study)
    if ratios := ratios_table(study):
        tables["ratios"] = ratios
    if differences := differences_table(study):
        tables["differences"] = differences
    if study.cases:
        tables["policies"] = summary.details(study)
        tables["policies"].notes.extend(_note_on_missing_figures(study.cases[0]))
    if sensors := summary.sensor_errors(study):
        tables["sensors"] = sensors
    if study.cases and (run := _run_of_triggers(study.cases[0])) and run.trigger_findings:
        table = sensors_table(run.scores, run.trigger_findings)
        tables["triggers"] = replace(table, title=f"{table.title}: {run.run.folder.name}")
    if study.problems:
        tables["failed"] = summary.problems(study)
    return {name: replace(table, subtitle=study.provenance) for name, table in tables.items()}


def _write_figures(study: Study, folder: Path) -> list[_Picture]:
    pictures = []
    with styled():
        for name, figure, addition in chain(_study_exhibits(study), _run_exhibits(study.cases[0])):
            if figure is None:
                continue
            for suffix in FIGURE_SUFFIXES:
                save(figure, folder / f"{name}.{suffix}")
            pixels = round(PIXELS_PER_INCH * figure.get_figwidth())
            heading = name.replace("_", " ").capitalize()
            png = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
            pictures.append(_Picture(heading, CAPTIONS[name] + addition, pixels, png))
    return pictures


def _study_exhibits(study: Study) -> Iterator[_Exhibit]:
    which_cases = ""
    if len(study.cases) > study_figures.MAX_PANELS:
        which_cases = f" These are the first {study_figures.MAX_PANELS} cases."
    if any(len(case.agents) > study_figures.MAX_CURVES for case in study.cases):
        which_cases += f" These are the best {study_figures.MAX_CURVES} agents."
    if any(case.first_run.scores.reference.predicted_cost is not None for case in study.cases):
        which_cases += " On a recording, all of these costs are the model's predictions."
    yield _Exhibit("learning_curves", study_figures.learning_curves(study), which_cases)
    which_curves = ""
    if len(study.labels) > setting_figures.MAX_CURVES:
        which_curves = f" A panel has at most the best {setting_figures.MAX_CURVES} curves."
    yield _Exhibit("settings", cost_by_setting(study), which_curves)
    yield _Exhibit("ratios", ratio_by_setting(study), which_curves)
    yield _Exhibit("gaps", study_figures.gaps(study))
    yield _Exhibit("scaling", study_figures.scaling(study))
    yield _Exhibit("frontier", frontier(study))
    yield _Exhibit("traffic", traffic(study))


def _run_exhibits(case: Case) -> Iterator[_Exhibit]:
    """What the case's best agent does, of those that can be drawn."""
    if (finished := _run_of_triggers(case)) and finished.trigger_findings:
        which = f" The run is {finished.run.folder.name}."
        yield _Exhibit("reporting", error_by_traffic(finished.trigger_findings, finished.scores), which)
        yield _Exhibit("readings", readings_and_reports(finished.trigger_findings), which)
    agents = [series for series in case.agents if _can_be_drawn(series.runs[0])]
    if not agents:
        return
    best = min(agents, key=lambda series: series.standing)
    run = best.runs[0].run
    subject = load_behaviour(run.folder / BEHAVIOUR) if run.has(BEHAVIOUR) else load_policy(run.scheduler)
    figures = RunFigures(run.scenario, subject)
    who = f"{best.label} on {case.title}"
    which_sensors = ""
    if best.runs[0].sensors > MAX_SENSORS:
        which_sensors = f" These are the {MAX_SENSORS} served sensors with most excess, or else the busiest."
    yield _Exhibit("readings", figures.readings(), f" The policy is {who}.")
    yield _Exhibit("timeline", figures.timeline(), f": {who}.{which_sensors}")
    yield _Exhibit("shares", figures.shares(), f", over {len(figures.seen.acks):,} slots.{which_sensors}")
    yield _Exhibit("tracking", figures.tracking())
    yield _Exhibit("policy_map", figures.policy_map(best.runs[0].settings.agent_name))


def _run_of_triggers(case: Case) -> Finished | None:
    """The first run of the case's best estimator, if it has any."""
    ranked = sorted(case.agents, key=lambda series: series.standing)
    return next((series.runs[0] for series in ranked if series.runs[0].trigger_findings), None)


def _can_be_drawn(finished: Finished) -> bool:
    """No code of the user's is imported to simulate a run, so one that needs any has saved its behaviour."""
    run = finished.run
    return run.has(BEHAVIOUR) or (run.scheduler.exists() and not finished.has_own_channels)


def _note_on_missing_figures(case: Case) -> list[str]:
    if (
        not case.agents
        or _run_of_triggers(case)
        or any(_can_be_drawn(series.runs[0]) for series in case.agents)
    ):
        return []
    return [
        "This run did not save what its agent does. For those figures, score it again with "
        "sensched evaluate, and report that folder."
    ]
