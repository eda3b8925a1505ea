"""The manual is true: its commands run, and its links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import sys

import pytest
import yaml
from helpers import ROOT
from manual import run_page

import sensched
from sensched.settings import defaults

PACKAGE = ROOT / "src" / "sensched"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = [
    "README",
    "tutorial",
    "tuning",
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
def test_the_commands_and_code_run(page, monkeypatch, rough):
    monkeypatch.setattr(sys, "path", list(sys.path))
    # The code on a page takes the defaults, which spend most of their time on being exact.
    config = defaults._read("config")
    monkeypatch.setitem(config["optimum"], "max_states", 30_000)
    monkeypatch.setitem(config, "evaluation", config["evaluation"] | {"slots": 320, "warmup": 10})
    monkeypatch.setitem(defaults._read("agent/matching"), "episodes", 2)
    assert run_page(page, ROOT) > 1


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"\s]+)', page.read_text()):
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
    assert citation["version"] == sensched.__version__
    assert citation["references"][0]["authors"][0]["family-names"] == "Leong"
