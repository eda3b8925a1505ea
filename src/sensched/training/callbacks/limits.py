"""Ends training before its last episode, and remembers why."""

import logging
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, Timer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sensched.checks import InputError, whole

log = logging.getLogger(__name__)

BY_STEPS = "trainer.max_steps"
BY_TIME = "trainer.max_time"
BY_CALLBACK = "a callback"


def stopped_by(trainer: Trainer) -> str | None:
    """What has told `trainer` to stop, if anything."""
    if not trainer.should_stop:
        return None
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    # A limit that is reached in the same episode must not hide early stopping.
    if any(
        isinstance(one, EarlyStopping) and 0 < one.stopped_epoch == trainer.current_epoch for one in callbacks
    ):
        return BY_CALLBACK
    for callback in callbacks:
        if isinstance(callback, StepLimit) and callback.is_reached(trainer):
            return BY_STEPS
        if isinstance(callback, Timer) and _is_out_of_time(callback):
            return BY_TIME
    return BY_CALLBACK


class LastingStop(Callback):
    """A run that a callback has stopped stays stopped, until the user asks for another number of episodes."""

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        is_final = stopped_by(trainer) == BY_CALLBACK
        checkpoint["stopped"] = trainer.max_epochs if is_final else None

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        trainer.should_stop |= checkpoint["stopped"] == trainer.max_epochs


class StepLimit(Callback):
    """`trainer.max_steps`, over the whole run. The Trainer's own would resume in the middle of an episode."""

    def __init__(self, max_steps: Any) -> None:
        self._max_steps = whole(BY_STEPS, max_steps)

    def is_reached(self, trainer: Trainer) -> bool:
        return trainer.global_step >= self._max_steps

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        self._stop_if_reached(trainer)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._stop_if_reached(trainer)

    def _stop_if_reached(self, trainer: Trainer) -> None:
        if self.is_reached(trainer):
            trainer.should_stop = True
            # As in Lightning, this limit goes before the least numbers of episodes and steps.
            trainer.fit_loop.min_epochs = 0
            trainer.fit_loop.epoch_loop.min_steps = None


class TimeLimit(Timer):
    """`trainer.max_time`. A resumed run gets the whole time again, as a job on a cluster does."""

    def __init__(self, duration: Any) -> None:
        try:
            super().__init__(duration)
        except (MisconfigurationException, AttributeError, TypeError):
            raise InputError(f"{BY_TIME} must be a duration as DD:HH:MM:SS, not {duration!r}") from None
        self._has_advanced = False

    def on_fit_start(self, *_: Any, **__: Any) -> None:
        """However short the time, one update is made, so that there is something to score."""

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        self._has_advanced |= trainer.is_last_batch
        if not self._has_advanced and _is_out_of_time(self):
            log.warning("%s is shorter than one episode: raise it, or resuming will get no further", BY_TIME)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """The time of earlier starts does not count."""


def _is_out_of_time(timer: Timer) -> bool:
    seconds = timer.time_remaining()
    return seconds is not None and seconds <= 0
