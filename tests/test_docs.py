"""The manual is true: its commands run, its links lead somewhere, and its table of combinations holds."""

import doctest
import importlib
import itertools
import pkgutil
import re
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import yaml
from helpers import ROOT
from manual import run_page

import sensched
from sensched import Age, Loop, Process, Radio, Sensor, SharedProcess

PACKAGE = ROOT / "src" / "sensched"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = [
    "README",
    "reproduce",
    "your-algorithm",
    "your-problem",
    "your-data",
    "recordings",
    "deploy",
    "python",
    "commands",
]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem in TUTORIALS], ids=lambda page: page.stem
)
def test_the_commands_and_code_run(page, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert run_page(page, ROOT) > 1


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_page_on_python_names_the_whole_public_interface():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in sensched.__all__ if not re.search(rf"[`.]{name}\b", page)] == []
    dotted = re.findall(r"`(sensched(?:\.\w+){2,})`", page)
    assert len(dotted) > 4 and all(callable(pkgutil.resolve_name(name)) for name in dotted)


@pytest.mark.parametrize("page", ["architecture", "reproduce"])
def test_the_files_that_a_page_names_exist(page):
    files = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / f"{page}.md").read_text())
    missing = [file for file in files if not (ROOT / file).exists() and not (PACKAGE / file).exists()]
    assert len(files) > 5 and missing == []


def test_the_examples_in_docstrings():
    modules = {importlib.import_module(getattr(sensched, name).__module__) for name in sensched.__all__}
    results = [doctest.testmod(module) for module in modules]
    assert sum(one.attempted for one in results) > 10 and not any(one.failed for one in results)


def test_the_citation_names_this_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert f'version = "{citation["version"]}"' in (ROOT / "pyproject.toml").read_text()
    assert citation["references"][0]["authors"][0]["family-names"] == "Leong"


RNG, POLES = np.random.default_rng(0), (1.05, 0.9, 0.5)
PARTS = {
    "costs": {
        "estimation error": [Process(a, 1, 1, 1) for a in POLES],
        "control cost": [Loop(a, 1, 1, 1, B=1, Q=1, R=1) for a in POLES],
        "cost of age": [Age(1, 2), Age(3), Age(1, 1, 1.1)],
        "raw measurements": [Process(a, 1, 1, 1, sends="measurements") for a in POLES],
        "a shared process": [SharedProcess(0.9, 1, [Sensor(1, 1), Sensor(1, 3)]), Process(1.05, 1, 1, 1)],
    },
    "channels": {
        "Gilbert-Elliott or Bernoulli": sensched.GilbertElliott([0.1, 0.3], [0.8, 0.6]),
        "a link for each pair": sensched.Links.bernoulli(RNG.uniform(0.6, 1, (3, 2))),
        "site survey": sensched.Survey(RNG.uniform(0.6, 1, (2, 3, 2)), ("1", "2", "3"), ("a", "b"), 10),
        "hidden Markov": sensched.HiddenMarkov([[[0.9, 0.1], [0.3, 0.7]]] * 2, [[0.1, 0.6]] * 2),
        "fading": sensched.Fading(np.full((3, 2, 2, 2), 0.5), [0.4, 0.1]),
        "packet log": sensched.Trace(RNG.random((60, 2)) < 0.8, ("a", "b")),
    },
    "radios": {
        "the paper's": Radio(),
        "price": Radio(price=1),
        "budget": Radio(budget=0.5),
        "repeats": Radio(repeat=True),
        "delay": Radio(delay=1),
        "lost commands": Radio(command_loss=0.1),
        "a longest silence": Radio(max_silence=3),
        "hopping": Radio(hopping=[1, 0, 1]),
    },
}


def combinations():
    """A real network's radio meets each cost and each channel model, and the others meet each pair."""
    first_cost, first_channels, _ = (next(iter(group)) for group in PARTS.values())
    for cost, channels, radio in itertools.product(*PARTS.values()):
        is_refused = (channels, radio) == ("fading", "delay")
        is_needed = cost == first_cost or channels == first_channels or not PARTS["radios"][radio].network
        if is_needed and not is_refused:
            yield cost, channels, radio


def documented():
    text = (ROOT / "docs" / "your-problem.md").read_text().partition("## What works together")[2]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[2:-1]] for line in text.splitlines() if line[:1] == "|"
    )
    return {row[0]: dict(zip(header[1:], (cell == "yes" for cell in row[1:]))) for row in rows}


def deployed(scenario, agent):
    """The trained policy, once a gateway has run it."""
    run = sensched.train(scenario, agent, 1, episode_slots=4, hidden=[4], validation={"every": 0})
    run.save("scheduler.npz")
    scheduler = sensched.load_scheduler(Path("scheduler.npz"))
    assert len(scheduler.schedule(np.zeros((3, 2), int) if scenario.knowledge.levels else None)) == 2
    return run.policy


@pytest.mark.parametrize("names", list(combinations()), ids=" + ".join)
def test_each_combination_works_as_the_table_says(names, monkeypatch, short_tables):
    # These only make the answers more exact.
    monkeypatch.setattr("sensched.analysis.optimum.truncation.SAMPLED_SLOTS", 20)
    monkeypatch.setattr("sensched.analysis.bounds.relaxation.HISTORY", 9)
    scenario, table = (
        sensched.Scenario(*(group[name] for group, name in zip(PARTS.values(), names))),
        documented(),
    )
    env = gymnasium.make("sensched.gym:Scheduling-v0", scenario=scenario, scaled=True)
    env.reset(seed=0)
    agents = {agent: deployed(scenario, agent) for agent in ("matching", "dqn")}
    length = {"slotframe": 5} if scenario.radio.hopping else {"length": 2}
    baselines = {"all": {}, "periodic": length, "optimal": {"optional": True}}
    scores = sensched.compare(
        scenario, agents, slots=64, warmup=2, baselines=baselines, optimum={"max_states": 2000}
    )
    works = {
        "agents and gateway": all(scores[agent]["excess"] > 0 for agent in agents),
        "baselines and Gymnasium": scores["round_robin"]["excess"] > 0 and env.step(0)[1] <= 0,
        "stability and bound": scores.results["lower_bound"] is not None,
        "optimum": "optimal" in scores.results["policies"],
        "exact cost of a table": scores["periodic"]["exact_cost"] is not None
        or scores["periodic"]["diverges"],
    }
    expected = {column: all(table[name][column] for name in names) for column in works}
    expected["stability and bound"] &= names[:2] != ("a shared process", "site survey")
    expected["optimum"] &= names[1:] != ("Gilbert-Elliott or Bernoulli", "lost commands")
    assert works == expected
