"""Saves all that a resumed run needs, as tensors and plain values, so that loading never runs code."""

import io
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO

from sensched import atomic
from sensched.checks import InputError, blame
from sensched.storage.archives import verified
from sensched.storage.versions import FORMATS, upgraded
from sensched.training.episodic_module import EpisodicModule

CHECKPOINT_FORMAT = FORMATS["checkpoint"]

Listener = Callable[[list[dict[str, float]]], None]
"""Is given the history so far."""


class Checkpoints(Checkpoint):
    """Writes `file`, if there is one, between whole episodes. After each episode it calls the `listeners`.

    An episode that was cut short is never saved. A resumed run plays it again from its start, and so ends
    exactly as an unbroken run. Lightning calls this kind of callback last, so the file holds what all the
    others did.
    """

    def __init__(self, file: Path | None, listeners: Sequence[Listener] = ()) -> None:
        self._file = file
        self._listeners = listeners
        self._between_episodes = True
        self._final_weights: dict[str, Any] | None = None

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        """A run that has nothing left to train ends with the weights that it ended with before."""
        is_over = trainer.should_stop or len(module.history) == trainer.max_epochs
        if is_over and self._final_weights is not None:
            module.load_state_dict(self._final_weights)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if not module.history:
            self._save(trainer)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._between_episodes = trainer.is_last_batch
        self._save(trainer)
        for listener in self._listeners:
            listener(module.history)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """Weight averaging changes the network only now. Further training must not start from that."""
        if self._file is not None and self._between_episodes:
            checkpoint = read_tensors(self._file)
            checkpoint["final_weights"] = module.state_dict()
            CheckpointFiles().save_checkpoint(checkpoint, self._file)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["format"] = CHECKPOINT_FORMAT
        checkpoint["experience"] = module.experience_state()
        checkpoint["torch_rng"] = torch.get_rng_state()

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        module.load_experience_state(checkpoint["experience"])
        self._final_weights = checkpoint.get("final_weights")
        if checkpoint["torch_rng"] is not None:
            torch.set_rng_state(checkpoint["torch_rng"])

    def _save(self, trainer: Trainer) -> None:
        if self._file is not None and self._between_episodes:
            trainer.save_checkpoint(self._file, weights_only=False)


class CheckpointFiles(TorchCheckpointIO):
    """Writes atomically, and reads any earlier format."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_tensors(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return upgraded("checkpoint", read_tensors(Path(path)))


def check_checkpoint(path: Path, episodes: int, module: EpisodicModule | None = None) -> None:
    """Refuse a file from which `module` could not go on up to `episodes`."""
    checkpoint = read_tensors(path)
    done = len(checkpoint["history"])
    if done > episodes:
        raise InputError(f"episodes={episodes}, but {path} has already trained for {done}")
    if module is not None and done:
        module.check_resumable()
    if module is not None and _shapes(checkpoint["state_dict"]) != _shapes(module.state_dict()):
        raise InputError(
            f"the weights in {path} do not fit the network: its code has changed, "
            "or it was pruned without making that permanent"
        )


def write_tensors(content: dict[str, Any], path: Path) -> None:
    """Through a buffer, the bytes do not depend on the file's name, and a full disk is a plain OSError."""
    buffer = io.BytesIO()
    torch.save(content, buffer)
    atomic.write_bytes(path, buffer.getbuffer())


def read_tensors(path: Path, newest_format: int = CHECKPOINT_FORMAT) -> dict[str, Any]:
    """One of our files of tensors and plain values, in the format that it was written in."""
    with blame(path):
        archive = verified(path)
    try:
        checkpoint = torch.load(archive, map_location="cpu", weights_only=True)
        version = checkpoint["format"]
    except (pickle.UnpicklingError, RuntimeError, OSError, EOFError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or holds more than tensors and plain values") from None
    if version not in range(1, newest_format + 1):
        raise InputError(f"{path} has format {version}, which needs a newer sensched")
    return checkpoint


def _shapes(weights: dict[str, Any]) -> dict[str, Any]:
    return {name: getattr(value, "shape", None) for name, value in weights.items()}
