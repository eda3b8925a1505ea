"""Builds an agent from its settings and runs Lightning's trainer on it."""

import logging
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sensched.atomic import replacing
from sensched.checks import InputError, call, choice
from sensched.learning.dqn import DqnAgent
from sensched.learning.experience import Experience
from sensched.learning.matching import MatchingAgent
from sensched.learning.module import CHECKPOINT_FORMAT, QLearning
from sensched.learning.settings import Settings
from sensched.model.scenario import Scenario

AGENTS = {"dqn": DqnAgent, "matching": MatchingAgent}
Listener = Callable[[list[dict[str, float]]], None]


def build(scenario: Scenario, config: dict[str, Any], seed: int) -> QLearning:
    """`config` is an entry of the config group `agent`."""
    own = {key: value for key, value in config.items() if key not in ("name", "kind", "episodes")}
    settings = Settings(**{field.name: own.pop(field.name, None) for field in fields(Settings)})
    kind = choice("agent.kind", config["kind"], list(AGENTS))
    agent = call("agent", AGENTS[kind], scenario.knowledge, settings, seed, **own)
    return QLearning(Experience(scenario, agent, seed))


def check_can_train(accelerator: str, episodes: int, checkpoint: Path) -> None:
    """Raise what `fit` would, before anything has been written."""
    _trainer(accelerator)
    if checkpoint.exists():
        _check_checkpoint(checkpoint, episodes)


def fit(
    module: QLearning,
    episodes: int,
    checkpoint: Path | None = None,
    listeners: Sequence[Listener] = (),
    accelerator: str = "cpu",
    threads: int = 1,
) -> None:
    """Train up to `episodes` in all, going on from `checkpoint` if it exists and saving to it.

    After each episode, every listener is given the history so far.
    """
    resuming = checkpoint is not None and checkpoint.exists()
    with _quiet(), _processor_settings(threads):
        trainer = _trainer(accelerator, episodes, [_EpisodeEnd(checkpoint, listeners)])
        trainer.fit(module, ckpt_path=checkpoint if resuming else None, weights_only=True)


def _trainer(accelerator: str, episodes: int = 1, callbacks: Sequence[Callback] = ()) -> Trainer:
    try:
        with _quiet():
            return Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=episodes,
                callbacks=list(callbacks),
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
    except (MisconfigurationException, ValueError) as error:
        raise InputError(f"accelerator={accelerator} cannot be used here: {error}") from None


class _EpisodeEnd(Callback):
    def __init__(self, checkpoint: Path | None, listeners: Sequence[Listener]) -> None:
        self.checkpoint, self.listeners = checkpoint, listeners

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        # Lightning calls plain callbacks before the module's own hook, so the order is set here.
        module.close_episode()
        if self.checkpoint is not None:
            with replacing(self.checkpoint) as scratch:
                trainer.save_checkpoint(scratch, weights_only=False)
        for listener in self.listeners:
            listener(module.history)


def _check_checkpoint(path: Path, episodes: int) -> None:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version, done = checkpoint["format"], len(checkpoint.get("history", ()))
    except (pickle.UnpicklingError, RuntimeError, OSError, EOFError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged or not a checkpoint; move it away to train afresh") from None
    if version != CHECKPOINT_FORMAT:
        raise InputError(f"{path} has format {version}, which needs a newer sensched")
    if done > episodes:
        raise InputError(f"episodes={episodes}, but {path} has already trained for {done}")


@contextmanager
def _processor_settings(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    # Adam's averages for idle units decay into denormal numbers, which are many times slower.
    torch.set_flush_denormal(True)
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's advice concerns data sets on disk and hardware, and none of it applies."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        yield
