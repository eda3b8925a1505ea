"""The doors to compat/: today's programs pass none of them, and old programs get through."""

import pickle
import subprocess
import sys
from importlib import import_module
from unittest import mock

import pytest
from helpers import BRIEF

import sensched
from sensched.compat import imports
from sensched.targets import imported

TODAYS_PROGRAM = f"""
import inspect, sys
import sensched
from sensched.commands.cli import main

def report():
    modules = {{name: module for name, module in sys.modules.items() if name.startswith("sensched")}}
    print("loaded:", [name for name in modules if name.startswith("sensched.compat.")])
    # Apart from the doors, code of compat/ gets into a live class or module only by being patched in.
    owners = [one for module in modules.values() for one in vars(module).values() if inspect.isclass(one)]
    members = [(owner, name, one) for owner in owners for name, one in vars(owner).items()]
    print("patched:", [
        (owner, name)
        for owner, name, one in members
        if inspect.isfunction(one) and "compat" in one.__globals__["__name__"]
        and not owner.__module__.startswith("sensched.compat")
    ] + [
        name
        for name, module in modules.items()
        if "__getattr__" in vars(module) and "keep_old_names(__name__)" not in inspect.getsource(module)
    ])

report()
main(["train", "scenario=tiny_2x1", "hydra.run.dir=run", *{BRIEF}])
sensched.load_run("run")
report()
for module in ("analysis", "commands", "module", "readers", "report", "scheduling", "scoring", "training"):
    __import__("sensched.compat.old_" + module)
report()
"""


@pytest.mark.slow
def test_todays_program_loads_nothing_old_and_no_adapter_patches_anything():
    run = subprocess.run([sys.executable, "-c", TODAYS_PROGRAM], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    lines = run.stdout.splitlines()
    assert [line for line in lines if line.startswith("loaded:")][:2] == ["loaded: []"] * 2
    assert [line for line in lines if line.startswith("patched:")] == ["patched: []"] * 3


def test_an_old_path_gives_the_live_class_to_a_program_a_pickle_and_a_config():
    assert sensched.model.radio.Radio is sensched.Radio
    assert pickle.loads(b"csensched.model.radio\nRadio\n.") is sensched.Radio
    assert imported("target", "sensched.channels.links.Links") is sensched.Links


def test_a_name_that_an_old_module_only_imported():
    from sensched.model.scenario import InputError

    assert InputError is sensched.InputError


def test_a_name_that_was_never_released_stays_an_error():
    with pytest.raises(ImportError):
        import_module("sensched.model.nothing")
    with pytest.raises(ImportError):
        from sensched.model.age import Loopy  # noqa: F401
    assert not hasattr(sensched, "CostTable")


def test_patching_an_old_constant_patches_the_live_one_for_a_while():
    live = import_module(sensched.Scenario.__module__)
    usual = live.MAX_SENSORS
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sensched.model.scenario.MAX_SENSORS", 1)
        with mock.patch("sensched.model.scenario.MAX_SENSORS", 2):
            assert live.MAX_SENSORS == 2
        assert live.MAX_SENSORS == 1
    assert usual == live.MAX_SENSORS


@pytest.mark.parametrize(("homes", "where"), [([], "no module"), (["a", "b"], "a and b")])
def test_a_lost_or_ambiguous_name_is_named_and_not_guessed(homes, where, monkeypatch):
    monkeypatch.setattr(imports, "_defined", lambda: {home: {"Loop"} for home in homes})
    with pytest.raises(AttributeError, match=f"model.control.Loop: Loop is defined in {where}"):
        imports.look_up("sensched.model.control", "Loop")


def test_an_analysis_is_built_from_plain_data():
    analysis = sensched.analyze("tiny_2x1")
    for built in (sensched.Analysis(analysis.findings), sensched.Analysis(findings=analysis.findings)):
        assert built.findings is analysis.findings
        assert pickle.loads(pickle.dumps(built)).tables() == analysis.tables()
