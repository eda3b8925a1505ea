"""Runs the commands and code of a page of the docs, and checks the output that it shows."""

import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

from helpers import BRIEF

from sensched.commands.cli import main

SMALL = ["optimum.max_states=30000"]
SHORTER = {
    "train": [*BRIEF, *SMALL],
    "evaluate": [*BRIEF[2:], *SMALL],
    "analyze": SMALL,
    "triggers": ["triggers.estimator.episodes=2"],
    "report": [],
}
# One job of each long sweep.
NARROWER = {
    "table1": ["system.name=set_01", "agent=dqn_plain", "hydra.sweep.dir=outputs/table1"],
    "published": ["system.name=three_loops"],
    "ablation": ["seed=0"],
    "tune": ["hydra.sweeper.n_trials=2", "hydra.sweep.dir=outputs/tune"],
}
FENCE = re.compile(r"^```(\w+)(?: title=\"(\S+)\")?\n(.*?)^```", re.DOTALL | re.MULTILINE)
# How a command or a call names a folder or a file that it writes.
WRITES = re.compile(
    r'(?:hydra\.(?:run|sweep)\.dir=|(?:folder=|path=|\.plot\(|\.save\w*\((?:\w+, )?)")([\w./-]+)'
)
FIGURE = re.compile(r"(?<![\w.=,])(\d+(?:\.\d+)?(?:e[+-]\d+)?%?)(?!\w|[.,]\d)")


def blocks(page, language):
    return [text for kind, _, text in FENCE.findall(page.read_text()) if kind == language]


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]


def written_by(page):
    """The folders and files that a reader of the page makes under a name that the page gives."""
    found = FENCE.findall(page.read_text())
    saved = {title for _, title, _ in found if title}
    return saved | {name for kind, _, text in found if kind != "text" for name in WRITES.findall(text)}


def run_page(page, root):
    """Returns how many commands and blocks of code ran. A block with a title is saved under that name.

    The commands' training and scoring are cut short, because some would take hours.
    """
    count, names = 0, {}
    for kind, title, text in FENCE.findall(page.read_text()):
        if title:
            save_block(title, text)
        elif kind == "python":
            exec(text, names)
            count += 1
        elif kind == "bash":
            count += sum(run_line(words, root) for words in commands(text))
    return count


def save_block(title, text):
    Path(title).parent.mkdir(parents=True, exist_ok=True)
    Path(title).write_text(text)


def save_files_of(page):
    """Write the blocks that have a title, as a reader would."""
    for _, title, text in FENCE.findall(page.read_text()):
        if title:
            save_block(title, text)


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


def shown_outputs(page):
    """Each block of commands or code that is directly followed by its output, with that output."""
    text = page.read_text()
    return [
        (block[3], output[3])
        for block, output in pairwise(FENCE.finditer(text))
        if output[1] == "text" and not text[block.end() : output.start()].strip()
    ]


def stale_lines(shown, printed, spread=0.0):
    """The lines of `shown` whose words are not in `printed`, or whose figures differ there.

    A decimal may differ by the share `spread`, and by one in its last digit. In a row with an interval,
    each figure may differ by its half-width.
    """
    printed = " ".join(printed.split())
    return [line for line in shown.splitlines() if not _is_printed(" ".join(line.split()), printed, spread)]


def _is_printed(line, printed, spread):
    parts = FIGURE.split(line)
    found = re.search(FIGURE.pattern.join(map(re.escape, parts[::2])), printed)
    if not found:
        return False
    interval = re.search(r"([\d.]+) ± ([\d.]+)", line)
    cost, half_width = map(float, interval.groups()) if interval else (1.0, 0.0)
    for shown, figure in zip(parts[1::2], found.groups()):
        value, decimals = float(shown.rstrip("%")), shown.rstrip("%").partition(".")[2]
        # A percentage is the cost's gap to a bound.
        allowed = half_width * (100 + value) / cost if shown.endswith("%") else half_width
        allowed += spread * value + 1.001 * 10 ** -len(decimals) if decimals else 0
        if abs(float(figure.rstrip("%")) - value) > allowed:
            return False
    return True
