"""Writes a study's report: tables in four formats, figures as PDF and PNG, and one page with all."""

import base64
import html
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from sensched import atomic
from sensched.report import study_figures, summary
from sensched.report.formats import Table, as_csv, as_html, as_latex, as_markdown
from sensched.report.frontier import frontier
from sensched.report.run_figures import MAX_SENSORS, RunFigures
from sensched.report.study import Case, Study
from sensched.report.style import save, styled
from sensched.storage.scheduler_file import load_policy

FIGURES = ("learning_curves", "gaps", "scaling", "frontier", "timeline", "shares", "tracking", "policy_map")
OWN_FILES = [f"{name}.{suffix}" for name in FIGURES for suffix in ("pdf", "png")]
OWN_FILES += ["overview.tex", "policies.tex", "failed.tex"]
PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 90rem; margin: 2rem auto; padding: 0 1rem; }}
.scroll {{ overflow-x: auto; }}
table {{ border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 0.2rem 0.6rem; border-bottom: 1px solid #ddd; }}
.name {{ text-align: left; }}
.number {{ text-align: right; }}
td.number {{ white-space: nowrap; }}
.note {{ color: #555; margin: 0.4rem 0; }}
img {{ width: 50rem; max-width: 100%; }}
</style>
<h1>{title}</h1>
{body}
</html>
"""


def write_report(study: Study, title: str, folder: Path) -> list[Table]:
    """Returns the tables, the most condensed first."""
    tables = {"overview": summary.overview(study)} if len(study.cases) > 1 else {}
    tables |= {"policies": summary.details(study)} if study.cases else {}
    tables |= {"failed": summary.problems(study)} if study.problems else {}
    # An earlier report may have had a table or a figure that this one has not.
    for name in OWN_FILES:
        (folder / name).unlink(missing_ok=True)
    for name, table in tables.items():
        atomic.write_text(folder / f"{name}.tex", as_latex(table))
    atomic.write_text(folder / "report.csv", as_csv(summary.records(study)))
    atomic.write_text(folder / "report.md", "\n".join(map(as_markdown, tables.values())))
    sections = [as_html(table) for table in tables.values()]
    with styled():
        sections += [
            _section(folder, name, caption, figure) for name, caption, figure in _figures(study) if figure
        ]
    atomic.write_text(folder / "report.html", PAGE.format(title=html.escape(title), body="\n".join(sections)))
    return list(tables.values())


def _section(folder: Path, name: str, caption: str, figure: Figure) -> str:
    for suffix in ("pdf", "png"):
        save(figure, folder / f"{name}.{suffix}")
    picture, heading = (
        base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        name.replace("_", " ").capitalize(),
    )
    note = f'<p class="note">{html.escape(caption)}</p>'
    return f'<h2>{heading}</h2>{note}<img alt="{heading}" src="data:image/png;base64,{picture}">'


def _figures(study: Study) -> Iterator[tuple[str, str, Figure | None]]:
    """Each figure with its name and caption."""
    if study.cases:
        yield from _study_figures(study)
        yield from _run_figures(study.cases[0])


def _study_figures(study: Study) -> Iterator[tuple[str, str, Figure | None]]:
    caption = (
        "Thin lines are the cost in training, and dots that of the greedy policy in validation: "
        "the median over seeds, with their range. "
        "Both cover few slots, so they can lie below the long-run bound."
    )
    if len(study.cases) > study_figures.MAX_PANELS:
        caption += f" These are the first {study_figures.MAX_PANELS} cases."
    yield "learning_curves", caption, study_figures.learning_curves(study)
    yield (
        "gaps",
        "With 95% intervals. A cost over 10,000 times the best counts as diverging.",
        study_figures.gaps(study),
    )
    yield "scaling", "By the number of sensors.", study_figures.scaling(study)
    caption = (
        "Each point is one price or budget. "
        "No policy with as many sends has an error below that case's bound."
    )
    yield "frontier", caption, frontier(study)


def _run_figures(case: Case) -> Iterator[tuple[str, str, Figure | None]]:
    if not (agents := [series for series in case.agents if series.runs[0].run.scheduler.exists()]):
        return
    best = min(agents, key=lambda series: series.score["average_cost"])
    run = best.runs[0].run
    # These figures simulate the run, and a channel model of the user's is never imported for that.
    if best.runs[0].has_own_channels:
        return
    figures = RunFigures(run.scenario, load_policy(run.scheduler))
    who = " on ".join(filter(None, (best.label, case.label)))
    some = f" These are the {MAX_SENSORS} served sensors with most excess." * (
        len(run.scenario.processes) > MAX_SENSORS
    )
    yield "timeline", f"Who sent on which channel, and what was lost: {who}.{some}", figures.timeline()
    yield (
        "shares",
        f"Each sensor's use of the channels and its cost, over {len(figures.seen.acks):,} slots.{some}",
        figures.shares(),
    )
    yield (
        "tracking",
        "The served sensor with most excess cost, and the state whose error grows most while it waits.",
        figures.tracking(),
    )
    caption = "Two served sensors with most excess. Channels are fixed, others at median holding times."
    yield "policy_map", caption, figures.policy_map()
