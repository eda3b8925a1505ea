"""Keeps and logs a row of metrics for each episode."""

import time
from collections.abc import Mapping
from typing import Any

from lightning.pytorch import Callback, Trainer

from sensched.training.callbacks.validation import VALIDATION_TAG


class History(Callback):
    """Fills in `module.history`. It comes before the user's callbacks, so that they see the new row.

    With `replayed`, a resumed run logs its earlier rows again. The clock stands still during validation.
    """

    def __init__(self, replayed: bool) -> None:
        self._replayed = replayed

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        if not self._replayed:
            return
        for logger in trainer.loggers:
            for episode, row in enumerate(module.history, 1):
                logger.log_metrics(tagged(row), episode)
            for row in module.validation:
                logger.log_metrics({VALIDATION_TAG: row["average_cost"]}, row["episode"])

    def on_train_epoch_start(self, *_: Any) -> None:
        self._started = time.perf_counter()

    def on_validation_start(self, *_: Any) -> None:
        self._paused = time.perf_counter()

    def on_validation_end(self, *_: Any) -> None:
        self._started += time.perf_counter() - self._paused

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.check_finite()
        earlier_seconds = module.history[-1]["seconds"] if module.history else 0.0
        row = {
            "average_cost": module.experience.episode_cost,
            **module.episode_metrics(),
            "seconds": earlier_seconds + (time.perf_counter() - self._started),
        }
        module.history.append(row)
        module.log_by_episode(tagged(row), len(module.history))

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = module.history
        checkpoint["validation"] = module.validation

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        module.history = checkpoint["history"]
        module.validation = checkpoint["validation"]


def tagged(row: Mapping[str, float]) -> dict[str, float]:
    """A row under the names that loggers show."""
    return {f"episode/{name}": value for name, value in row.items()}
