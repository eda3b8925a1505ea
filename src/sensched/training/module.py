"""Adds to Algorithm 1 what Lightning's trainer, the callbacks and a user's own parts need of it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import DataLoader

from sensched.agents.dqn.algorithm import Experience, QLearning
from sensched.agents.replay import Batch
from sensched.checks import InputError
from sensched.targets import TARGET, imported, instantiate, is_named


class ResumableExperience(Experience):
    """Can hand over its whole state between episodes, and take it back."""

    @property
    def slots(self) -> int:
        """How many have been played in all episodes."""
        return self.replay.added

    @property
    def episode_cost(self) -> float:
        """The average over the slots of this episode so far."""
        return sum(cost / len(self.costs) for cost in self.costs)

    def state_dict(self) -> dict[str, Any]:
        return {
            "simulator": self.simulator.state_dict(),
            "replay": self.replay.state_dict(),
            "agent": self.agent.state_dict(),
            "rng": self.rng.bit_generator.state,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.simulator.load_state_dict(state["simulator"])
        self.replay.load_state_dict(state["replay"])
        self.agent.load_state_dict(state["agent"])
        self.rng.bit_generator.state = state["rng"]


class TrainingModule(QLearning):
    """What a callback is handed. One of Lightning's epochs is one episode.

    Attributes:
        online, target: the networks. There is no target if `agent.target_network` is false.
        agent: the `Agent`.
        history, validation: a row for each episode and each validation so far, which callbacks fill in.
    """

    experience: ResumableExperience

    def __init__(self, experience: ResumableExperience) -> None:
        super().__init__(experience)
        self.own_loss: Callable[[Tensor, Tensor], Tensor] | None = None
        if is_named(self.settings.loss):
            self.own_loss = _own_loss(self.settings.loss)
            self.loss = self._users_loss
        self.history: list[dict[str, float]] = []
        self.validation: list[dict[str, float]] = []

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this some forty times a step, and nn.Module's own checks are slow.
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def train_dataloader(self) -> DataLoader[Batch]:
        # Workers would each step their own copy of the simulator, so there are none. With a generator
        # of its own, the loader leaves torch's to the network.
        return DataLoader(
            self.experience, batch_size=None, collate_fn=lambda batch: batch, generator=torch.Generator()
        )

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Batches stay NumPy arrays; agents move only what their network needs."""
        return batch

    def val_dataloader(self) -> list[int]:
        """One empty step, which makes Lightning call the callbacks that validate or watch validation."""
        return [0]

    def validation_step(self, *_: Any) -> None:
        """The `Validation` callback does the work."""

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if isinstance(scheduler, ReduceLROnPlateau):
            return
        try:
            scheduler.step()
        except ValueError as error:
            raise InputError(f"agent.lr_scheduler: {error}") from None

    def on_train_epoch_end(self) -> None:
        """Moves on a schedule that watches a metric. Lightning would do so only after the checkpoint."""
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau) and self._is_fresh(str(config.monitor)):
                config.scheduler.step(self._metric(str(config.monitor)))

    def log_by_episode(self, metrics: dict[str, float], episode: int) -> None:
        """For loggers, and for callbacks that watch a metric. Loggers take `step` for their x axis."""
        for name, value in (metrics | {"step": episode}).items():
            self.log(name, torch.tensor(value, dtype=torch.float64).float(), batch_size=1)

    def check_finite(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.online.parameters()):
            episode = len(self.history) + 1
            raise InputError(f"training diverged in episode {episode}: lower agent.learning_rate")

    def _users_loss(self, predictions: Tensor, targets: Tensor) -> Tensor:
        assert self.own_loss is not None
        return self.own_loss(self.agent.in_target_units(predictions), targets).mean()

    def _is_fresh(self, name: str) -> bool:
        """Validation skips episodes, and its last cost must not count again in those."""
        if not name.startswith("validation/") or not self.validation:
            return True
        return self.validation[-1]["episode"] == len(self.history)

    def _metric(self, name: str) -> float:
        """The newest value that was logged under this name."""
        rows = {"episode": self.history, "validation": self.validation}
        group, _, key = name.partition("/")
        if rows.get(group) and key in rows[group][-1]:
            return rows[group][-1][key]
        if name not in self.trainer.callback_metrics:
            raise InputError(f"agent.lr_scheduler.monitor: nothing logs {name}")
        return float(self.trainer.callback_metrics[name])


def _own_loss(part: Any) -> Callable[[Tensor, Tensor], Tensor]:
    """A class is built from the settings, and a function gets them with each call."""
    options = dict(part) if isinstance(part, dict) else {TARGET: part}
    target = imported("agent.loss", options.pop(TARGET))
    if inspect.isclass(target):
        return instantiate("agent.loss", part)
    return functools.partial(target, **options) if options else target
