import re
import shutil
from pathlib import Path

import pytest
from helpers import BRIEF, REFERENCE, ROOT, config, costs, read, run
from manual import blocks

from sensched.analysis.stability import meets_paper_condition
from sensched.storage.runs import CONFIG, Run
from sensched.storage.scenario_file import frozen_path
from sensched.tasks.building.assembly import build_scenario

FILE = [
    "system=file",
    f"system.path={frozen_path('tiny_3x2')}",
    "channel=file",
    f"channel.path={frozen_path('tiny_3x2')}",
]


def test_drawn_scenarios_follow_the_paper():
    for seed in range(8):
        scenario = build_scenario(
            config(f"scenario_seed={seed}", "channel.count=1", "system.dimension=[1,3]")
        )
        assert [len(process.A) for process in scenario.processes] == [1, 3] * 3
        assert meets_paper_condition(radius := scenario.knowledge.spectral_radii.max(), scenario.channels)
        assert radius < 1.3


def test_evaluating_a_run_repeats_its_results(trained, tmp_path):
    folder = trained("channel=frozen")
    assert costs(run("evaluate", tmp_path / "again", f"run={folder}")) == costs(folder)
    perfect = run("evaluate", tmp_path / "perfect", f"run={folder}", "channel=bernoulli", "channel.success=1")
    assert costs(perfect)["agent"] < costs(folder)["agent"]
    with pytest.raises(SystemExit, match="already holds"):
        run("evaluate", folder, f"run={folder}")


@pytest.mark.slow
def test_baselines_alone_with_the_optimum(tmp_path, capsys):
    results = read(run("evaluate", tmp_path / "run", *FILE, "baseline=[random,optimal]") / "results.json")
    optimal = results["policies"]["optimal"]
    assert results["slots"] >= 50_000 and list(results["policies"]) == ["random", "optimal"]
    assert optimal["average_cost"] == pytest.approx(results["lower_bound"], abs=2 * optimal["half_width"])
    assert "optimal (knows p, q)" in capsys.readouterr().out


@pytest.mark.slow
def test_the_policy_in_the_docs(tmp_path):
    page = ROOT / "docs" / "your-algorithm.md"
    Path("my_policy.py").write_text(blocks(page, "python")[0])
    setting = re.search(r"\+baseline\.mine\._target_=\S+", page.read_text())[0]
    scores = costs(run("evaluate", tmp_path / "run", *FILE, setting, "evaluation.slots=20000"))
    assert 12.5 < scores["mine"] < scores["greedy_covariance"]


def test_a_saved_config_cannot_name_code_to_run(trained, tmp_path, capsys):
    saved = Run(shutil.copytree(trained("channel=frozen"), tmp_path / "run"))
    Path("planted.py").write_text("open('ran', 'w').close()")
    saved.write(CONFIG, saved.read(CONFIG) | {"baseline": {"theirs": {"_target_": "planted.Policy"}}})
    run("evaluate", tmp_path / "scores", f"run={saved.folder}")
    run("train", saved.folder, f"resume={saved.folder}", "episodes=3")
    assert not Path("ran").exists()
    assert "+baseline.theirs._target_=planted.Policy" in capsys.readouterr().err


def test_analyze(tmp_path, capsys):
    analysis, expected = (
        read(run("analyze", tmp_path / "run", *FILE) / "analysis.json"),
        REFERENCE["tiny_3x2"],
    )
    for key in ("steady_state_traces", "spectral_radius_max", "loss_decay_rate"):
        assert analysis[key] == pytest.approx(expected[key], rel=1e-4)
    assert (analysis["format"], analysis["stable"]) == (2, True)
    assert analysis["lower_bound"] == pytest.approx(expected["optimum_lower_bound"], rel=1e-5)
    assert "sensor 2 limits it" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("overrides", "said", "bounded"),
    [
        ("system=frozen channel=frozen system.name=large_40x20", "exact test is unaffordable", True),
        ("system=frozen channel=bernoulli channel.success=0.1", "No scheduler has a finite cost", False),
        ("channel=markov", "do not apply", False),
        ("channel=fading", "do not apply", False),
        ("channel=trace channel.path=log.csv", "[bold]a", False),
    ],
)
def test_analyze_says_what_it_cannot_do(tmp_path, capsys, overrides, said, bounded):
    Path("log.csv").write_text("[bold]a,b\n" + "1,0\n0,1\n1,1\n" * 20)
    analysis = read(run("analyze", tmp_path / "run", *overrides.split()) / "analysis.json")
    assert said in capsys.readouterr().out
    assert (analysis["lower_bound"] is not None) == bounded


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["markov", "fading_harsh"])
def test_the_agent_beats_channel_blind_baselines_on_other_channels(tmp_path, channel):
    overrides = [
        *BRIEF,
        f"channel={channel}",
        "agent.episode_slots=400",
        "evaluation.slots=16000",
        "evaluation.warmup=200",
    ]
    scores = costs(run("train", tmp_path / "run", *overrides))
    assert scores.pop("agent") < min(1.01 * scores.pop("index"), *scores.values())
