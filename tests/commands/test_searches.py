"""Tuning with Optuna, and what a sweep leaves for TensorBoard."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import BRIEF, costs, read
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sensched import Age, Plan, Scenario, Trace, evaluate
from sensched.analysis.scoring.evaluation import objective
from sensched.commands.cli import main
from sensched.scheduling.baselines.blind import RoundRobin

JOB = ["scenario=tiny_4x2", "agent=dqn_small", "agent.hidden=[8]", "baseline=index", *BRIEF]
SPACE = "agent.learning_rate=tag(log,interval(0.0001,0.1))"
SCORING = [
    "evaluate",
    "scenario=tiny_4x2",
    "baseline=index",
    "baseline.index.success=interval(0.1,0.9)",
    *BRIEF[2:],
]


TINY = ["scenario=tiny_2x1", "baseline=none", *BRIEF]
STUDY = ["hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=mine"]


def tune_baseline(trials, *more, folder="search"):
    main([*SCORING, "search=optuna", f"hydra.sweeper.n_trials={trials}", f"hydra.sweep.dir={folder}", *more])


def search(trials, *more, folder="search"):
    main(
        [
            "train",
            "search=optuna",
            *JOB,
            SPACE,
            f"hydra.sweeper.n_trials={trials}",
            f"hydra.sweep.dir={folder}",
            *more,
        ]
    )


def trials_in(folder):
    return {path.parent.name: read(path) for path in Path(folder).glob("*/results.json")}


def verdict(folder):
    return yaml.safe_load(Path(folder, "optimization_results.yaml").read_text())


@pytest.mark.slow
def test_a_search_goes_on_and_picks_by_an_objective_of_its_own(capsys):
    search(2)
    written = {path: path.stat().st_mtime_ns for path in Path("search").glob("*/results.json")}
    capsys.readouterr()
    search(3)
    printed = capsys.readouterr().out
    trials = trials_in("search")
    assert len(trials) == 3 and {path: path.stat().st_mtime_ns for path in written} == written
    best = min(trials, key=lambda name: trials[name]["objective"])
    assert (
        verdict("search")["best_value"] == trials[best]["objective"] != costs(Path("search", best))["agent"]
    )
    rate = verdict("search")["best_params"]["agent.learning_rate"]
    assert f"Best of 3 trials: search/{best}\n  agent.learning_rate={rate}\n" in printed

    for trials_wanted, more, message in [(2, [], "of 3 trials"), (3, ["seed=1"], "with other settings")]:
        with pytest.raises(SystemExit, match=f"already holds a search, {message}"):
            search(trials_wanted, *more)
    assert trials_in("search") == trials

    main(["report", "search"])
    rows = csv.DictReader(Path("search/report/report.csv").read_text().splitlines())
    [row] = [row for row in rows if row["agent.learning_rate"] == str(rate)]
    assert (row["policy"], float(row["objective"])) == (
        f"learning_rate={rate:.3g}",
        trials[best]["objective"],
    )
    assert Path("search/report/settings.pdf").exists()


@pytest.mark.slow
def test_a_search_whose_file_has_changed_is_refused():
    file = Path("mine/experiment/tune.yaml")
    file.parent.mkdir(parents=True)
    file.write_text("# @package _global_\nradio: {price: 1}")
    command = [
        *SCORING,
        "--config-dir",
        "mine",
        "experiment=tune",
        "search=optuna",
        "hydra.sweeper.n_trials=1",
    ]
    main(command)
    main(command)
    file.write_text("# @package _global_\nradio: {price: 2}")
    with pytest.raises(SystemExit, match="with other settings"):
        main(command)


def test_a_baseline_is_tuned_only_if_it_is_scored_alone(capsys):
    with pytest.raises(SystemExit, match="failed"):
        main([*SCORING, "baseline=all", "search=optuna", "hydra.sweeper.n_trials=1"])
    assert "a search judges one policy" in capsys.readouterr().err


def test_a_search_without_a_seed_is_never_overwritten():
    command = [*SCORING, "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "hydra.sweep.dir=search"]
    main(command)
    first = verdict("search")
    [trial] = trials_in("search").values()
    assert first["best_value"] == trial["objective"] != trial["policies"]["index"]["average_cost"]
    with pytest.raises(SystemExit, match="its sampler had no seed"):
        main(command)
    assert verdict("search") == first


@pytest.mark.filterwarnings("ignore")
def test_a_search_in_a_database_goes_on():
    study = ["hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=mine"]
    for _ in range(2):
        main(
            [
                *SCORING,
                "-m",
                "hydra/sweeper=optuna",
                "hydra.sweeper.n_trials=1",
                "hydra.sweep.dir=search",
                *study,
            ]
        )
    objectives = [trial["objective"] for trial in trials_in("search").values()]
    assert len(objectives) == 2 and verdict("search")["best_value"] == min(objectives)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_seeded_search_in_a_database_goes_on_with_new_values():
    for folder in ("one", "other"):
        for _ in range(2):
            tune_baseline(2, f"hydra.sweeper.storage=sqlite:///{folder}.db", STUDY[1], folder=folder)
    assert len(trials_in("one")) == 4
    assert trials_in("one").keys() == trials_in("other").keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_database_that_fills_up_ends_the_search_in_one_line_and_loses_no_trial():
    from sqlalchemy import event
    from sqlalchemy.engine import Engine

    def forbid_growth(connection, _):
        connection.execute("PRAGMA max_page_count = 1")

    tune_baseline(1, *STUDY)
    event.listen(Engine, "connect", forbid_growth)
    try:
        with pytest.raises(SystemExit, match=r"^error: hydra.sweeper.storage failed: .*disk is full$"):
            tune_baseline(200, *STUDY)
    finally:
        event.remove(Engine, "connect", forbid_growth)
    finished = trials_in("search")
    tune_baseline(1, *STUDY)
    assert trials_in("search").keys() > finished.keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_search_in_a_database_does_not_promise_to_try_a_failure_again():
    with pytest.raises(SystemExit, match=r"1 job\(s\) failed: baseline"):
        tune_baseline(1, *STUDY, "evaluation.warmup=-1")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("study", [[], STUDY], ids=["memory", "database"])
def test_a_damaged_trial_is_tried_again(study, capsys):
    tune_baseline(2, *study)
    before = trials_in("search")
    for name, damage in zip(before, ["{", '{"format": 2, "policies": {}}']):
        Path("search", name, "results.json").write_text(damage)
    capsys.readouterr()
    tune_baseline(2, *study)
    assert trials_in("search") == before
    assert "Best of 2 trials" in capsys.readouterr().out


def test_a_search_with_a_damaged_record_is_refused():
    tune_baseline(1)
    Path("search/search.json").write_text("{")
    with pytest.raises(SystemExit, match=r"search\.json: line 1: not valid JSON"):
        tune_baseline(1, "scenario_seed=1")


@pytest.mark.slow
def test_parallel_trials_with_the_same_values_are_run_once():
    parallel = ["launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweeper.n_jobs=2"]
    words = ["train", "search=optuna", *TINY, "seed=choice(1)", "hydra.sweeper.n_trials=2", *parallel]
    command = [sys.executable, "-m", "sensched", *words, "hydra.sweep.dir=search"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("already finished, so reused") == 1
    assert verdict("search")["best_value"] == trials_in("search")["seed=1"]["objective"]


@pytest.mark.slow
def test_of_trials_that_tie_we_name_the_same_as_optuna(capsys):
    # The baseline's score does not depend on this limit.
    tied = ["baseline=index", "optimum.max_states=range(1000,9000)", "hydra.sweeper.n_trials=3"]
    command = ["evaluate", "search=optuna", "scenario=tiny_4x2", *BRIEF[2:], *tied, "hydra.sweep.dir=search"]
    main(command)
    assert len({trial["objective"] for trial in trials_in("search").values()}) == 1
    best = f"search/optimum.max_states={verdict('search')['best_params']['optimum.max_states']}"
    Path(best, "results.json").write_text("")
    capsys.readouterr()
    main(command)
    assert f"Best of 3 trials: {best}\n" in capsys.readouterr().out


@pytest.mark.parametrize("space", ["seed=range(1,3)", "seed=1,2"])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("agent.discont=0.5", "there is no setting agent.discont; did you mean agent.discount"),
        ("hydra.sweeper.n_trails=2", "hydra.sweeper.n_trails"),
        ("agent=dqm", "no agent dqm"),
        ("hydra/sweeper/sampler=grid", "grid has none; to try every combination, .* -m seed=1,2,3"),
        ("hydra.sweeper.direction=maximize", "direction must be minimize"),
        ("hydra.sweeper.direction=[minimize,minimize]", "minimises one cost"),
    ],
)
def test_a_wrong_setting_of_a_search_is_named(space, wrong, message):
    with pytest.raises(SystemExit, match=message):
        main(["train", "search=optuna", *TINY, space, wrong])
    assert not Path("outputs").exists()


def test_a_misspelt_setting_is_named_if_a_file_asks_for_the_search():
    file = Path("mine/experiment/tune.yaml")
    file.parent.mkdir(parents=True)
    file.write_text("# @package _global_\ndefaults:\n  - override /search: optuna")
    with pytest.raises(SystemExit, match="there is no setting sead"):
        main([*SCORING, "--config-dir", "mine", "experiment=tune", "sead=1"])


def test_a_range_without_a_search_still_asks_for_a_sweep(capsys):
    with pytest.raises(SystemExit, match="add -m"):
        main(["train", *TINY, "seed=range(1,3)"])
    assert capsys.readouterr().out == ""


@pytest.mark.slow
def test_a_range_includes_its_end_only_in_a_search():
    command = [*SCORING[:3], *BRIEF[2:], "radio.price=range(1,3)"]
    main([*command, "search=optuna", "hydra.sweeper.n_trials=2", "hydra.sweep.dir=search"])
    main([*command, "-m", "hydra.sweep.dir=sweep"])
    assert "radio.price=3" in trials_in("search")
    assert trials_in("sweep").keys() == {"radio.price=1", "radio.price=2"}


def test_the_objective_never_meets_the_scored_part_of_a_log():
    delivers_only_in_training = np.arange(1000)[:, None] < 700
    scenario = Scenario([Age(1), Age(1)], Trace(delivers_only_in_training, ("link",)))
    policy = RoundRobin(scenario.knowledge)
    assert objective(scenario, policy, Plan(600, 10)) == pytest.approx(1 + 2)
    assert evaluate(scenario, policy, Plan(600, 10)).mean > 10


def scalars(folder):
    events = EventAccumulator(str(folder)).Reload()
    return {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}


@pytest.mark.slow
def test_each_job_of_a_sweep_is_one_run_in_tensorboard():
    main(["train", "-m", "scenario=set_04", *BRIEF, "seed=0,1", "hydra.sweep.dir=sweep"])
    assert {path.parent.name for path in Path("sweep").rglob("events.*")} == {"seed=0", "seed=1"}
    logged = scalars("sweep/seed=0")
    assert logged["reference/index"] == pytest.approx(costs(Path("sweep/seed=0"))["index"])
    assert "reference_distant/greedy_holding_time" in logged


def test_a_distant_baseline_stays_off_the_cost_chart(trained):
    folder = trained("channel=frozen")
    charts = {path.name: list(scalars(path)) for path in (folder / "baselines").iterdir()}
    assert charts["index"] == ["episode/average_cost"]
    assert charts["greedy_holding_time"] == ["episode/distant_cost"]
    assert charts["random"] == ["episode/diverging_cost"]


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("hydra.sweeper.storage=study.db", "hydra.sweeper.storage cannot be opened"),
        ("hydra.sweeper.storage=sqlite:///absent/study.db", "hydra.sweeper.storage cannot be opened"),
        ("hydra.sweeper.n_jobs=0", "hydra.sweeper.n_jobs must"),
        ("radio.price=interval(2.0,1.0)", "radio.price.*must rise"),
        ("radio.price=tag(log,interval(0.0,1.0))", "radio.price.*above 0"),
    ],
)
def test_a_mistake_in_a_search_is_one_line(setting, named):
    with pytest.raises(SystemExit, match=named):
        tune_baseline(1, STUDY[1], setting)


def test_a_study_that_goes_on_in_another_folder_gets_a_warning(capsys):
    tune_baseline(1, *STUDY)
    tune_baseline(1, *STUDY)
    assert "another folder" not in capsys.readouterr().err
    tune_baseline(1, *STUDY, folder="other")
    assert "has trials in another folder" in capsys.readouterr().err
