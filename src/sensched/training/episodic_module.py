"""What the trainer and its callbacks need from any module that learns in episodes."""

from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch.utils.data import DataLoader

from sensched.scheduling.protocol import Policy


class SlotCosts:
    """For a dataset that keeps the `costs` of the present episode's slots."""

    costs: list[float]

    @property
    def episode_cost(self) -> float:
        """The average over the slots of this episode so far."""
        return sum(cost / len(self.costs) for cost in self.costs)


class EpisodicModule(LightningModule):
    """What a callback is handed. One of Lightning's epochs is one episode.

    Attributes:
        experience: the dataset that plays the slots. It has the `scenario`, the `seed`, the `episode_cost`,
            and the number of `slots` in all episodes.
        settings: they include `episode_slots`.
        history, validation: a row for each episode and each validation so far, which callbacks fill in.
    """

    experience: Any
    settings: Any

    def __init__(self) -> None:
        super().__init__()
        self.history: list[dict[str, float]] = []
        self.validation: list[dict[str, float]] = []

    # What each kind of module supplies. States are tensors and plain values.

    def episode_metrics(self) -> dict[str, float]:
        """What the history keeps of the episode that is ending, beside its cost and its time."""
        raise NotImplementedError

    def present_policy(self) -> Policy:
        """The policy as trained so far, for validation."""
        raise NotImplementedError

    def final_policy(self) -> Policy:
        """The policy to score, once training has ended."""
        raise NotImplementedError

    def snapshot(self) -> dict[str, Any]:
        """A copy of all that has been learned, which is enough to build the policies again."""
        raise NotImplementedError

    def restore(self, snapshot: dict[str, Any]) -> None:
        raise NotImplementedError

    def experience_state(self) -> dict[str, Any]:
        """All that a resumed run needs, beside what Lightning saves."""
        raise NotImplementedError

    def load_experience_state(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def check_trainer(self, trainer: Any) -> None:
        """Refuse settings of the trainer that this module cannot follow."""

    def check_resumable(self) -> None:
        """Refuse to go on from a checkpoint, if that cannot hold what has been learned."""

    def check_finite(self) -> None:
        """Refuse to go on if training has diverged."""

    # What they share.

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this some forty times a step, and nn.Module's own checks are slow.
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def train_dataloader(self) -> DataLoader[Any]:
        # Workers would each step their own copy of the simulator, so there are none. With a generator
        # of its own, the loader leaves torch's to the network.
        return DataLoader(
            self.experience, batch_size=None, collate_fn=lambda batch: batch, generator=torch.Generator()
        )

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Batches stay NumPy arrays; agents move only what their network needs."""
        return batch

    def val_dataloader(self) -> list[int]:
        """One empty step, which makes Lightning call the callbacks that validate or watch validation."""
        return [0]

    def validation_step(self, *_: Any) -> None:
        """The `Validation` callback does the work."""

    def log_by_episode(self, metrics: dict[str, float], episode: int) -> None:
        """For loggers, and for callbacks that watch a metric. Loggers take `step` for their x axis."""
        for name, value in (metrics | {"step": episode}).items():
            self.log(name, torch.tensor(value, dtype=torch.float64).float(), batch_size=1)
