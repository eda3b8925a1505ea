"""Runs Lightning's trainer on a module, with our callbacks and the user's.

It takes any `EpisodicModule`, and knows nothing of agents or of a run's settings. Those are session.py's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sensched.checks import InputError, call
from sensched.training.callbacks.checkpoints import CheckpointFiles, Checkpoints, Listener
from sensched.training.callbacks.history import History
from sensched.training.callbacks.limits import LastingStop, StepLimit, TimeLimit, stopped_by
from sensched.training.callbacks.validation import Validation
from sensched.training.episodic_module import EpisodicModule
from sensched.training.isolation import own_torch_state, plain_path, single_process, usual_signals

# Arguments of the Trainer that sensched sets, and what to use in their place.
RESERVED = {
    "callbacks": "callbacks.NAME._target_",
    "logger": "logger=",
    "check_val_every_n_epoch": "validation.every",
    "val_check_interval": "validation.every",
    "limit_val_batches": "validation.every",
    "num_sanity_val_steps": "validation.every",
    "default_root_dir": "hydra.run.dir",
    "overfit_batches": "agent.replay_capacity",
    "fast_dev_run": "episodes=1",
    "plugins": "your own script",
}
# How Lightning's error begins when early stopping watches a metric that nothing logs.
UNKNOWN_METRIC = "Early stopping conditioned"


@dataclass(frozen=True)
class Extras:
    """What a user adds to Lightning's trainer.

    Attributes:
        trainer: arguments of the Trainer.
        replayed: whether a resumed run logs its history again.
        root: the folder in which callbacks write.
    """

    trainer: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Callback] = ()
    logger: Logger | None = None
    replayed: bool = False
    validation: Validation | None = None
    root: Path | None = None


def fit(
    module: EpisodicModule,
    episodes: int,
    checkpoint: Path | None = None,
    listeners: Sequence[Listener] = (),
    accelerator: str = "cpu",
    threads: int = 1,
    extras: Extras | None = None,
) -> str | None:
    """Train up to `episodes` in all, going on from `checkpoint` if it exists and saving to it.

    After each episode, every listener is given the history so far.

    Returns:
        What stopped training before the end of the last episode, if anything did.
    """
    extras = extras or Extras()
    with (
        plain_path(extras.root) as root,
        plain_path(checkpoint and checkpoint.parent) as saved,
        single_process(),
        own_torch_state(module.experience.seed, threads),
        usual_signals(),
    ):
        file = checkpoint and saved / checkpoint.name
        saves = extras.trainer.get("enable_checkpointing", True)
        callbacks = [*_callbacks(extras), Checkpoints(file if saves else None, listeners)]
        trainer = _trainer(accelerator, episodes, extras, root, callbacks)
        try:
            trainer.fit(module, ckpt_path=file if file and file.exists() else None, weights_only=True)
        except (RuntimeError, MisconfigurationException) as error:
            if isinstance(error, MisconfigurationException) or UNKNOWN_METRIC in str(error):
                raise InputError(f"callbacks: {error}") from None
            raise
    is_complete = len(module.history) >= episodes and trainer.is_last_batch
    return None if is_complete else stopped_by(trainer)


def check_trainer(accelerator: str, episodes: int, extras: Extras) -> Trainer:
    """Raise what building the trainer would, before anything has been written. Do not train with it."""
    with single_process():
        return _trainer(accelerator, episodes, extras, extras.root, _callbacks(extras))


def _callbacks(extras: Extras) -> list[Callback]:
    """Ours come first, so that the user's see their metrics."""
    callbacks: list[Callback] = [LastingStop(), History(extras.replayed)]
    if extras.validation is not None:
        callbacks.append(extras.validation)
    if extras.trainer.get("max_steps") not in (None, -1):
        callbacks.append(StepLimit(extras.trainer["max_steps"]))
    if extras.trainer.get("max_time") is not None:
        callbacks.append(TimeLimit(extras.trainer["max_time"]))
    return [*callbacks, *extras.callbacks]


def _trainer(
    accelerator: str, episodes: int, extras: Extras, root: Path | None, callbacks: list[Callback]
) -> Trainer:
    defaults = {"accelerator": accelerator, "enable_progress_bar": False, "enable_model_summary": False}
    fixed = {
        "devices": 1,
        "max_epochs": episodes,
        # Our callbacks keep these two limits.
        "max_steps": -1,
        "max_time": None,
        "callbacks": callbacks,
        "logger": extras.logger or False,
        "enable_checkpointing": True,
        "default_root_dir": root,
        "plugins": [LightningEnvironment(), CheckpointFiles()],
        "num_sanity_val_steps": 0,
        "limit_val_batches": 1 if extras.validation else 0,
        "check_val_every_n_epoch": extras.validation.every if extras.validation else 1,
    }
    arguments = defaults | _checked(extras.trainer) | fixed
    try:
        return call("trainer", Trainer, **arguments)
    except InputError:
        raise
    except (MisconfigurationException, ValueError, TypeError) as error:
        if "accelerator" in str(error).lower():
            raise InputError(f"accelerator={arguments['accelerator']} cannot be used here: {error}") from None
        raise InputError(f"trainer: {error}") from None


def _checked(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The user's arguments of the Trainer, without those that are null."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in given:
        if name in RESERVED:
            raise InputError(f"trainer.{name} is set by sensched: use {RESERVED[name]} instead")
    one_device = given.get("devices", 1) in (1, "auto", [0]) and given.get("num_nodes", 1) == 1
    if not one_device or given.get("strategy", "auto") != "auto":
        raise InputError(
            "trainer: a run has one simulator and so one device; use a launcher for several runs at once"
        )
    if str(given.get("precision", 32)) not in ("32", "32-true", "bf16-mixed"):
        raise InputError("trainer.precision may be 32 or bf16-mixed; see also agent.precision")
    return given
