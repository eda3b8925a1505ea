"""Runs the commands that take Hydra's settings, and completes those in a shell."""

import argparse
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from typing import Any, NoReturn

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from sensched.commands.arguments import (
    SWEEP_FLAGS,
    Arguments,
    NotASetting,
    first_job,
    hydra_arguments,
    parse_arguments,
)
from sensched.commands.help import help_text
from sensched.commands.hydra_errors import explained, how_to_write
from sensched.commands.jobs import run_job
from sensched.commands.searches import database_errors_as_os_errors
from sensched.heavy_imports import heavy_import
from sensched.report.terminal import say
from sensched.settings.defaults import config_folder


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds the program as Ctrl-C does."""


def run(command: str, words: list[str]) -> None:
    """Run `command` with the `words` that follow it on the command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    _keep_ray_private(words)
    try:
        arguments = parse_arguments(command, words)
    except NotASetting as slip:
        if not {"-h", "--help"} & set(words):
            raise SystemExit(f"error: {how_to_write(slip, command)}") from None
        arguments = Arguments([], ["--help"])
    try:
        if arguments.has("-h", "--help"):
            say(help_text(command, arguments))
            raise SystemExit(0)
        with _unwinding_on_sigterm(), database_errors_as_os_errors():
            _run_jobs(command, arguments)
    except (HydraException, OmegaConfBaseException) as error:
        raise SystemExit(f"error: {explained(error, command, arguments)}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt as interruption:
        _exit_interrupted(interruption)


def _run_jobs(command: str, arguments: Arguments) -> None:
    program = f"sensched {command}"
    try:
        _run_hydra(program, hydra_arguments(command, arguments), command)
    except HydraException:
        if not arguments.has(*SWEEP_FLAGS, "-r", "--run"):
            # If any setting is wrong, Hydra misses that a search implies -m, and asks for that instead.
            # Showing the settings of one job raises the real error.
            with redirect_stdout(io.StringIO()):
                _run_hydra(program, [*first_job(arguments.overrides), *arguments.flags, "--cfg", "job"])
        raise


def complete(arguments: list[str], commands: Collection[str]) -> None:
    """Hydra installs completion, and completes the settings. It knows nothing of our commands.

    `sensched -sc install=bash` prints a script for the shell. At each Tab, that script runs
    `sensched -sc query=bash`, with the typed line in the environment, and offers the words that it prints.
    """
    request = [argument for argument in arguments if argument not in commands]
    if not any(argument.startswith("query=") for argument in request):
        try:
            _run_hydra("sensched", request)
        except ValueError as error:
            raise SystemExit(f"error: {error}") from None
        return
    words = _words_before_cursor()[2:]
    if not words:
        print("\n".join(commands))
        return
    # Hydra would print its usage for a flag that is half typed.
    settings = [word for word in words if word in SWEEP_FLAGS or not word.startswith("-")]
    os.environ["COMP_LINE"] = f"sensched {' '.join(settings)}"
    # A line that is still being typed may well be wrong, and a message would land in the middle of it.
    with suppress(Exception):
        _run_hydra("sensched", request)


def _words_before_cursor() -> list[str]:
    """The last is the one that is being typed, and may be empty."""
    line = os.environ.get("COMP_LINE", "")
    line = line[: int(os.environ.get("COMP_POINT") or len(line))]
    return [*line.split(), ""] if line.endswith(" ") else line.split()


def _run_hydra(program: str, arguments: list[str], command: str = "") -> None:
    """Hydra reads `sys.argv`, and runs `command` once for each job, if the arguments ask for any."""
    # Without this, Hydra would print its own account of errors and exit.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    with_config = hydra.main(str(config_folder()), "config", version_base="1.3")
    own_arguments = sys.argv
    sys.argv = [program, *arguments]
    try:
        with _lazy_help_allowed():
            with_config(partial(_job, command))()
    finally:
        sys.argv = own_arguments


def _job(command: str, config: DictConfig) -> float | None:
    with heavy_import():
        module = importlib.import_module(f"sensched.commands.{command}")
    return run_job(getattr(module, command), config)


@contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14 on, argparse checks each help text. It refuses one of Hydra's, which is no string."""
    parser_class: Any = argparse.ArgumentParser
    check = getattr(parser_class, "_check_help", None)
    if check is None:
        yield
        return

    def check_strings_only(parser: argparse.ArgumentParser, action: argparse.Action) -> None:
        if isinstance(action.help, str):
            check(parser, action)

    parser_class._check_help = check_strings_only
    try:
        yield
    finally:
        parser_class._check_help = check


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    # Only the main thread may set a handler. None stands for one that Python could not put back.
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is None:
        yield
        return

    def terminate(*_: Any) -> None:
        raise _Terminated

    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _exit_interrupted(interruption: KeyboardInterrupt) -> NoReturn:
    """A job that can be resumed has said how, in a note."""
    hints = getattr(interruption, "__notes__", ["repeat the command to resume a sweep, or to start again"])
    print(f"interrupted; {hints[0]}", file=sys.stderr, flush=True)
    number = signal.SIGTERM if isinstance(interruption, _Terminated) else signal.SIGINT
    raise SystemExit(128 + number) from None


def _keep_ray_private(arguments: list[str]) -> None:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    joins_cluster = "RAY_ADDRESS" in os.environ or any("ray.init.address=" in item for item in arguments)
    if not joins_cluster:
        # Despite its name, this is what keeps a local Ray on loopback, on Linux too.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
