"""Programs that were written against the release keep working. Its docs and scripts come from git."""

import importlib
import io
import os
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT
from manual import blocks, run_page

RELEASE = "13646e8"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    parts = ["README.md", "docs", "examples", "scripts", "tests/reference.json"]
    archive = subprocess.run(["git", "archive", RELEASE, *parts], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout does not hold commit {RELEASE}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def test_every_released_name_is_still_in_its_module():
    lines = [
        line.split(": ") for line in (ROOT / "tests" / "released" / "names.txt").read_text().splitlines()
    ]
    names = [(module, name) for module, names in lines for name in names.split()]
    assert len(names) > 300
    assert [pair for pair in names if not hasattr(importlib.import_module(pair[0]), pair[1])] == []


def test_its_docs_and_its_example(released):
    page = released / "docs" / "own-data.md"
    Path("plants.yaml").write_text(blocks(page, "yaml")[0])
    Path("log.csv").write_text(blocks(page, "csv")[0])
    Path("my_policy.py").write_text(blocks(released / "docs" / "configuration.md", "python")[0])
    pages = [released / "docs" / f"{name}.md" for name in ("own-data", "agents", "configuration", "model")]
    assert [run_page(page, released) for page in pages] == [3, 1, 7, 1]


def test_its_scripts(released):
    code = (
        "import argparse, benchmark_quality, benchmark_sb3, benchmark_speed as speed, sensched;"
        "print(speed.slot_seconds(speed.drawn(4, 2))[1]);"
        "brief = argparse.Namespace(seeds=1, set=['episodes=1']);"
        "benchmark_quality.gaps('tiny', sensched.load_scenario('tiny_2x1'), 7.9464, 32_000, brief);"
        "benchmark_sb3.PaperDQN(0).go_on(2)"
    )
    env = os.environ | {"PYTHONPATH": str(released / "scripts")}
    printed = subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    ).stdout
    assert abs(float(re.search(r"agent (\S+)%", printed)[1])) < 2
