"""`scenario=`, and that every result says which scenario and which version it is from."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import BRIEF, costs, read, run, with_radio

import sensched
from sensched.commands.cli import main
from sensched.report.study import load_study
from sensched.report.study_figures import learning_curves

pytestmark = pytest.mark.usefixtures("rough")

SCORING = ["baseline=index", *BRIEF[2:]]
MADE_BY = f"Made by sensched {sensched.__version__}."


def test_a_scenario_is_taken_whole_by_name_file_or_folder(tmp_path, capsys):
    halves = run(
        "evaluate", tmp_path / "halves", "system=frozen", "channel=frozen", "system.name=tiny_3x2", *SCORING
    )
    sensched.save_scenario(sensched.load_scenario("tiny_3x2"), "1.10.json")
    for place, source in enumerate(["tiny_3x2", "1.10.json", "halves"]):
        assert costs(run("evaluate", tmp_path / str(place), f"scenario={source}", *SCORING)) == costs(halves)
    assert read(tmp_path / "0" / "results.json")["scenario"] == "tiny_3x2"
    assert "half of" not in capsys.readouterr().err


def test_a_saved_scenario_brings_its_radio(tmp_path, capsys):
    sensched.save_scenario(with_radio("tiny_3x2", price=2), "dear.json")
    folder = run("evaluate", tmp_path / "run", "scenario=dear.json", *SCORING)
    assert read(folder / "scenario.json")["radio"]["price"] == 2
    main(["report", str(folder)])
    printed = capsys.readouterr().out
    assert "Total cost over" in printed and "estimation error" not in printed.lower()


@pytest.mark.parametrize(
    ("overrides", "name", "warns"),
    [
        ("system=frozen", "the processes of set_04 on 3 Gilbert-Elliott channels, scenario_seed=0", True),
        ("channel=frozen", "6 drawn processes on the channels of set_04, scenario_seed=0", True),
        ("system=frozen channel=markov", "the processes of set_04 on 3 hidden Markov channels", False),
        (
            "system=frozen channel=frozen channel.name=set_05",
            "the processes of set_04 on the channels of set_05",
            False,
        ),
        (
            "scenario=tiny_2x1 radio.price=2 system.sends=measurements",
            "tiny_2x1, system.sends=measurements, radio.price=2",
            False,
        ),
    ],
)
def test_a_mixed_scenario_says_what_it_is(overrides, name, warns, tmp_path, capsys):
    folder = run("evaluate", tmp_path / "run", *overrides.split(), *SCORING)
    printed = capsys.readouterr()
    assert read(folder / "results.json")["scenario"] == name
    assert f"Scenario: {name}. {MADE_BY}" in " ".join(printed.out.split())
    assert ("only half of set_04" in printed.err) == warns


@pytest.mark.parametrize("other", ["channel=fading", "system.sensors=3", "channel.count=1"])
def test_a_setting_that_it_would_override_is_refused(other):
    with pytest.raises(SystemExit, match="gives both the processes and the channels"):
        main(["evaluate", "scenario=set_04", other])


@pytest.mark.slow
def test_a_resumed_run_keeps_its_scenario(tmp_path):
    folder = run("train", tmp_path / "run", "scenario=tiny_2x1", "baseline=none", *BRIEF)
    with pytest.raises(SystemExit, match="keeps its system"):
        run("train", folder, f"resume={folder}", "episodes=3", "scenario=tiny_3x2")
    run("train", folder, f"resume={folder}", "episodes=3", "scenario=tiny_2x1")
    assert read(folder / "results.json")["scenario"] == "tiny_2x1"


def test_a_run_on_other_channels_names_the_seed_of_each_half(tmp_path):
    small = ["system.sensors=2", "channel.count=1"]
    folder = run("train", tmp_path / "run", *small, "baseline=none", *BRIEF)
    moved = run("evaluate", tmp_path / "moved", str(folder), "channel=bernoulli", "scenario_seed=5", *SCORING)
    name = read(moved / "results.json")["scenario"]
    assert name.endswith("scenario_seed=0 for the processes, scenario_seed=5 for the channels")
    assert "trained on other channels" in read(moved / "results.json")["notes"][-1]
    [axes] = learning_curves(load_study(moved)).axes
    assert "other channels" in axes.get_title("left") and not axes.texts


def test_a_changed_scenario_loses_its_name():
    scenario = sensched.load_scenario("tiny_3x2")
    assert scenario.name == "tiny_3x2"
    assert replace(scenario, radio=sensched.Radio(price=1)).name == "3 sensors on 2 channels"
    assert "Scenario: mine." in repr(sensched.compare(scenario.named("mine"), slots=32, warmup=0))


@pytest.mark.slow
def test_every_form_of_a_report_and_an_analysis_names_both(capsys):
    main(["evaluate", "-m", "scenario=tiny_2x1,tiny_3x2", *SCORING, "hydra.sweep.dir=sweep"])
    main(["report", "sweep"])
    report = Path("sweep/report")
    for name in ("report.html", "report.md", "overview.tex", "policies.tex"):
        assert f"Scenarios: tiny_2x1; tiny_3x2. {MADE_BY}" in (report / name).read_text().replace("\\_", "_")
    rows = csv.DictReader((report / "report.csv").read_text().splitlines())
    found = [(row["scenario_name"], row["version"]) for row in rows]
    assert found == [(name, sensched.__version__) for name in ("tiny_2x1", "tiny_3x2")]
    analysis = sensched.analyze("tiny_2x1")
    assert (analysis["scenario"], analysis["version"]) == ("tiny_2x1", sensched.__version__)
    assert repr(analysis).count(f"Scenario: tiny_2x1. {MADE_BY}") == len(analysis.tables())
