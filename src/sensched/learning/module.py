"""Steps 10 to 12 of Algorithm 1: targets, the gradient step and the target sync."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch.utils.data import DataLoader

from sensched.checks import InputError
from sensched.learning.experience import Experience
from sensched.learning.replay import Batch

CHECKPOINT_FORMAT = 1


class QLearning(LightningModule):
    """Trains any `Agent`. One Lightning epoch is one episode, and adds a row to `history`."""

    def __init__(self, experience: Experience) -> None:
        super().__init__()
        self.experience, self.agent, self.settings = experience, experience.agent, experience.settings
        self.online = self.agent.network
        self.target = (
            copy.deepcopy(self.online).requires_grad_(False) if self.settings.target_network else None
        )
        self.history: list[dict[str, float]] = []
        self.updates = 0

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this some forty times a step, and nn.Module's own checks are slow.
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def training_step(self, batch: Batch, batch_index: int) -> torch.Tensor:
        with torch.no_grad():
            targets = self.agent.targets(batch, self.target or self.online)
        loss = self.agent.loss(self.agent.predictions(batch), targets)
        self._losses.append(loss.detach())
        self._adam.param_groups[0]["lr"] = self.settings.learning_rate_at(self.updates)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        self.updates += 1
        if self.target is not None and self.updates % self.settings.sync_every == 0:
            self.target.load_state_dict(self.online.state_dict())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self._adam = torch.optim.Adam(self.online.parameters(), self.settings.learning_rate, fused=True)
        return self._adam

    def train_dataloader(self) -> DataLoader[Batch]:
        # Workers would each step their own copy of the simulator, so there are none.
        return DataLoader(self.experience, batch_size=None, collate_fn=lambda batch: batch)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        """Batches stay NumPy arrays; agents move only what their network needs."""
        return batch

    def on_train_epoch_start(self) -> None:
        self._losses: list[torch.Tensor] = []
        self._started = time.perf_counter()

    def close_episode(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.online.parameters()):
            raise InputError(
                f"training diverged in episode {len(self.history) + 1}: lower agent.learning_rate"
            )
        earlier = self.history[-1]["seconds"] if self.history else 0.0
        self.history.append(
            {
                "average_cost": self.experience.episode_cost,
                "loss": float(torch.stack(self._losses).mean()),
                "epsilon": self.settings.epsilon(self.experience.slots),
                "learning_rate": self.settings.learning_rate_at(self.updates),
                "seconds": earlier + time.perf_counter() - self._started,
            }
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Tensors and built-in types only, so that loading never has to run code.
        experience = _converted(self.experience.state_dict(), np.ndarray, torch.tensor)
        checkpoint.update(format=CHECKPOINT_FORMAT, experience=experience, history=self.history)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.experience.load_state_dict(
            _converted(checkpoint["experience"], torch.Tensor, torch.Tensor.numpy)
        )
        self.history = checkpoint["history"]
        self.updates = len(self.history) * len(self.experience)


def _converted(state: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    if isinstance(state, dict):
        return {key: _converted(value, kind, convert) for key, value in state.items()}
    return convert(state) if isinstance(state, kind) else state
