"""Ends training before its last episode, and remembers why."""

from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sensched.checks import InputError, whole

BY_STEPS = "trainer.max_steps"
BY_TIME = "trainer.max_time"
BY_CALLBACK = "a callback"


class Limits(Callback):
    """Stands in for the Trainer's own `max_steps`, under which it resumes in the middle of an episode.

    `max_steps` counts the updates of the whole run.
    """

    def __init__(self, max_steps: Any) -> None:
        self._max_steps = None if max_steps in (None, -1) else whole(BY_STEPS, max_steps)

    def stopped_by(self, trainer: Trainer) -> str | None:
        """What has told `trainer` to stop, if anything."""
        if not trainer.should_stop:
            return None
        if self._out_of_steps(trainer):
            return BY_STEPS
        timers = [one for one in trainer.callbacks if isinstance(one, Timer)]  # type: ignore[attr-defined]
        remaining = [timer.time_remaining() for timer in timers]
        if any(seconds is not None and seconds <= 0 for seconds in remaining):
            return BY_TIME
        return BY_CALLBACK

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        trainer.should_stop |= self._out_of_steps(trainer)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        trainer.should_stop |= self._out_of_steps(trainer)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        """A callback's verdict, such as early stopping, holds until the user asks for other episodes."""
        is_final = self.stopped_by(trainer) == BY_CALLBACK
        checkpoint["stopped"] = trainer.max_epochs if is_final else None

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        trainer.should_stop |= checkpoint["stopped"] == trainer.max_epochs

    def _out_of_steps(self, trainer: Trainer) -> bool:
        return self._max_steps is not None and trainer.global_step >= self._max_steps


class TimeLimit(Timer):
    """`trainer.max_time`. A resumed run gets the whole time again, as a job on a cluster does."""

    def __init__(self, duration: Any) -> None:
        try:
            super().__init__(duration)
        except (MisconfigurationException, AttributeError, TypeError):
            raise InputError(f"{BY_TIME} must be a duration as DD:HH:MM:SS, not {duration!r}") from None

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """The time of earlier starts does not count."""
