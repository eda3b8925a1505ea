"""Times each episode."""

import time
from typing import Any

from lightning.pytorch import Callback


class Stopwatch(Callback):
    """Starts with each episode, and stands still during validation."""

    @property
    def seconds(self) -> float:
        """Of the present episode."""
        return time.perf_counter() - self._started

    def on_train_epoch_start(self, *_: Any) -> None:
        self._started = time.perf_counter()

    def on_validation_start(self, *_: Any) -> None:
        self._paused = time.perf_counter()

    def on_validation_end(self, *_: Any) -> None:
        self._started += time.perf_counter() - self._paused
