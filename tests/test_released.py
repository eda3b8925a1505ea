"""Programs that were written against a release keep working. Its source and docs come from git.

The first two releases promised all their names. The third promised its public interface.
"""

import ast
import importlib
import io
import os
import pkgutil
import re
import runpy
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT
from manual import blocks, run_page
from released.interface import definitions, faults

from sensched import load_scenario
from sensched.commands.cli import main
from sensched.compat.imports import PACKAGE, RELEASED
from sensched.settings import defaults

# An old constant is the live one, so that setting it still has an effect. These have other values on purpose.
CHANGED_CONSTANTS = {
    *("SCENARIO_FORMAT", "SCHEDULER_FORMAT", "STATE_FORMAT", "CHECKPOINT_FORMAT", "RUN_FORMAT"),
    *("TIME_NAMES", "COUNTER_NAMES", "SENDER_NAMES"),  # The readers know more words.
    *("MAX_TERMS", "SWEEPS_PER_ITERATION"),  # The solvers make more effort.
    *("LABEL_POINTS", "TIMELINE_SLOTS", "PAGE"),  # Reports look different.
    "LANES",  # The optimum works on blocks of another size, with the same results.
}


def checkout(commit, folder):
    parts = ["README.md", "docs", "examples", "scripts", "tests", "src", "conf"]
    archive = subprocess.run(["git", "archive", commit, *parts], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout does not hold commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return checkout("13646e8", tmp_path_factory.mktemp("first"))


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return checkout("9e2bdc1", tmp_path_factory.mktemp("second"))


@pytest.fixture(scope="module")
def third(tmp_path_factory):
    return checkout("a3bc970", tmp_path_factory.mktemp("third"))


def printed_by(code, release):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(release / "scripts"), *sys.path])}
    return subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    ).stdout


def find(name):
    """The object with this dotted name, reached as `from module import name` would."""
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def shortfalls(released):
    """What is wrong today with each of these definitions, by dotted name."""
    found = {}
    for name, node in released.items():
        if name.rpartition(".")[2] not in CHANGED_CONSTANTS:
            try:
                found |= faults(name, node, find(name))
            except (ImportError, AttributeError) as error:
                found[name] = f"cannot be found: {error}"
    return found


def require_none(found):
    assert not found, "".join(f"\n{name} {fault}" for name, fault in found.items())


def test_every_released_name_can_be_found():
    """After a move or a renaming, this says what compat/table.py lacks."""
    lost = {}
    for module, names in RELEASED.items():
        for name in names:
            try:
                find(f"{module}.{name}")
            except (ImportError, AttributeError) as error:
                is_live = "__file__" in vars(sys.modules.get(module, object))
                hint = " Does the module end with compat.keep_old_names(__name__)?" * is_live
                lost[f"{module}.{name}"] = f"is lost: {error}.{hint}"
    assert len(RELEASED) > 150
    require_none(lost)


def test_every_released_module_is_an_attribute_of_its_package():
    """A program may say `sensched.model.age` after a mere `import sensched`."""
    former = [module for module in RELEASED if "__file__" not in vars(importlib.import_module(module))]
    packages = {module.rpartition(".")[0] for module in former}
    assert [package for package in packages if not hasattr(sys.modules[package], "__getattr__")] == []


def test_no_live_name_hides_the_adapter_that_was_written_for_it():
    adapters = {
        f"sensched.compat.{file.stem}.{node.name}": node.name
        for file in PACKAGE.glob("compat/old_*.py")
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    hidden = []
    for adapter, name in adapters.items():
        given = [find(f"{module}.{name}") for module, names in RELEASED.items() if name in names]
        if given and find(adapter) not in given:
            hidden.append(adapter)
    assert hidden == []


@pytest.mark.parametrize("release", ["first", "second"])
def test_old_calls_bind_and_old_constants_and_members_are_there(release, request, monkeypatch):
    # The suite changes constants to save time.
    monkeypatch.undo()
    released = definitions(request.getfixturevalue(release))
    assert len(released) > 300
    found = shortfalls(released)
    # It takes `findings` both by position and by name, but calls the position `found`.
    found.pop("sensched.tasks.analyzing.Analysis", None)
    require_none(found)


def test_the_third_releases_public_interface(third):
    defined = definitions(third)
    public = {
        f"sensched.{alias.name}": defined.get(f"{node.module}.{alias.name}")
        for node in ast.parse((third / "src" / "sensched" / "__init__.py").read_text()).body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name not in ("compat", "VERSION")
    }
    files = [
        third / "README.md",
        *third.glob("docs/*.md"),
        *third.glob("examples/*.py"),
        *third.glob("conf/**/*.yaml"),
    ]
    text = "\n".join(file.read_text() for file in files)
    used = set(re.findall(r"(?<![\w/])sensched(?:\.\w+)+", text)) - {"sensched.NAME"}
    for module, names in re.findall(r"from (sensched\S*) import ([\w, ]+)", text):
        used |= {f"{module}.{name}" for name in names.split(", ")}
    for name in used:
        pkgutil.resolve_name(name)
    public |= {name: defined[name] for name in used & defined.keys()}
    assert len(public) > 45 and None not in public.values()
    require_none(shortfalls(public))


@pytest.mark.parametrize(
    ("old", "today"),
    [
        ("def f(a, b): ...", lambda b, a: 0),
        ("def f(a): ...", lambda a, b: 0),
        ("def f(a, b=1): ...", lambda a, b: 0),
        ("def f(a, b=1): ...", lambda a, *, b=1: 0),
        ("def f(*, a=1): ...", lambda *, b=1: 0),
        ("def f(**a): ...", lambda: 0),
        ("class A:\n def f(self): ...", type("A", (), {})),
        ("class A:\n def f(self): ...", type("A", (), {"f": lambda self, a: 0})),
        ("class A:\n def __init__(self): self.a = 1", type("A", (), {})),
        ("class A(NamedTuple):\n a: int", type("A", (), {"a": 1})),
        ("2 ** 3", 9),
    ],
)
def test_a_break_is_noticed(old, today):
    [node] = ast.parse(old).body
    assert dict(faults("name", getattr(node, "value", node), today))


@pytest.mark.slow
def test_the_first_releases_docs_and_example(first, rough):
    page = first / "docs" / "own-data.md"
    Path("plants.yaml").write_text(blocks(page, "yaml")[0])
    Path("log.csv").write_text(blocks(page, "csv")[0])
    Path("my_policy.py").write_text(blocks(first / "docs" / "configuration.md", "python")[0])
    pages = [first / "docs" / f"{name}.md" for name in ("own-data", "agents", "configuration", "model")]
    assert [run_page(page, first) for page in pages] == [3, 1, 7, 1]


@pytest.mark.slow
def test_the_first_releases_scripts(first):
    code = (
        "import argparse, benchmark_quality, benchmark_sb3, benchmark_speed as speed, sensched;"
        "print(speed.slot_seconds(speed.drawn(4, 2))[1]);"
        "brief = argparse.Namespace(seeds=1, set=['episodes=1']);"
        "benchmark_quality.gaps('tiny', sensched.load_scenario('tiny_2x1'), 7.9464, 32_000, brief);"
        "benchmark_sb3.PaperDQN(0).go_on(2)"
    )
    assert abs(float(re.search(r"agent (\S+)%", printed_by(code, first))[1])) < 2


@pytest.mark.slow_but_first
@pytest.mark.slow
@pytest.mark.parametrize("page", ["your-algorithm", "python"])
def test_the_second_releases_docs(page, second, monkeypatch, rough):
    """These are the pages that import from inside the package."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert run_page(second / "docs" / f"{page}.md", second) > 2


@pytest.mark.slow
def test_the_second_releases_scripts_and_examples(second):
    lines = [
        line
        for script in [*second.glob("scripts/*.py"), *second.glob("examples/*.py")]
        for line in script.read_text().splitlines()
        if re.match(r"\s*from sensched\S* import [^(]", line)
    ]
    assert len(lines) > 20
    exec("\n".join(line.strip() for line in lines), {})
    code = (
        "import benchmarking, sensched; scenario = sensched.load_scenario('tiny_2x1');"
        "policy, _ = benchmarking.train(scenario, 0, 'episodes=1');"
        "print(sensched.evaluate(scenario, policy, sensched.Plan(32_000)).mean)"
    )
    assert float(printed_by(code, second)) == pytest.approx(7.9464, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "../README",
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
    ],
)
def test_the_third_releases_docs(page, third, monkeypatch, rough):
    monkeypatch.setattr(sys, "path", list(sys.path))
    config = defaults._read("config")
    monkeypatch.setitem(config["optimum"], "max_states", 30_000)
    monkeypatch.setitem(config, "evaluation", config["evaluation"] | {"slots": 320, "warmup": 10})
    monkeypatch.setitem(defaults._read("agent/matching"), "episodes", 2)
    assert run_page(third / "docs" / f"{page}.md", third) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "tabular_q",
        "actor_critic",
        "prioritised_replay",
        "train_and_compare 1",
        "own_parts 1",
        "ppo 2048 tiny_3x2",
    ],
)
def test_the_third_releases_examples(command, third, monkeypatch):
    """Its docs run the others."""
    example, *arguments = command.split()
    monkeypatch.setattr(sys, "argv", [example, *arguments])
    runpy.run_path(str(third / "examples" / f"{example}.py"), run_name="__main__")


@pytest.mark.filterwarnings("ignore")
def test_the_released_module_in_a_trainer_of_ones_own():
    from lightning.pytorch import Trainer
    from lightning.pytorch.callbacks import LambdaCallback
    from sensched.learning.training import build
    from sensched.recipe import preset

    def fitted(episodes, checkpoint=None):
        module = build(load_scenario("tiny_2x1"), preset("agent", "dqn_small") | {"episode_slots": 8}, 0)
        module.validate = lambda: 5.0
        closing = LambdaCallback(on_train_epoch_end=lambda *_: module.close_episode())
        trainer = Trainer(max_epochs=episodes, callbacks=[closing], logger=False, num_sanity_val_steps=0)
        trainer.fit(module, ckpt_path=checkpoint)
        trainer.save_checkpoint("last.ckpt")
        return module

    unbroken = fitted(2)
    fitted(1)
    resumed = fitted(2, "last.ckpt")
    assert [row["loss"] for row in resumed.history] == [row["loss"] for row in unbroken.history]
    assert resumed.validation == [{"episode": episode, "average_cost": 5.0} for episode in (1, 2)]


def test_a_copy_of_the_third_releases_settings(third):
    main(["evaluate", "--config-path", str(third / "conf"), "evaluation.slots=320", "hydra.run.dir=run"])
    assert Path("run/results.json").exists()
