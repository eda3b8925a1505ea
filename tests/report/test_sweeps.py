"""A sweep's curves, ratios and differences, on runs whose costs are written into copies of a stored one."""

import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, ROOT, costs, read
from scipy import stats

import sensched
from sensched import InputError
from sensched.commands.cli import main
from sensched.report.comparing_tables import differences_table, ratio_records, ratios_table
from sensched.report.setting_figures import cost_by_setting, ratio_by_setting
from sensched.report.shortfall import case_shortfalls
from sensched.report.study import load_study
from sensched.report.study_figures import gaps, learning_curves
from sensched.report.summary import overview
from sensched.storage.runs import CONFIG, RESULTS, Run

pytestmark = pytest.mark.usefixtures("rough")

STUDY = Path("study")
QUICK = ["evaluate", "-m", *BRIEF[2:], "hydra.sweep.dir=study"]


def trained_run(seed, replay, agent, index=16.0):
    """Each cost has an interval of 0.5, and their difference one of 0.01."""
    run = Run(shutil.copytree(ROOT / "tests" / "stored" / "format_2" / "dqn", STUDY / f"{replay}{seed}"))
    config = run.read(CONFIG)
    config["seed"] = seed
    config["agent"]["replay"] = replay
    config["overrides"] |= {"agent.replay": str(replay), "seed": str(seed)}
    run.write(CONFIG, config)
    results = run.read(RESULTS)
    for name, cost in {"agent": agent, "index": index}.items():
        paired = {"difference": cost - agent, "difference_half_width": 0.01 * (name != "agent")}
        results["policies"][name].update(average_cost=cost, half_width=0.5, **paired)
    run.write(RESULTS, results)


def ablation(with_replay, without_replay):
    for replay, own in {True: with_replay, False: without_replay}.items():
        for seed, cost in enumerate(own):
            trained_run(seed, replay, cost)
    return load_study(STUDY)


def curves(axes):
    drawn = {bars.get_label(): bars.lines[0].get_xydata() for bars in axes.containers}
    return drawn | {line.get_label(): line.get_xydata() for line in axes.lines if line.get_label()[0] != "_"}


def test_a_claim_counts_the_spread_between_seeds():
    [case] = ablation([16.6, 17.0, 18.0], [19.0, 19.1, 19.2]).cases
    [claim] = case_shortfalls(case)
    assert "replay=false is behind index: it costs 3.10 more" in claim and "spread between seeds" in claim


def test_variants_are_paired_by_their_seeds():
    better, worse = np.array([17.0, 20.0, 23.0]), np.array([18.0, 21.1, 23.9])
    study = ablation(better.tolist(), worse.tolist())
    half_width = math.hypot(stats.ttest_rel(worse, better).confidence_interval().high - 1, 0.02)
    assert differences_table(study).rows == [
        ["replay=false", "replay=true", f"+1.00 ± {half_width:.2f}", "3", "worse"]
    ]
    assert [row[-1] for row in differences_table(study.named({}, "index")).rows] == ["unclear", "unclear"]


def test_one_seed_gives_no_table_of_differences():
    assert differences_table(ablation([17.0], [18.0])) is None


def test_learning_curves_have_no_bands_to_merge():
    [axes] = learning_curves(ablation([17.0, 20.0], [18.0, 21.0])).axes
    assert list(curves(axes)) == ["replay=false", "replay=true"]
    assert all(type(drawn).__name__ == "LineCollection" for drawn in axes.collections)


def test_draws_are_summed_up_and_are_never_an_axis():
    main([*QUICK, "baseline=[index,round_robin]", "system.sensors=4,5", "scenario_seed=0,2,3"])
    study = load_study(STUDY)
    results = {
        sensors: [read(job / "results.json") for job in STUDY.glob(f"*sensors={sensors}")]
        for sensors in (4, 5)
    }
    index = np.array([[one["policies"]["index"]["average_cost"] for one in own] for own in results.values()])
    bounds = np.array([[one["lower_bound"] for one in own] for own in results.values()])

    [axes] = cost_by_setting(study).axes
    drawn = curves(axes)
    assert (axes.get_xlabel(), set(drawn)) == ("system.sensors", {"index", "round_robin", "lower bound"})
    assert drawn["index"] == pytest.approx(np.column_stack([[4, 5], stats.gmean(index, 1)]))
    assert drawn["lower bound"][:, 1] == pytest.approx(stats.gmean(bounds, 1))

    [axes] = ratio_by_setting(study).axes
    assert curves(axes)["index"][:, 1] == pytest.approx(stats.gmean(index / bounds, 1))
    row = next(row for row in ratio_records(study) if row["policy"] == "index")
    expected = stats.ttest_1samp(np.log(index / bounds)[0], 0).confidence_interval()
    assert (row["high"], row["draws"]) == (pytest.approx(math.exp(expected.high)), 3)
    legend = [text.get_text() for text in gaps(study).legends[0].get_texts()]
    cases = list(dict.fromkeys(row[0] for row in ratios_table(study).rows))
    assert legend == cases == ["system.sensors=4", "system.sensors=5"]

    # A draw that lacks one policy is left out for all, or they would be compared on other problems.
    run = Run(STUDY / "scenario_seed=0,system.sensors=4")
    lacking = run.read(RESULTS)
    del lacking["policies"]["round_robin"]
    run.write(RESULTS, lacking)
    table = ratios_table(load_study(STUDY))
    assert [row[-1] for row in table.rows] == ["2", "2", "3", "3"] and "1 of the 6" in table.notes[-1]
    [axes] = cost_by_setting(load_study(STUDY)).axes
    assert axes.get_ylabel().endswith("of 2 draws")


def test_processes_that_were_drawn_again_are_not_passed_off_as_a_trend(capsys):
    problem = ["scenario_seed=2", "system.sensors=3", "channel=bernoulli", "channel.success=[0.3],[0.9]"]
    main([*QUICK, "baseline=index", *problem])
    assert len({read(file)["floor"] for file in STUDY.glob("*/results.json")}) == 2
    study = load_study(STUDY).named({"channel.success": "chance of an arrival"})
    [axes] = cost_by_setting(study).axes
    assert "processes differ" in axes.get_title("left") and axes.get_xlabel() == "chance of an arrival"
    assert "drawn again" in overview(study).notes[0]
    capsys.readouterr()
    sensched.load_results(STUDY)
    assert "drawn again" in capsys.readouterr().err


def test_a_policy_that_diverges_in_one_draw_has_no_finite_ratio_even_alone():
    main([*QUICK, "baseline=round_robin", "scenario_seed=0,2"])
    assert ratios_table(load_study(STUDY)).rows == [["round_robin", "∞", "∞ in 1", "2"]]


def test_a_large_ratio_carries_the_error_of_its_reference():
    trained_run(0, True, agent=160.0)
    [row] = ratio_records(load_study(STUDY).named({}, "index"))
    assert row["high"] == pytest.approx(160 / 15.5, rel=0.005)


@pytest.mark.parametrize(
    ("flag", "cells"), [("diverges", ["∞", "worse"]), ("drifts", ["+2 drifts", "unclear"])]
)
def test_a_mean_that_says_nothing_gives_no_finite_verdict(flag, cells):
    ablation([17.0, 17.1], [19.0, 19.1])
    run = Run(STUDY / "False0")
    results = run.read(RESULTS)
    results["policies"]["agent"][flag] = True
    run.write(RESULTS, results)
    [row] = differences_table(load_study(STUDY)).rows
    assert [row[2], row[4]] == cells


def test_a_sensor_that_is_never_heard_has_infinite_ages():
    scenario = sensched.Scenario(3 * [sensched.Age()], sensched.GilbertElliott.bernoulli(1.0))
    score = sensched.compare(scenario, baselines={"periodic": {"table": [0, 1]}}, slots=320)["periodic"]
    assert (score["mean_ages"], score["peak_ages"]) == ([1.5, 1.5, math.inf], [2, 2, math.inf])


def test_a_list_of_one_number_lies_on_a_numeric_axis():
    lists = "channel.success=[0.3],[0.6],[0.9]"
    main([*QUICK, "system=age", "channel=bernoulli", "baseline=round_robin", lists])
    [axes] = cost_by_setting(load_study(STUDY)).axes
    chances = np.array([0.3, 0.6, 0.9])
    # Six sensors take turns, so the time between two arrivals is six times a geometric number.
    ages = 6 * (6 * (2 - chances) / chances + 1) / 2
    assert curves(axes)["round_robin"] == pytest.approx(np.column_stack([chances, ages]))
    assert sensched.load_results(STUDY)["channel.success"].tolist() == chances.tolist()


def test_policies_take_the_users_names():
    ablation([17.0, 20.0], [18.0, 21.0])
    Path("names.yaml").write_text("replay=true: DQN\nindex: Whittle $index$\n")
    main(["report", "study", "report.names=names.yaml", "report.relative_to=index"])
    rows = list(csv.DictReader((STUDY / "report" / "ratios.csv").read_text().splitlines()))
    assert [(row["policy"], row["relative_to"], float(row["ratio"])) for row in rows] == [
        ("DQN", "Whittle $index$", 18.5 / 16),
        ("replay=false", "Whittle $index$", 19.5 / 16),
    ]
    study = load_study(STUDY)
    [axes] = learning_curves(study.named({"replay=true": "DQN"})).axes
    assert "DQN" in curves(axes)
    with pytest.raises(InputError, match=r"report\.names: no single policy is called 'agent'.*'replay=true'"):
        study.named({"agent": "ours"})
    with pytest.raises(InputError, match="two policies index"):
        study.named({"replay=true": "index"})
    with pytest.raises(SystemExit, match="is for the command sensched report"):
        main(["evaluate", "report.relative_to=index"])


def test_results_come_as_a_data_frame(caplog):
    ablation([17.0, 20.0], [18.0, 21.0])
    (STUDY / "False1" / "results.json").unlink()
    results = sensched.load_results("study")
    assert set(list(results)[:5]) == {"job", "agent.replay", "seed", "policy", "cost"}
    agents = results[results.policy == "agent"].set_index(["agent.replay", "seed"]).cost
    assert agents.to_dict() == {(False, 0): 18, (True, 0): 17, (True, 1): 20}
    assert len(results) == 6 and "False1" in caplog.text
    episodes = sensched.load_results("study", by="episode").query("job == 'True0' and episode > 0")
    history = read(STUDY / "True0" / "history.json")["episodes"]
    assert episodes.average_cost.tolist() == [row["average_cost"] for row in history]
    with pytest.raises(InputError, match="no job there has results by sensor"):
        sensched.load_results("study", by="sensor")


def test_a_cost_that_diverges_is_infinite_in_the_data_frame():
    main([*QUICK, "baseline=[random,round_robin]", "scenario_seed=0"])
    results = sensched.load_results(STUDY).set_index("policy")
    assert results.cost.tolist() == [math.inf, pytest.approx(201.704, abs=1e-3)]
    assert results.average_cost.to_dict() == costs(STUDY / "job")


@pytest.mark.parametrize("delay", [0, 2])
def test_mean_and_peak_ages_are_those_of_the_closed_form(delay):
    problem = ["system=age", "system.sensors=3", "channel=bernoulli", "channel.success=[0.6]"]
    scoring = ["baseline=round_robin", "evaluation.slots=64000", "hydra.run.dir=study"]
    main(["evaluate", *problem, f"radio.delay={delay}", *scoring])
    ages = sensched.load_results(STUDY, by="sensor")
    assert ages.sensor.tolist() == ["sensor 0", "sensor 1", "sensor 2"]
    assert ages.peak_age.tolist() == pytest.approx(3 * [3 / 0.6], rel=0.02)
    assert ages.mean_age.tolist() == pytest.approx(3 * [(3 * 1.4 / 0.6 + 1) / 2], rel=0.03)
    assert ages.mean_age.sum() == pytest.approx(costs(STUDY)["round_robin"], rel=0.002)
