"""Trains the estimator of sensors that report on change, with Lightning."""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor

from sensched.agents.networks import frozen_copy, perceptron
from sensched.agents.numpy_layers import Layers
from sensched.analysis.progress import Progress
from sensched.checks import InputError, listed, number, whole
from sensched.training.callbacks.history import tagged
from sensched.training.callbacks.validation import VALIDATION_TAG
from sensched.training.isolation import own_torch_state, single_process, usual_signals
from sensched.triggers.estimator import OUTPUTS, predictions, with_mirror
from sensched.triggers.listener import FEATURES
from sensched.triggers.replays import Examples

# The intervals are fitted to hold this share of the errors. They hold less of later ones.
QUANTILE = 0.965
# The weight of their loss beside that of the estimates.
INTERVAL_WEIGHT = 0.3
# The loss is the squared error up to so many deltas. Beyond that, one wild reading should not rule a batch.
HUBER_DELTAS = 8.0
MOST_VALIDATED = 20_000
WIDEST_LAYER = 1024
LARGEST_BATCH = 65_536


@dataclass
class EstimatorSettings:
    """The settings `triggers.estimator`, which conf/config.yaml explains."""

    hidden: list[int]
    episodes: int
    steps: int
    batch_size: int
    learning_rate: float

    def __post_init__(self) -> None:
        name = "triggers.estimator"
        self.hidden = [whole(f"{name}.hidden", width) for width in listed(self.hidden)]
        self.episodes = whole(f"{name}.episodes", self.episodes)
        self.steps = whole(f"{name}.steps", self.steps)
        self.batch_size = whole(f"{name}.batch_size", self.batch_size)
        number(f"{name}.hidden", max(self.hidden, default=1), 1, WIDEST_LAYER)
        number(f"{name}.batch_size", self.batch_size, 1, LARGEST_BATCH)
        number(f"{name}.learning_rate", self.learning_rate, 0, 1, strict=True)


class EstimatorModule(LightningModule):
    """Fits the offsets by Huber's loss, and the intervals by the loss of a quantile.

    An episode is `settings.steps` gradient steps, on mini-batches that are drawn from the `examples`.
    Training ends on the network that had the least loss on those that are held out. A short recording
    would else be learned by heart.

    Args:
        costs: gives a network's average cost in training and in validation, for the logger.
    """

    def __init__(
        self,
        examples: Examples,
        settings: EstimatorSettings,
        seed: int,
        costs: Callable[[Layers], tuple[float, float]],
        progress: Progress,
    ) -> None:
        super().__init__()
        self.network = perceptron([FEATURES, *settings.hidden, OUTPUTS], seed)
        # It starts half-way between the last value and the filter.
        for parameter in self.network[-1].parameters():
            torch.nn.init.zeros_(parameter)
        self.history: list[dict[str, float]] = []
        self.validation: list[dict[str, float]] = []
        self.kept_episode = 0
        self._examples = examples
        self.settings = settings
        self.seed = seed
        self._rng = np.random.default_rng([seed, 1])
        self._costs = costs
        self._training_rows = np.flatnonzero(~examples.held_out)
        self._validation_rows = self._rng.permutation(np.flatnonzero(examples.held_out))[:MOST_VALIDATED]
        if not (self._training_rows.size and self._validation_rows.size):
            raise InputError("nearly every reading would arrive, which leaves nothing to estimate")
        self._best = (math.inf, self.network.state_dict())
        self._progress = progress

    def layers(self) -> Layers:
        """The network as it is now, for NumPy."""
        layers = frozen_copy(self.network, FEATURES)
        if not isinstance(layers, Layers):
            raise InputError("training has diverged: lower triggers.estimator.learning_rate")
        return layers

    def train_dataloader(self) -> range:
        return range(self.settings.steps)

    def training_step(self, *_: Any) -> Tensor:
        return self._loss(self._rng.choice(self._training_rows, self.settings.batch_size))

    def _loss(self, rows: np.ndarray) -> Tensor:
        features = torch.from_numpy(with_mirror(self._examples.features[rows]))
        targets = torch.from_numpy(self._examples.offsets[rows]).float()
        offsets, half_widths = predictions(self.network, features, torch)
        outside = (targets - offsets.detach()).abs() - half_widths
        interval_loss = torch.maximum(QUANTILE * outside, (QUANTILE - 1) * outside).mean()
        return (
            torch.nn.functional.huber_loss(offsets, targets, delta=HUBER_DELTAS)
            + INTERVAL_WEIGHT * interval_loss
        )

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), self.settings.learning_rate, fused=True)
        steps = self.settings.steps * self.settings.episodes
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_start(self) -> None:
        self._started = time.perf_counter()

    def on_train_epoch_end(self) -> None:
        cost, validated = self._costs(self.layers())
        self.history.append({"average_cost": cost, "seconds": time.perf_counter() - self._started})
        episode = len(self.history)
        self.validation.append({"episode": episode, "average_cost": validated})
        for logger in self.loggers:
            logger.log_metrics(tagged(self.history[-1]) | {VALIDATION_TAG: validated}, episode)
        with torch.no_grad():
            loss = float(self._loss(self._validation_rows))
        if loss < self._best[0]:
            self._best = (loss, copy.deepcopy(self.network.state_dict()))
            self.kept_episode = episode
        self._progress("training", len(self.history) / self.settings.episodes)

    def on_train_end(self) -> None:
        self.network.load_state_dict(self._best[1])


def fit_estimator(module: EstimatorModule, threads: int, logger: Logger | None) -> None:
    """It takes seconds, so it runs on the CPU and keeps no checkpoint."""
    with single_process(), own_torch_state(module.seed, threads), usual_signals():
        trainer = Trainer(
            accelerator="cpu",
            max_epochs=module.settings.episodes,
            logger=logger or False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            plugins=[LightningEnvironment()],
        )
        trainer.fit(module)
