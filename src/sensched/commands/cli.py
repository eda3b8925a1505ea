"""The `sensched` command."""

import importlib
import importlib.util
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import hydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from sensched.commands.jobs import run_job
from sensched.commands.sweeps import folder_overrides
from sensched.commands.unused_settings import AGENT_PARTS
from sensched.gc_tuning import collect_rarely
from sensched.settings.defaults import config_folder

COMMANDS = {
    "train": "train an agent and compare it with the baselines",
    "evaluate": "score a saved run (run=DIR), or the baselines alone",
    "analyze": "stability, lower bounds and link statistics, without training",
    "report": "tables, figures and a page for a run or a sweep (run=DIR)",
}
USAGE = "\n".join(
    ["usage: sensched COMMAND [-m] [SETTING=VALUE ...]", ""]
    + [f"  {name:10}{purpose}" for name, purpose in COMMANDS.items()]
    + ["", "-m sweeps over comma-separated values. `sensched train --help` lists the settings."]
)


# Any key may be set in these, with or without a leading +.
OPEN_SETTINGS = ("trainer.", "callbacks.", "logger.", *(f"agent.{part}." for part in AGENT_PARTS))
PATH_SETTINGS = (".path", ".dir", ".table")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds the program as Ctrl-C does."""


def main(arguments: list[str] | None = None) -> None:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        print(USAGE)
        return
    if command not in COMMANDS:
        raise SystemExit(f"error: there is no command {command}\n\n{USAGE}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    _set_environment(rest)
    if arguments is None:
        collect_rarely()
    try:
        sys.argv = [f"sensched {command}", *_hydra_arguments(command, rest)]
        with _terminable():
            hydra.main(str(config_folder()), "config", version_base="1.3")(partial(_job, command))()
    except (HydraException, OmegaConfBaseException) as error:
        raise SystemExit(f"error: {_explained(error)}") from None
    except (NotADirectoryError, FileExistsError, PermissionError) as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt as interruption:
        [hint, *_] = getattr(
            interruption, "__notes__", ["repeat the command to resume a sweep, or to start again"]
        )
        print(f"interrupted; {hint}", file=sys.stderr, flush=True)
        raise SystemExit(
            128 + (signal.SIGTERM if isinstance(interruption, _Terminated) else signal.SIGINT)
        ) from None


@contextmanager
def _terminable() -> Iterator[None]:
    def terminate(*_: Any) -> None:
        raise _Terminated

    main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, terminate) if main_thread else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _set_environment(arguments: list[str]) -> None:
    # Without the first, Hydra would print its own account of errors and exit.
    os.environ.update(HYDRA_FULL_ERROR="1", RAY_USAGE_STATS_ENABLED="0")
    if "RAY_ADDRESS" not in os.environ and not any("ray.init.address=" in item for item in arguments):
        # Despite its name, this is what keeps a local Ray on loopback, on Linux too.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")


def _job(command: str, config: DictConfig) -> float | None:
    return run_job(getattr(importlib.import_module(f"sensched.commands.{command}"), command), config)


def _hydra_arguments(command: str, arguments: list[str]) -> list[str]:
    """Hydra wants its flags apart from the overrides; users put -m anywhere."""
    overrides = [
        item for item in arguments if not item.startswith("-") and ("=" in item or item.startswith("~"))
    ]
    for launcher in ("joblib", "ray"):
        if f"launcher={launcher}" in overrides and not _has_plugin(f"hydra_{launcher}_launcher"):
            raise SystemExit(
                f"error: launcher={launcher} needs its extra; in a clone, pip install '.[{launcher}]'"
            )
    flags = [item for item in arguments if item not in overrides]
    overrides = [_opened(_as_typed(item)) for item in overrides]
    return [f"hydra.job.name={command}", *overrides, *folder_overrides(command, overrides), *flags]


def _opened(override: str) -> str:
    key, is_set, _ = override.lstrip("+").partition("=")
    is_open = key.startswith(OPEN_SETTINGS) or key in ("agent._target_", "channel._target_")
    return f"++{override.lstrip('+')}" if is_set and is_open else override


def _as_typed(override: str) -> str:
    """Paths, patterns and ids are text. Hydra would read 2031_01_02 as a number, and refuse a bracket."""
    key, _, value = override.partition("=")
    name = key.lstrip("+")
    is_path = name in ("run", "resume") or name.endswith(PATH_SETTINGS)
    is_text = is_path or name == "channel.pattern" or name.startswith("channel.where.")
    if not is_text or value in ("", "null") or value.startswith(("'", '"')) or "${" in value:
        return override
    if (
        name != "channel.pattern"
        and value.startswith(("[", "glob(", "range(", "choice("))
        and not os.path.exists(value)
    ):
        return override
    whole = name == "channel.pattern" or name.endswith(".dir") or os.path.exists(os.path.expanduser(value))
    parts = (
        os.path.expanduser(part) if is_path else part for part in ([value] if whole else value.split(","))
    )
    return f"{key}=" + ",".join(_quoted(part) for part in parts)


def _quoted(text: str) -> str:
    """Only where it is needed, since a sweep's folder is named after its arguments."""
    plain = re.fullmatch(r"[\w./-]*", text, re.ASCII) and not re.fullmatch(
        r"[-\d_.e]*\d[-\d_.e]*|inf|nan|true|false", text, re.IGNORECASE
    )
    return text if plain else QuotedString(text, Quote.single).with_quotes()


def _has_plugin(name: str) -> bool:
    return bool(
        importlib.util.find_spec("hydra_plugins") and importlib.util.find_spec(f"hydra_plugins.{name}")
    )


def _explained(error: Exception) -> str:
    """Hydra's message without its search path and object dumps."""
    message = str(error) or str(error.__cause__)
    if override := getattr(error, "override", None):
        return f"cannot read {override}; quote a value with odd characters as in name=\"'value'\""
    return message.split("\nConfig search path")[0].split("\n    full_key")[0].strip()
