"""The released functions and attributes that dealt in dictionaries."""

import numpy as np
from helpers import ROOT, read
from matplotlib.colors import same_color
from matplotlib.figure import Figure

from sensched.report import comparison, curves
from sensched.report.study import load_study
from sensched.report.style import PALETTE

STORED = ROOT / "tests" / "stored" / "format_1" / "dqn"
SAMPLED = {"average_cost": 9.0, "half_width": 0.5, "diverges": False, "rare_bursts": True}


def test_a_score_needs_only_the_keys_that_are_read():
    assert comparison.cost_cell(SAMPLED) == "9.00 ± 0.50 bursts"
    assert comparison.remark({"diverges": True}) == "diverges"
    assert comparison.remark_notes([SAMPLED | {"gap": None}]) == [comparison.REMARKS["bursts"]]
    assert comparison.energy_cells({"error": 8, "energy": 1, "transmissions": 2}) == [
        "8.0000",
        "1.000",
        "2.000",
    ]


def test_the_best_known_score_keeps_its_keys():
    score = SAMPLED | {"exact_cost": 10.0, "mine": 1}
    exact = score | {"average_cost": 10.0, "half_width": 0.0, "rare_bursts": False}
    assert comparison.best_known(score) == exact
    assert comparison.best_known(score | {"energy": 1.0}) == exact | {"energy": 1.0, "error": 9.0}


def test_stored_results_give_a_table_and_bars():
    from sensched.report.costs import cost_figure

    results = read(STORED / "results.json")
    rows = comparison.comparison_table(results, "dqn").rows
    assert [row[:2] for row in rows] == [["index", "7.969 ± 0.093"], ["agent (dqn)", "8.71 ± 0.15"]]
    [axes] = cost_figure(results).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["index", "agent"]


def test_curves_are_drawn_from_arrays_and_rows():
    results = {"floor": 6.0, "lower_bound": None, "policies": {"index": SAMPLED}}
    axes = Figure().subplots()
    curves.draw_curves(axes, {"mine": np.array([[12.0, 10.0]])}, results, False, order=["other", "mine"])
    assert same_color(axes.lines[0].get_color(), PALETTE[1])
    assert [text.get_text() for text in axes.texts] == ["index"]
    [axes] = curves.learning_curve("mine", [{"average_cost": 12.0}, {"average_cost": 10.0}], [], None).axes
    assert axes.lines[0].get_ydata().tolist() == [12.0, 10.0]


def test_a_study_answers_with_dictionaries():
    results = read(STORED / "results.json")
    [case] = load_study(STORED).cases
    [agent] = case.agents
    assert case.results == agent.runs[0].results == results
    assert agent.score["average_cost"] == results["policies"]["agent"]["average_cost"]
    assert "energy" not in agent.score
