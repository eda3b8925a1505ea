"""Runs the commands and code of a page of the docs, with training and scoring cut short."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from helpers import BRIEF

from sensched.commands.cli import main

SMALL = ["optimum.max_states=30000"]
SHORTER = {"train": [*BRIEF, *SMALL], "evaluate": [*BRIEF[2:], *SMALL], "analyze": SMALL, "report": []}
# One job of each long sweep.
NARROWER = {
    "table1": ["system.name=set_01", "agent=dqn_plain", "hydra.sweep.dir=outputs/table1"],
    "published": ["system.name=three_loops"],
    "ablation": ["seed=0"],
    "tune": ["hydra.sweeper.n_trials=2", "hydra.sweep.dir=outputs/tune"],
}
FENCE = re.compile(r"^```(\w+)(?: title=\"(\S+)\")?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, _, text in FENCE.findall(page.read_text()) if kind == language]


def run_page(page, root):
    """Returns how many commands and blocks of code ran. A block with a title is saved under that name."""
    count, names = 0, {}
    for kind, title, text in FENCE.findall(page.read_text()):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text)
        elif kind == "python":
            exec(text, names)
            count += 1
        elif kind == "bash":
            count += sum(
                run_line(shlex.split(line, comments=True), root)
                for line in text.replace("\\\n", "").splitlines()
            )
    return count


def run_line(words, root):
    """Installing, serving and benchmarks are left out."""
    if words[:1] == ["python"] and words[1].startswith("examples/"):
        subprocess.run([sys.executable, root / words[1], *words[2:]], check=True, capture_output=True)
        return True
    if words[:1] != ["sensched"]:
        return False
    given = {word.partition("=")[0]: word.partition("=")[2] for word in words[2:]}
    shorter = SHORTER[words[1]] + NARROWER.get(given.get("experiment"), []) * (words[1] == "train")
    shorter = [one for one in shorter if "resume" not in given or not one.startswith(("agent.", "episodes"))]
    cut = {one.partition("=")[0] for one in shorter}
    main([words[1], *(word for word in words[2:] if word.partition("=")[0] not in cut), *shorter])
    return True
