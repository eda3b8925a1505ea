"""The manual is true: its commands run and print what it shows, and its links lead somewhere."""

import doctest
import importlib
import json
import pkgutil
import re
import sys
from itertools import combinations
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, costs
from manual import blocks, commands, run_line, run_page, save_files_of, shown_outputs, stale_lines, written_by

import sensched
from sensched.commands.cli import main
from sensched.settings import defaults

PACKAGE = ROOT / "src" / "sensched"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = [
    "README",
    "tutorial",
    "tuning",
    "reports",
    "reproduce",
    "your-algorithm",
    "your-problem",
    "extensions",
    "your-data",
    "recordings",
    "triggers",
    "serve",
    "deploy",
    "python",
    "commands",
]


@pytest.fixture
def brief_defaults(shortcut, rough):
    """The code on a page takes the defaults, which spend most of their time on being exact."""
    read = defaults._read
    config = read("config") | {
        "optimum": read("config")["optimum"] | {"max_states": 30_000},
        "evaluation": read("config")["evaluation"] | {"slots": 320, "warmup": 10},
    }
    brief = {"config": config, "agent/matching": read("agent/matching") | {"episodes": 2}}
    shortcut(defaults, "_read", lambda name: brief.get(name) or read(name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem in TUTORIALS], ids=lambda page: page.stem
)
def test_the_commands_and_code_run(page, monkeypatch, brief_defaults):
    # A notebook or a script finds the page's files by itself.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    assert run_page(page, ROOT) > 1


def test_no_two_pages_write_to_the_same_place():
    """A reader follows them in one folder, and a run folder that is taken is refused."""
    written = {page.stem: written_by(page) for page in PAGES}
    assert {"outputs/heat", "heat.py"} <= written["extensions"]
    assert {"outputs/from_python", "scenario.json", "costs.png"} <= written["python"]
    shared = {(one, other): written[one] & written[other] for one, other in combinations(written, 2)}
    assert {pages: names for pages, names in shared.items() if names} == {}


def test_the_readmes_installation_is_not_run():
    lines = commands(blocks(ROOT / "README.md", "bash")[0])
    assert any("--index-url" in words for words in lines)
    assert not any(run_line(words, ROOT) for words in lines)


def test_the_readme_installs_the_torch_that_is_tested():
    [pinned] = re.findall(r"torch==\S+", (ROOT / "constraints.txt").read_text())
    assert f"pip install {pinned} " in (ROOT / "README.md").read_text()


@pytest.mark.slow
def test_the_notebook_runs(brief_defaults):
    cells = json.loads((ROOT / "examples" / "tour.ipynb").read_text())["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            assert cell["outputs"] == []
            exec("".join(cell["source"]), names)
    cost = {name: names["comparison"][name]["average_cost"] for name in ("agent", "greedy_covariance")}
    assert names["analysis"]["floor"] < cost["agent"] < cost["greedy_covariance"]


def test_the_table_of_baselines_says_which_all_includes():
    section = (ROOT / "docs" / "your-algorithm.md").read_text().partition("## The baselines")[2]
    rows = re.findall(r"^\| (`\w+`.*?) \|.*\| (.*) \|$", section.partition("\n## ")[0], re.MULTILINE)
    included = {name: not when.startswith("no") for names, when in rows for name in re.findall(r"\w+", names)}
    of_all = defaults.preset("baseline", "all")
    assert included == {name: name in of_all for name in set(defaults.choices("baseline")) - {"all", "none"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "block", "shown"),
    [pytest.param(page, *pair, id=page.stem) for page in PAGES for pair in shown_outputs(page)],
)
def test_a_command_prints_what_the_page_shows(page, block, shown, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    save_files_of(page)
    for words in commands(block):
        main(words[1:])
    printed = capsys.readouterr()
    # Training a DQN magnifies rounding, which differs between machines. docs/results.md says by how much.
    assert stale_lines(shown, printed.err + printed.out, spread=0.03 if "agent=dqn" in block else 0) == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("15.9998", "16.0098"),
        ("4.596", "4.606"),
        ("1.14%", "1.21%"),
        ("11.404", "11.406"),
        ("2 of", "3 of"),
        ("400,000", "200,000"),
        ("∞", "176393"),
        ("+0.1397", "-0.1397"),
    ],
)
def test_a_stale_figure_would_be_noticed(right, wrong):
    shown = (
        "never calls 2 of the 6 sensors in 400,000 slots\nagent  15.9998 ± 0.0071  4.596  1.14%\n"
        "index  16.1395 ± 0.0076  +0.1397 ± 0.0028\nrandom  ∞\nThe floor is 11.404."
    )
    elsewhere = shown.replace("15.9998", "16.0031").replace("1.14%", "1.16%")
    assert stale_lines(shown, elsewhere) == []
    assert len(stale_lines(shown, shown.replace(right, wrong))) == 1


@pytest.mark.slow
def test_the_tutorials_agent_costs_as_much_as_the_optimum():
    page = ROOT / "docs" / "tutorial.md"
    [train], [evaluate], *_ = map(commands, blocks(page, "bash"))
    main(train[1:])
    main([*evaluate[1:], "hydra.run.dir=again"])
    stated = float(re.search(r"The agent and the optimum both cost ([\d.]+\d)", page.read_text())[1])
    found = costs(Path("again"))
    assert [found["agent"], found["optimal"]] == pytest.approx([stated, stated], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("number", [f"{number:02}" for number in range(1, 11)])
def test_the_baselines_in_the_results_for_table_1(number):
    """The columns of the DQN would take hours."""
    row = re.search(rf"^\| {number} \|(.*)", (ROOT / "docs" / "results.md").read_text(), re.MULTILINE)[1]
    names = ["random", "round_robin", "greedy_holding_time", "greedy_covariance"]
    results = sensched.compare(f"set_{number}", {}, baselines=names)
    for name, cell in zip(names, row.split("|")):
        assert results[name]["diverges"] == ("∞" in cell)
        if "∞" not in cell:
            assert results[name]["average_cost"] == pytest.approx(float(cell.strip("† ")), abs=0.01)


def test_the_page_on_data_shows_how_a_log_is_accounted_for(capsys):
    [shown] = blocks(ROOT / "docs" / "your-data.md", "text")
    sensched.read_log(ROOT / "tests" / "more_inputs" / "counter_spike.csv")
    assert shown in capsys.readouterr().err


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"\s]+)', page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        # An anchor in conf/ is one of the site's, and `make docs` checks it.
        assert target.exists() and (target.suffix != ".md" or anchor in anchors(target)), link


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
    assert citation["version"] == sensched.__version__
    assert citation["references"][0]["authors"][0]["family-names"] == "Leong"
    assert citation["references"][0]["doi"] in (ROOT / "README.md").read_text()
