"""The command works wherever it is started: in a pool, in a thread, at a Tab, and on Python 3.14."""

import argparse
import importlib
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sensched.commands.cli import COMMANDS, main
from sensched.tasks.spare_core import has_spare_core

BAD_INPUT = ["analyze", "system.sensors=0"]
forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def in_a_pool(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(timeout=60)


@forks
def test_a_worker_of_a_pool_starts_no_process_of_its_own(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    assert has_spare_core()
    assert not in_a_pool(has_spare_core)


@forks
def test_a_pool_hands_a_refusal_back():
    with pytest.raises(SystemExit, match=r"system\.sensors must be"):
        in_a_pool(main, BAD_INPUT)


def test_a_command_runs_in_another_thread_and_leaves_the_programs_arguments_alone():
    before = list(sys.argv)
    with ThreadPoolExecutor(1) as pool, pytest.raises(SystemExit, match=r"system\.sensors must be"):
        pool.submit(main, BAD_INPUT).result()
    assert sys.argv == before


def test_ctrl_c_waits_until_a_commands_libraries_are_loaded(monkeypatch):
    import_module = importlib.import_module
    loaded = []

    def interrupted_import(name, package=None):
        if name == "sensched.commands.analyze":
            signal.raise_signal(signal.SIGINT)
            loaded.append(name)
        return import_module(name, package)

    monkeypatch.setattr(importlib, "import_module", interrupted_import)
    with pytest.raises(SystemExit, match="130"):
        main(BAD_INPUT)
    assert loaded


def completions(line, monkeypatch, capsys, after_cursor=""):
    monkeypatch.setenv("COMP_LINE", line + after_cursor)
    monkeypatch.setenv("COMP_POINT", str(len(line)))
    main(["-sc", "query=bash"])
    printed = capsys.readouterr()
    assert printed.err == ""
    return printed.out.split()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("sensched ", list(COMMANDS)),
        ("sensched train radio.b", ["radio.budget="]),
        ("sensched analyze -m seed=0,1 channel=fad", ["channel=fading", "channel=fading_harsh"]),
        ("sensched train --mul channel=markov channel.tr", ["channel.transition."]),
        ("sensched train seed=( radio.b", []),
    ],
)
def test_tab_offers_commands_and_settings(line, expected, monkeypatch, capsys):
    assert completions(line, monkeypatch, capsys) == expected


def test_tab_completes_the_word_at_the_cursor(monkeypatch, capsys):
    assert completions("sensched train radio.b", monkeypatch, capsys, " seed=1") == ["radio.budget="]


@pytest.mark.skipif(shutil.which("bash") is None, reason="needs bash")
def test_the_installed_completion_works_in_bash(capsys):
    main(["train", "-sc", "install=bash"])
    program = Path("sensched").absolute()
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m sensched "$@"\n')
    program.chmod(0o755)
    press_tab = """
        COMP_LINE="sensched train radio.b" COMP_POINT=22 COMP_CWORD=2 hydra_bash_completion
        echo "${COMPREPLY[@]}"
        complete -p
    """
    environment = os.environ | {"PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}"}
    script = capsys.readouterr().out + press_tab
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    [offered, rule] = done.stdout.splitlines()
    assert offered == "radio.budget="
    assert rule.endswith(" sensched")


@pytest.fixture
def argparse_of_python_3_14(monkeypatch):
    """It looks into each help text as soon as the argument is added."""
    add_argument = argparse.ArgumentParser.add_argument

    def check_help(parser, action):
        if action.help and "%" in action.help:
            parser._get_formatter()._expand_help(action)

    def add_checked_argument(parser, *names, **options):
        action = add_argument(parser, *names, **options)
        parser._check_help(action)
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_checked_argument)
    return check_help


def test_hydras_help_passes_the_check_of_python_3_14(argparse_of_python_3_14, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["train", "--hydra-help"])
    assert "sensched train -sc install=bash" in capsys.readouterr().out
    assert completions("sensched train radio.b", monkeypatch, capsys) == ["radio.budget="]
    assert argparse.ArgumentParser._check_help is argparse_of_python_3_14
