"""Tables and figures as earlier releases offered them, with results and scores as plain dictionaries."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched.analysis.scoring.results import Results, Score
from sensched.report import score_text
from sensched.report.comparison import results_table
from sensched.report.cost_bars import cost_bars
from sensched.report.curves import Curve, draw_learning, history_figure
from sensched.report.formats import Table
from sensched.report.history import History, Points, Rows
from sensched.report.levels import Levels
from sensched.report.study import Case, Series
from sensched.report.style import colour

Document = dict[str, Any]


def series_score(series: Series) -> Document:
    return series.mean.to_dict()


def case_results(case: Case) -> Document:
    return case.first_run.results | {"lower_bound": case.lower_bound}


def _as_score(score: Document) -> Score:
    """A dictionary had to hold only the keys that the function read."""
    absent = dict.fromkeys(field.name for field in fields(Score))
    return Score.from_dict(absent | score)


def _as_results(results: Document) -> Results:
    absent = dict.fromkeys(["slots", "lower_bound_method", "paired_with", "notes"])
    policies = {name: _as_score(score).to_dict() for name, score in results["policies"].items()}
    return Results.from_dict(absent | results | {"policies": policies})


def best_known(score: Document) -> Document:
    if score.get("exact_cost") is None:
        return score
    best = _as_score(score).best_known()
    changed = ["average_cost", "half_width", "rare_bursts"]
    if "energy" in score:
        changed.append("error")
    return score | {name: getattr(best, name) for name in changed}


def remark(score: Document) -> str:
    return score_text.remark_on(_as_score(score))


def cost_cell(score: Document) -> str:
    return score_text.cost_text(_as_score(score))


def remark_notes(scores: Iterable[Document]) -> list[str]:
    return score_text.footnotes([_as_score(score) for score in scores])


def energy_cells(score: Document) -> list[str]:
    return score_text.energy_texts(_as_score(score))


def comparison_table(results: Document, agent_name: str | None) -> Table:
    return results_table(_as_results(results), agent_name)


def cost_figure(results: Document, path: str | Path | None = None) -> Figure:
    return cost_bars(_as_results(results), path)


def learning_curve(
    name: str, history: Rows, validation: Rows, results: Any, path: str | Path | None = None
) -> Figure:
    scores = _as_results(results) if results else None
    return history_figure(name, History.from_rows(history, validation), scores, path)


def save_learning_curve(path: Path, name: str, history: Rows, results: Document) -> None:
    learning_curve(name, history, [], results, path)


def draw_curves(
    axes: Axes,
    curves: Mapping[str, np.ndarray],
    results: Document,
    values: bool = True,
    validation: Mapping[str, tuple[np.ndarray, np.ndarray]] | None = None,
    order: Sequence[str] = (),
) -> None:
    names = list(order or curves)
    no_points = (np.empty(0), np.empty(0))
    typed = []
    for name, costs in curves.items():
        points = Points(*(validation or {}).get(name, no_points))
        typed.append(Curve(name, colour(names.index(name)), costs, points))
    draw_learning(axes, typed, Levels.of(_as_results(results)), values)
