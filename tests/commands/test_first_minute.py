"""What a newcomer sees: the hint before the install, a run's table and its last lines."""

import io
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, ROOT, read, run

import sensched
from sensched.analysis.scoring.results import Results, Score
from sensched.commands.cli import main
from sensched.report.comparison import brief_table
from sensched.report.terminal import print_table, say
from sensched.storage.scenario_file import frozen_path

SHORT = ["evaluation.slots=3200", "evaluation.warmup=10", "baseline=index"]
CPU_TORCH = "pip install torch==2.13.0 --index-url https://download.pytorch.org/whl/cpu"


def score(cost, difference=0.0, **more):
    return replace(Score(cost, 0.5, cost - 5, cost / 10 - 1, difference, 0.1, None, False, False), **more)


def table_of(bound=10.0, **policies):
    bounds = {"floor": 5.0, "lower_bound": bound, "lower_bound_method": bound and "relaxation"}
    results = Results(slots=1000, paired_with=next(iter(policies)), policies=policies, notes=[], **bounds)
    return brief_table(results, "matching")


def test_the_default_run_ends_with_a_sentence_and_a_command_that_works(capsys):
    folder = run("train", Path("run"), *BRIEF)
    out, err = capsys.readouterr()
    assert err == "" and max(map(len, out.splitlines())) <= 80
    assert "no policy can beat the lower bound" in " ".join(out.split()) or "is behind" in out
    assert out.split("\n\n")[0].count("∞") == 2
    assert read(folder / "results.json")["policies"]["random"]["average_cost"] < np.inf
    main(shlex.split(out.splitlines()[-1].partition(": sensched ")[2]))
    assert (folder / "report" / "report.html").exists()


def test_evaluate_and_analyze_end_with_a_next_step(capsys):
    run("evaluate", "my run", "scenario=tiny_2x1", *SHORT)
    assert capsys.readouterr().out.endswith("sensched report 'my run'\n")
    run("analyze", "analysis", "scenario=tiny_2x1")
    assert capsys.readouterr().out.endswith("sensched train\n")


@pytest.mark.parametrize(
    ("policies", "sentence"),
    [
        ({"agent": score(10.1), "index": score(10.4, 0.3)}, "The agent does best, and no policy can beat"),
        ({"agent": score(10.1), "index": score(10.15, 0.05)}, "The agent is not clearly better than index"),
        ({"agent": score(10.15), "index": score(10.1, -0.05)}, "index is not clearly better than the agent"),
        ({"agent": score(10.4), "index": score(10.1, -0.3)}, "The agent is behind index"),
        ({"index": score(10.1)}, "The policy index costs 10.100"),
    ],
)
def test_one_sentence_says_what_the_table_means(policies, sentence):
    [note] = table_of(**policies).notes
    assert sentence in note


def test_a_cost_that_diverges_is_infinite_and_last_however_low_its_sample_mean():
    table = table_of(None, random=score(11, diverges=True), round_robin=score(20, 9, gap=None))
    assert table.rows == [["round_robin", "20.00 ± 0.50"], ["random", "∞"]]
    assert table.notes == ["∞: grows without limit.", "The policy round_robin does best."]


@pytest.mark.parametrize(
    ("agent", "warning"),
    [
        (score(10.1, rare_bursts=True), "interval unreliable"),
        (score(10.1, drifts=True), "had not settled"),
        (score(10.1, diverges=True), "None of these policies keeps the cost finite"),
        (score(12), "The bound may be loose"),
    ],
)
def test_a_note_against_a_wrong_conclusion_reaches_the_terminal(agent, warning):
    assert warning in " ".join(table_of(agent=agent).notes)


@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize(("encoding", "sign"), [("ascii", "+/-"), ("cp1252", "±")])
def test_signs_that_the_output_lacks_are_spelled_out(encoding, sign, is_terminal, monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(output, "isatty", lambda: is_terminal)
    monkeypatch.setattr(sys, "stdout", output)
    print_table(table_of(agent=score(10.1), random=score(11, diverges=True)))
    printed = output.buffer.getvalue().decode(encoding)
    assert printed.count(" inf") == 1 and "inf: grows" in printed and sign in printed


def test_a_reader_that_leaves_early_is_no_error(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        print_table(table_of(agent=score(10.1)))
        say("and a last line")


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ([], False),
        (["scenario=set_04"], False),
        (["scenario=set_04", "radio.delay=1"], False),
        (["scenario=set_04", "radio.hopping=[0,1,2]"], True),
        (["scenario=mine.json"], True),
    ],
)
def test_uncalled_sensors_matter_only_on_a_real_network(settings, warns, capsys):
    shutil.copy(frozen_path("set_04"), "mine.json")
    run("evaluate", "run", *settings, *SHORT)
    assert ("never calls" in capsys.readouterr().err) == warns


def test_the_same_holds_in_python(caplog):
    sensched.compare("set_04", baselines="index", slots=3200, warmup=10)
    assert "never calls" not in caplog.text
    shipped = sensched.load_scenario("set_04")
    own = sensched.Scenario(shipped.processes, shipped.channels)
    sensched.compare(own, baselines="index", slots=3200, warmup=10)
    assert "never calls" in caplog.text


@pytest.mark.skipif(not shutil.which("make") or sys.platform != "linux", reason="needs make on Linux")
@pytest.mark.parametrize("has_torch", [False, True])
def test_make_gives_the_command_for_the_small_torch_before_it_installs(has_torch):
    for name in ("Makefile", "constraints.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, name)
    Path(".venv/bin").mkdir(parents=True)
    for program in ("python", "sensched"):
        Path(".venv/bin", program).symlink_to(shutil.which("true"))
    if has_torch:
        Path(".venv/lib/python3.11/site-packages/torch").mkdir(parents=True)
    done = subprocess.run(
        ["make", "run"], stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True
    )
    before, _, after = done.stdout.partition("--editable")
    assert (CPU_TORCH in before) != has_torch and "sensched train" in after
