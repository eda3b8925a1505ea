"""Which runs a study averages, shown on edited copies of the stored runs."""

import shutil
from pathlib import Path

import pytest
import yaml
from helpers import ROOT

from sensched.report.frontier import frontier
from sensched.report.study import load_study
from sensched.storage.runs import CONFIG, RESULTS, Run
from sensched.storage.scheduler_file import load_policy, save_policy

STUDY = Path("study")


def copied(stored, name):
    return Run(shutil.copytree(ROOT / "tests" / "stored" / stored, STUDY / name))


def present_run(name, scheduler="format_1/dqn", seed=0, **agent):
    """The stored DQN run of format 1 in the present formats, with the scheduler of any stored run."""
    run = copied("format_1/dqn", name)
    config = run.read(CONFIG)
    config["seed"] = seed
    config["agent"].update(agent)
    config["overrides"].update({f"agent.{key}": str(value) for key, value in agent.items()})
    run.write(CONFIG, config)
    save_policy(load_policy(Run(ROOT / "tests" / "stored" / scheduler).scheduler), run.scheduler)
    return run


def agents():
    [case] = load_study(STUDY).cases
    return [(series.label, series.seeds) for series in case.agents]


@pytest.mark.parametrize(("seed", "seeds"), [(0, 1), (1, 2)])
def test_compiling_makes_no_other_policy(seed, seeds):
    present_run("plain", compiled=False)
    present_run("compiled", "format_1/matching", seed, compiled=True)
    assert agents() == [("dqn", seeds)]


def test_compiling_is_in_no_label():
    present_run("plain", compiled=False, discount=0.5)
    present_run("compiled", compiled=True, discount=0.9)
    assert agents() == [("discount=0.5", 1), ("discount=0.9", 1)]


@pytest.mark.parametrize(("seed", "seeds"), [(0, 1), (1, 2)])
def test_an_old_run_joins_an_equal_new_one(seed, seeds):
    copied("format_1/dqn", "old")
    present_run("new", seed=seed)
    assert agents() == [("dqn", seeds)]


def test_schedulers_that_differ_for_no_recorded_reason_stay_apart():
    present_run("one")
    present_run("other", "format_1/matching")
    assert [label.partition("=")[0] for label, _ in agents()] == ["dqn, scheduler", "dqn, scheduler"]


def test_schedulers_from_unknown_channels_are_not_seeds_of_one_agent():
    for seed, stored in enumerate(["dqn", "matching"]):
        run = copied("format_1/dqn", stored)
        shutil.copyfile(Run(ROOT / "tests" / "stored" / "format_1" / stored).scheduler, run.scheduler)
        file = run.folder / CONFIG
        file.write_text(yaml.safe_dump(yaml.safe_load(file.read_text()) | {"seed": seed, "run": "elsewhere"}))
    assert [seeds for _, seeds in agents()] == [1, 1]


def test_the_frontier_leaves_out_a_policy_whose_transmissions_were_not_counted():
    copied("format_2/dqn", "priced")
    copied("format_1/matching", "uncounted")
    counted = present_run("counted")
    results = counted.read(RESULTS)
    agent = results["policies"]["agent"]
    agent.update(error=agent["average_cost"], energy=0.0, transmissions=1.0)
    counted.write(RESULTS, results)
    [axes] = frontier(load_study(STUDY)).axes
    _, labels = axes.get_legend_handles_labels()
    assert labels == ["dqn", "index", "lower bound"]


def test_a_run_that_lacks_a_setting_is_listed_and_the_rest_reported():
    copied("format_2/dqn", "whole")
    damaged = copied("format_2/dqn", "damaged")
    config = damaged.read(CONFIG)
    del config["evaluation"]
    damaged.write(CONFIG, config)
    study = load_study(STUDY)
    assert len(study.cases) == 1
    assert study.problems == {"damaged": "the setting evaluation is missing"}


@pytest.mark.parametrize("name", ["results.json", "history.json"])
def test_a_run_with_a_damaged_key_is_listed(name):
    file = copied("format_2/dqn", "damaged").folder / name
    file.write_text(file.read_text().replace("average_cost", "average_cosu"))
    assert "is damaged" in load_study(STUDY).problems["damaged"]
