"""Keeps and logs a row of metrics for each episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from sensched.training.callbacks.timing import Stopwatch
from sensched.training.callbacks.validation import VALIDATION_TAG


class History(Callback):
    """Fills in `module.history`. It comes before the user's callbacks, so that they see the new row.

    With `replayed`, a resumed run logs its earlier rows again.
    """

    def __init__(self, stopwatch: Stopwatch, replayed: bool) -> None:
        self._stopwatch = stopwatch
        self._replayed = replayed
        self._losses: list[float] = []

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        if not self._replayed:
            return
        for logger in trainer.loggers:
            for episode, row in enumerate(module.history, 1):
                logger.log_metrics(tagged(row), episode)
            for row in module.validation:
                logger.log_metrics({VALIDATION_TAG: row["average_cost"]}, row["episode"])

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._losses = []

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        # Lightning has divided the loss by the number of batches that it accumulates.
        self._losses.append(outputs["loss"].item() * trainer.accumulate_grad_batches)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.check_finite()
        earlier_seconds = module.history[-1]["seconds"] if module.history else 0.0
        row = {
            "average_cost": module.experience.episode_cost,
            "loss": float(np.mean(self._losses)),
            "epsilon": module.settings.epsilon(module.experience.slots),
            "learning_rate": float(trainer.optimizers[0].param_groups[0]["lr"]),
            "seconds": earlier_seconds + self._stopwatch.seconds,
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
