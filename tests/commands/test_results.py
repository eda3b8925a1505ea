"""What a run is follows from what it saved, and no result is reused or replaced in silence."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from helpers import BRIEF, costs, read, run

from sensched import load_scenario
from sensched.commands.cli import main
from sensched.report.page import write_report
from sensched.report.study import load_study
from sensched.storage.runs import CONFIG, Run

TINY = ["system=frozen", "system.name=tiny_3x2", "baseline=index", *BRIEF]
FROM_FILE = ["system=frozen", "system.name=tiny_3x2", "channel=file", "channel.path=channels.json"]
OWN = """
import numpy as np
class Fixed:
    def __init__(self, knowledge, first=0):
        self.first = first
    def act(self, observation):
        return np.tile([self.first, 2], (len(observation.acks), 1))
"""
MINE = "+baseline.mine._target_=fixed_policy.Fixed"


def write_channels(p):
    Path("channels.json").write_text(json.dumps({"channels": [{"p": p, "q": 0.9}] * 2}))


def series(folder, policy="agent"):
    return [one for case in load_study(Path(folder)).cases for one in case.series if one.policy == policy]


@pytest.mark.slow
def test_runs_on_an_edited_file_are_not_seeds_of_one_case():
    for seed, p in enumerate([0.1, 0.4]):
        write_channels(p)
        run("train", f"study/{seed}", *TINY, *FROM_FILE, f"seed={seed}")
    assert [one.seeds for one in series("study")] == [1, 1]


@pytest.mark.slow
def test_a_longer_copy_is_another_policy_and_an_evaluation_is_the_same(trained):
    for name in "ab":
        shutil.copytree(trained("channel=frozen"), f"study/{name}")
    run("evaluate", "study/again", "run=study/a")
    run("train", "unused", "resume=study/b", "episodes=3")
    assert [(one.label, one.seeds) for one in series("study")] == [("episodes=2", 1), ("episodes=3", 1)]


@pytest.mark.slow
def test_two_schedulers_tested_on_the_same_channels_stay_apart(trained):
    for name in ("frozen", "markov"):
        run(
            "evaluate",
            f"study/{name}",
            f"run={trained(f'channel={name}')}",
            "channel=bernoulli",
            "baseline=index",
        )
    assert len(load_study(Path("study")).cases) == 1 and [one.seeds for one in series("study")] == [1, 1]


@pytest.mark.slow
def test_a_sweep_over_a_baselines_setting_gives_a_row_for_each():
    Path("fixed_policy.py").write_text(OWN)
    varied = ["baseline.index.success=0.3,0.9", MINE, "+baseline.mine.first=0,1"]
    main(["evaluate", "-m", *TINY, "channel=frozen", *varied, "hydra.sweep.dir=sweep"])
    assert [one.label for one in series("sweep", "index")] == ["index (success=0.3)", "index (success=0.9)"]
    assert [one.label for one in series("sweep", "mine")] == ["mine (first=0)", "mine (first=1)"]


@pytest.mark.slow
def test_evaluate_records_and_uses_the_right_channels(trained):
    folder = trained("channel=frozen", "system.name=set_07")
    drawn = run("evaluate", Path("drawn"), f"run={folder}", "channel=gilbert_elliott", "scenario_seed=1")
    assert Run(drawn).read(CONFIG)["scenario_seed"] == 1
    own = run("evaluate", Path("own"), f"run={folder}", "channel=frozen")
    assert Run(own).scenario.channels.p.tolist() == load_scenario("set_07").channels.p.tolist()
    for setting in ("scenario_seed=1", "agent.discount=0.5", "system.sensors=9", "radio.price=1", "seed=4"):
        with pytest.raises(SystemExit, match=f"error: {setting.partition('=')[0]}"):
            run("evaluate", "refused", f"run={folder}", setting)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "file"), [("analyze", "analysis.json"), ("evaluate", "results.json")])
def test_a_repeated_sweep_notices_a_changed_file(capsys, command, file):
    bounds = []
    for p in (0.1, 0.1, 0.4):
        write_channels(p)
        main([command, "-m", *FROM_FILE, "optimum.max_states=2000", *BRIEF[2:], "hydra.sweep.dir=sweep"])
        bounds.append(
            (read(next(Path("sweep").rglob(file)))["lower_bound"], "reused" in capsys.readouterr().out)
        )
    assert [reused for _, reused in bounds] == [False, True, False] and bounds[2][0] > bounds[0][0]


def test_a_run_without_its_checkpoint_is_not_trained_over(trained):
    folder = Path(shutil.copytree(trained("channel=frozen"), "run"))
    Run(folder).checkpoint.unlink()
    before = Run(folder).scheduler.read_bytes()
    with pytest.raises(SystemExit, match=r"no checkpoints/last\.ckpt"):
        run("train", folder, "resume=run", "episodes=3")
    assert Run(folder).scheduler.read_bytes() == before and Run(folder).read(CONFIG)["episodes"] == 2


@pytest.mark.slow
def test_resuming_keeps_an_own_policys_arguments():
    Path("fixed_policy.py").write_text(OWN)
    before = costs(run("train", Path("run"), *TINY, "channel=frozen", MINE, "+baseline.mine.first=1"))["mine"]
    assert costs(run("train", Path("run"), "resume=run", "episodes=3", MINE))["mine"] == before


def test_an_interrupted_resume_leaves_no_old_scheduler_under_the_new_config(trained, monkeypatch):
    folder = Path(shutil.copytree(trained("channel=frozen"), "run"))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr("sensched.training.session.Session.fit", interrupt)
        run("train", folder, "resume=run", "episodes=3")
    assert not Run(folder).scheduler.exists() and (folder / "before_resume" / "scheduler.npz").exists()
    run("train", folder, "resume=run")
    assert len(read(folder / "history.json")["episodes"]) == 3 and not (folder / "before_resume").exists()


@pytest.mark.slow
def test_earlier_failures_and_refusals_taint_nothing():
    sweep = ["evaluate", "-m", *TINY, "channel=bernoulli", "channel.count=2", "hydra.sweep.dir=sweep"]
    with pytest.raises(SystemExit, match="1 job"):
        main([*sweep, "channel.success=2,0.9"])
    main([*sweep, "channel.success=0.8,0.9"])
    with pytest.raises(SystemExit, match="2 job"):
        main([*sweep, "channel.success=0.8,0.9", "evaluation.seed=1"])
    assert [path.parent.name for path in Path("sweep").rglob("failure.json")] == ["channel.success=2"]
    assert list(load_study(Path("sweep")).problems) == ["channel.success=2"]


def test_a_report_follows_links_shows_exact_costs_and_clears_old_figures():
    folder = run("evaluate", Path("elsewhere"), *BRIEF[2:], "baseline=round_robin")
    Path("study/report").mkdir(parents=True)
    Path("study/linked").symlink_to(folder.absolute())
    Path("study/report/scaling.png").touch()
    write_report(load_study(Path("study")), "title", Path("study/report"))
    [row] = csv.DictReader(Path("study/report/report.csv").read_text().splitlines())
    assert float(row["average_cost"]) == pytest.approx(201.70, abs=0.005) != costs(folder)["round_robin"]
    assert "201.70" in Path("study/report/report.md").read_text()
    assert not Path("study/report/scaling.png").exists()


@pytest.mark.slow
def test_a_sweep_over_the_price_gives_a_frontier():
    links = ["system=frozen", "channel=frozen", "system.name=links_3x2", "baseline=index", *BRIEF[2:]]
    main(["evaluate", "-m", *links, "radio.price=0.1,3", "hydra.sweep.dir=sweep"])
    main(["report", "run=sweep"])
    cheap, dear = (one.mean for one in series("sweep", "index"))
    assert cheap.transmissions > dear.transmissions and cheap.error < dear.error
    assert dear.energy == pytest.approx(3 * dear.transmissions)
    assert Path("sweep/report/frontier.png").exists()
