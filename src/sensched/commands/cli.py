"""The `sensched` command."""

import importlib
import importlib.util
import io
import os
import re
import sys
from functools import partial
from pathlib import Path

import hydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from sensched.commands.jobs import run_job
from sensched.commands.sweeps import folder_overrides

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


def config_folder() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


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
    try:
        sys.argv = [f"sensched {command}", *_hydra_arguments(command, rest)]
        hydra.main(str(config_folder()), "config", version_base="1.3")(partial(_job, command))()
    except (HydraException, OmegaConfBaseException) as error:
        raise SystemExit(f"error: {_explained(error)}") from None
    except (NotADirectoryError, FileExistsError, PermissionError) as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt:
        raise SystemExit("interrupted; go on with resume=RUN_DIR, or repeat the command of a sweep") from None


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
    overrides = [_quoted_if_path(item) for item in overrides]
    return [f"hydra.job.name={command}", *overrides, *folder_overrides(command, overrides), *flags]


def _quoted_if_path(override: str) -> str:
    """Paths may hold what Hydra's grammar does not allow bare; a sweep's own folders have = and commas."""
    key, _, value = override.partition("=")
    is_path = key in ("run", "resume") or key.endswith((".path", ".dir"))
    plain = re.fullmatch(r"[\w./-]*", value, re.ASCII) or value.startswith(("[", "'", '"')) or "${" in value
    if is_path and not plain and ("," not in value or os.path.exists(value) or key.endswith(".dir")):
        return f"{key}={QuotedString(value, Quote.single).with_quotes()}"
    return override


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
