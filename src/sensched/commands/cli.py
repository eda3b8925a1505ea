"""The `sensched` command. It loads Hydra only for the commands that take its settings."""

import sys

from sensched import compat
from sensched.checks import nearest
from sensched.gc_tuning import collect_rarely
from sensched.settings.defaults import config_folder as config_folder
from sensched.version import VERSION

HELP_FLAGS = ("-h", "--help")
VERSION_FLAGS = {"-V", "--version"}
COMPLETION_FLAGS = {"-sc", "--shell-completion"}
# What the commands import beyond a gateway's small install.
FULL_INSTALL = {"filelock", "hydra", "lightning", "matplotlib", "numba", "omegaconf", "rich", "torch"}
# Each is the function of its name in the module of its name. All but `serve` have an entry in help.py.
COMMANDS = {
    "train": "learn a scheduler, and compare it with fixed rules",
    "evaluate": "score a saved scheduler, or the fixed rules alone",
    "analyze": "stability, lower bounds and link statistics, without training",
    "triggers": "choose when sensors report on change, from a file of readings",
    "report": "tables, figures and a page for a run or a sweep",
    "serve": "publish live estimates of the sensors on an MQTT broker",
}
PURPOSE = """\
sensched decides which wireless sensors send in each time slot, when there are
too few channels for all and packets get lost. It learns a scheduler that keeps
the estimation error low, and compares it with fixed rules.

To see it work on an example, run: sensched train"""
USAGE = "\n".join(
    [
        "usage: sensched COMMAND [DIR] [-m] [SETTING=VALUE ...]",
        "",
        *(f"  {name:10}{purpose}" for name, purpose in COMMANDS.items()),
        "",
        "-m sweeps over comma-separated values. --version prints the version.",
        "`sensched COMMAND --help` gives examples, and lists the settings.",
    ]
)


class _Failed(SystemExit, Exception):
    """Ends the program with a message.

    It is an Exception too, because a `multiprocessing.Pool` hands only those back to the caller. On a plain
    SystemExit its worker would die, and the caller would wait for ever.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command.

    Args:
        arguments: the words after `sensched`, such as `["train", "seed=1"]`. None takes the program's own.

    Raises:
        SystemExit: with a message for bad input, or with the shell's usual code after a signal.
    """
    if arguments is None:
        arguments = sys.argv[1:]
        collect_rarely()
    try:
        _dispatch(arguments)
    except SystemExit as stop:
        if isinstance(stop.code, str):
            raise _Failed(stop.code) from None
        raise
    except ModuleNotFoundError as error:
        if error.name not in FULL_INSTALL:
            raise
        raise _Failed(
            f"error: this command needs {error.name}, which the small install lacks: "
            "run `pip install .` in a clone of sensched for the full one"
        ) from None


def _dispatch(arguments: list[str]) -> None:
    if not arguments or arguments[0] in HELP_FLAGS:
        print(f"{PURPOSE}\n\n{USAGE}")
    elif VERSION_FLAGS & set(arguments):
        print(f"sensched {VERSION}")
    elif COMPLETION_FLAGS & set(arguments):
        from sensched.commands.hydra_runner import complete

        complete(arguments, COMMANDS)
    elif arguments[0] == "serve":
        from sensched.commands.serve import serve

        serve(arguments[1:])
    elif arguments[0] in COMMANDS:
        from sensched.commands.hydra_runner import run

        run(arguments[0], arguments[1:])
    else:
        near = nearest(arguments[0], COMMANDS)
        advice = f"; did you mean {near}?" if near else ""
        raise SystemExit(f"error: there is no command {arguments[0]}{advice}\n\n{USAGE}")


compat.keep_old_names(__name__)
