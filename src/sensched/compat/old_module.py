"""The LightningModule of earlier releases, which kept its history and checkpoints without our callbacks."""

from collections.abc import Callable
from typing import Any

from lightning.pytorch import Callback
from torch import Tensor

from sensched.compat.formats import with_slot_count
from sensched.problem.scenario import Scenario
from sensched.training import building
from sensched.training.callbacks.checkpoints import Checkpoints
from sensched.training.callbacks.history import History
from sensched.training.callbacks.validation import VALIDATION_TAG
from sensched.training.module import ResumableExperience, TrainingModule


class QLearning(TrainingModule):
    """In a trainer of the user's own, `close_episode` adds a row to `history`, and `validate` is called."""

    def __init__(self, experience: ResumableExperience) -> None:
        super().__init__(experience)
        self.validate: Callable[[], float] | None = None
        self._rows = _OnRequest(replayed=False)

    def configure_callbacks(self) -> list[Callback]:
        if any(type(one) is History for one in self.trainer.callbacks):  # type: ignore[attr-defined]
            self.validate = None
            return []
        return [self._rows, Checkpoints(None)]

    def load_experience_state(self, state: dict[str, Any]) -> None:
        """A trainer of the user's own reads an old checkpoint as it is."""
        super().load_experience_state(with_slot_count(state))

    def on_before_backward(self, loss: Tensor) -> None:
        self._last_loss = loss.detach()

    def on_train_batch_end(self, *arguments: Any) -> None:
        """A subclass need not pass Lightning's arguments on."""
        super().on_train_batch_end(*arguments or [{"loss": self._last_loss}])

    def close_episode(self) -> None:
        History.on_train_epoch_end(self._rows, self.trainer, self)

    def validation_step(self, *_: Any) -> None:
        if self.validate is not None:
            episode = len(self.history) + 1
            self.validation.append({"episode": episode, "average_cost": self.validate()})
            self.log_by_episode({VALIDATION_TAG: self.validation[-1]["average_cost"]}, episode)

    def validate_between_intervals(self) -> None:
        episode = len(self.history)
        if self.validate is None or episode in [row["episode"] for row in self.validation]:
            return
        self.validation.append({"episode": episode, "average_cost": self.validate()})
        for logger in self.loggers:
            logger.log_metrics({VALIDATION_TAG: self.validation[-1]["average_cost"]}, episode)


class _OnRequest(History):
    def on_train_epoch_end(self, *_: Any) -> None:
        """The user's code calls `close_episode`."""


def build(scenario: Scenario, config: dict[str, Any], seed: int) -> QLearning:
    return QLearning(building.build(scenario, config, seed).experience)
