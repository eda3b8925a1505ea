"""Builds an agent from its settings and runs Lightning's trainer on it."""

import dataclasses
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sensched.agents.dqn.agent import DqnAgent
from sensched.agents.dqn.algorithm import CHECKPOINT_FORMAT, VALIDATION_TAG, Experience, QLearning
from sensched.agents.matching.agent import MatchingAgent
from sensched.agents.protocol import Agent
from sensched.agents.settings import Settings, usual_episode_slots
from sensched.atomic import replacing
from sensched.checks import InputError, call, choice
from sensched.problem.scenario import Scenario
from sensched.targets import TARGET, instantiate, is_named
from sensched.training.isolation import own_torch_state, plain_path, single_process, usual_signals
from sensched.training.validation import Validation

AGENTS = {"dqn": DqnAgent, "matching": MatchingAgent}
Listener = Callable[[list[dict[str, float]]], None]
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


@dataclasses.dataclass(frozen=True)
class Extras:
    """What a user adds to Lightning's trainer. With `replayed`, a resumed run logs its history again."""

    trainer: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    callbacks: Sequence[Callback] = ()
    logger: Logger | None = None
    replayed: bool = False
    validation: Validation | None = None
    root: Path | None = None


def build(scenario: Scenario, config: dict[str, Any], seed: int) -> QLearning:
    """`config` is an entry of the config group `agent`."""
    own = {key: value for key, value in config.items() if key not in ("name", "kind", "episodes", TARGET)}
    shared = {
        field.name: own.pop(field.name, None)
        for field in dataclasses.fields(Settings)
        if field.name in own or field.default is dataclasses.MISSING
    }
    if shared["episode_slots"] is None:
        shared["episode_slots"] = usual_episode_slots(scenario.knowledge)
    arguments = scenario.knowledge, Settings(**shared), seed
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if is_named(config):
            agent = _own_agent(config, arguments, own)
        else:
            agent = call(
                "agent", AGENTS[choice("agent.kind", config["kind"], list(AGENTS))], *arguments, **own
            )
        module = QLearning(Experience(scenario, agent, seed))
    # An optimiser of the user's is tried now, before anything has been written.
    if is_named(module.settings.optimizer):
        module.configure_optimizers()
    return module


def _own_agent(config: dict[str, Any], arguments: tuple[Any, ...], own: dict[str, Any]) -> Agent:
    """It gets every setting that the user added, and those of the built-in agents that it takes."""
    built_in = (
        "augmented_state",
        "normalise",
        "trusted_cost",
        "huber",
        "batch_rows",
        "replay_rows",
        "lookahead",
    )
    offered = {name: own.pop(name) for name in built_in if name in own}
    agent = instantiate("agent", own | {TARGET: config[TARGET]}, *arguments, offered=offered)
    if Agent not in type(agent).__mro__ or not isinstance(getattr(agent, "network", None), torch.nn.Module):
        raise InputError(
            "agent._target_ must inherit from sensched.learning.agent.Agent, and set self.network"
        )
    agent.settings = getattr(agent, "settings", arguments[1])
    return agent


def check_can_train(accelerator: str, episodes: int, checkpoint: Path, extras: Extras | None = None) -> None:
    """Raise what `fit` would, before anything has been written."""
    with single_process():
        _trainer(accelerator, episodes, extras or Extras(), checkpoint.parent)
    if checkpoint.exists():
        _check_checkpoint(checkpoint, episodes)


def fit(
    module: QLearning,
    episodes: int,
    checkpoint: Path | None = None,
    listeners: Sequence[Listener] = (),
    accelerator: str = "cpu",
    threads: int = 1,
    extras: Extras | None = None,
) -> None:
    """Train up to `episodes` in all, going on from `checkpoint` if it exists and saving to it.

    After each episode, every listener is given the history so far.
    """
    extras = extras or Extras()
    module.validate = extras.validation
    with (
        plain_path(extras.root) as root,
        plain_path(checkpoint and checkpoint.parent) as saved,
        single_process(),
        own_torch_state(module.experience.seed, threads),
        usual_signals(),
    ):
        file = checkpoint and saved / checkpoint.name
        ours = (
            _EpisodeEnd(extras.replayed),
            _Saver(file if extras.trainer.get("enable_checkpointing", True) else None, listeners),
        )
        trainer = _trainer(accelerator, episodes, extras, root, ours)
        try:
            trainer.fit(module, ckpt_path=file if file and file.exists() else None, weights_only=True)
        except (RuntimeError, MisconfigurationException) as error:
            if not any(
                words in str(error)
                for words in ("Early stopping conditioned", "could not find the monitored")
            ):
                raise
            raise InputError(f"callbacks: {error}") from None
        module.validate_between_intervals()


def _trainer(
    accelerator: str, episodes: int, extras: Extras, root: Path, ours: Sequence[Callback] = ()
) -> Trainer:
    given = {name: value for name, value in extras.trainer.items() if value is not None}
    if taken := [name for name in given if name in RESERVED]:
        raise InputError(f"trainer.{taken[0]} is set by sensched: use {RESERVED[taken[0]]} instead")
    if (
        given.get("devices", 1) not in (1, "auto", [0])
        or given.get("num_nodes", 1) != 1
        or given.get("strategy", "auto") != "auto"
    ):
        raise InputError(
            "trainer: a run has one simulator and so one device; use a launcher for several runs at once"
        )
    if str(given.get("precision", "32")).partition("-true")[0] not in ("32", "bf16-mixed"):
        raise InputError("trainer.precision may be 32 or bf16-mixed; see also agent.precision")
    defaults = {"accelerator": accelerator, "enable_progress_bar": False, "enable_model_summary": False}
    fixed = {
        "devices": 1,
        "max_epochs": episodes,
        "callbacks": [*ours[:1], *extras.callbacks, *ours[1:]],
        "logger": extras.logger or False,
        "enable_checkpointing": True,
        "default_root_dir": root,
        "plugins": [LightningEnvironment(), _AtomicCheckpoints()],
        "num_sanity_val_steps": 0,
        "limit_val_batches": int(extras.validation is not None),
        "check_val_every_n_epoch": extras.validation.every if extras.validation else 1,
    }
    try:
        return call("trainer", Trainer, **defaults | given | fixed)
    except (MisconfigurationException, ValueError, TypeError) as error:
        blamed = (
            f"accelerator={given.get('accelerator', accelerator)} cannot be used here"
            if "ccelerator" in str(error)
            else "trainer"
        )
        raise error if isinstance(error, InputError) else InputError(f"{blamed}: {error}") from None


class _EpisodeEnd(Callback):
    """Comes first, so that the user's callbacks see the episode's metrics."""

    def __init__(self, replayed: bool) -> None:
        self.replayed = replayed

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        for logger in trainer.loggers if self.replayed else ():
            for episode, row in enumerate(module.history, 1):
                logger.log_metrics({f"episode/{name}": value for name, value in row.items()}, episode)
            for row in module.validation:
                logger.log_metrics({VALIDATION_TAG: row["average_cost"]}, row["episode"])
        if not module.history:
            module.validate_between_intervals()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.close_episode()


class _Saver(Checkpoint):
    """Lightning runs this kind last, so the file holds the other callbacks' state after the episode."""

    def __init__(self, checkpoint: Path | None, listeners: Sequence[Listener]) -> None:
        self.checkpoint, self.listeners = checkpoint, listeners

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if self.checkpoint is not None:
            trainer.save_checkpoint(self.checkpoint, weights_only=False)
        for listener in self.listeners:
            listener(module.history)


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with replacing(Path(path)) as scratch:
            torch.save(checkpoint, scratch)


def _check_checkpoint(path: Path, episodes: int) -> None:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version, done = checkpoint["format"], len(checkpoint.get("history", ()))
    except (pickle.UnpicklingError, RuntimeError, OSError, EOFError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or holds more than tensors and plain values") from None
    if version not in range(1, CHECKPOINT_FORMAT + 1):
        raise InputError(f"{path} has format {version}, which needs a newer sensched")
    if done > episodes:
        raise InputError(f"episodes={episodes}, but {path} has already trained for {done}")
