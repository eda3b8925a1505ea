"""Composes the settings without running a job, for help and for messages."""

from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from sensched.commands.arguments import CONFIG_DIR_FLAGS, Arguments, first_job
from sensched.settings.defaults import config_folder

GROUPS = ("system", "channel", "agent", "baseline", "logger", "experiment", "search", "launcher")


def chosen_settings(arguments: Arguments) -> dict[str, Any]:
    """The settings of the first job's choices from the groups, unresolved. Other overrides are left out."""
    choices = [one for one in first_job(arguments.overrides) if one.partition("=")[0].lstrip("+") in GROUPS]
    if own_folder := arguments.value_of(*CONFIG_DIR_FLAGS):
        choices.append(f"hydra.searchpath=['file://{Path(own_folder).absolute()}']")
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        settings: Any = OmegaConf.to_container(compose("config", choices))
    return settings
