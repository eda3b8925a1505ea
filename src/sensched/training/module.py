"""Adds to Algorithm 1 what Lightning's trainer, the callbacks and a user's own parts need of it."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from lightning.pytorch import Trainer
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from sensched.agents.compiled.perceptron import refuse
from sensched.agents.dqn.algorithm import Experience, QLearning
from sensched.agents.protocol import Agent
from sensched.agents.replay import Batch
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.targets import TARGET, imported, instantiate, is_named
from sensched.training.episodic_module import EpisodicModule, SlotCosts
from sensched.training.export import trained_policy
from sensched.training.own_parts import CheckedExploration, own_memory, with_memory
from sensched.training.plain_state import packed, unpacked, with_arrays, with_tensors

# In validation, the export of a user's agent is checked on so many slots.
VALIDATION_CHECK_SLOTS = 10


class ResumableExperience(Experience, SlotCosts):
    """Takes the user's own parts. It can hand over its whole state between episodes, and take it back."""

    def __init__(self, scenario: Scenario, agent: Agent, seed: int) -> None:
        super().__init__(scenario, agent, seed)
        if is_named(self.settings.replay_memory):
            self.replay = own_memory(self.settings.replay_memory, agent.memory_size())
        if is_named(self.settings.exploration_rule):
            self.exploration = CheckedExploration(scenario.knowledge, agent, self.settings.exploration_rule)

    def state_dict(self) -> dict[str, Any]:
        return {
            "simulator": self.simulator.state_dict(),
            "replay": self.replay.state_dict(),
            "exploration": self.exploration.state_dict(),
            "agent": self.agent.state_dict(),
            "rng": self.rng.bit_generator.state,
            "slots": self.slots,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.simulator.load_state_dict(state["simulator"])
        self.replay.load_state_dict(state["replay"])
        self.exploration.load_state_dict(state["exploration"])
        self.agent.load_state_dict(state["agent"])
        self.rng.bit_generator.state = state["rng"]
        self.slots = state["slots"]


class TrainingModule(QLearning, EpisodicModule):
    """Trains an `Agent`.

    Attributes:
        online, target: the networks. There is no target if `agent.target_network` is false.
        agent: the `Agent`.
    """

    experience: ResumableExperience

    def __init__(self, experience: ResumableExperience) -> None:
        super().__init__(experience)
        self.own_loss = _own_loss(self.settings.loss) if is_named(self.settings.loss) else None
        self._losses: list[float] = []

    def batch_loss(self, batch: Batch, predictions: Tensor, targets: Tensor) -> Tensor:
        if is_named(self.settings.replay_memory):
            predictions = with_memory(self.experience.replay, self.agent, batch, predictions, targets)
        if self.own_loss is None:
            return super().batch_loss(batch, predictions, targets)
        return self.own_loss(self.agent.in_target_units(predictions), targets).mean()

    def on_train_epoch_start(self) -> None:
        self._losses = []

    def on_train_batch_end(self, outputs: Any, *_: Any) -> None:
        super().on_train_batch_end()
        # Lightning has divided the loss by the number of batches that it accumulates.
        self._losses.append(outputs["loss"].item() * self.trainer.accumulate_grad_batches)

    def episode_metrics(self) -> dict[str, float]:
        return {
            "loss": float(np.mean(self._losses)),
            **self.experience.exploration.metrics(self.experience.slots),
            "learning_rate": float(self.trainer.optimizers[0].param_groups[0]["lr"]),
        }

    def present_policy(self) -> Policy:
        # Only a `greedy` of the user's can differ from the export in a way that `frozen_copy` misses.
        is_ours = type(self.agent).greedy.__module__.startswith("sensched.")
        return trained_policy(self.experience.scenario, self.agent, 0 if is_ours else VALIDATION_CHECK_SLOTS)

    def final_policy(self) -> Policy:
        return self.agent.finished(trained_policy(self.experience.scenario, self.agent))

    def snapshot(self) -> dict[str, Any]:
        learned = {"network": self.online.state_dict(), "agent": self.agent.state_dict()}
        return copy.deepcopy(with_tensors(learned))

    def restore(self, snapshot: dict[str, Any]) -> None:
        try:
            self.online.load_state_dict(snapshot["network"])
        except RuntimeError:
            raise InputError(
                "the saved weights do not fit the network: its code has changed, or it was pruned"
            ) from None
        self.agent.load_state_dict(with_arrays(copy.deepcopy(snapshot["agent"])))

    def experience_state(self) -> dict[str, Any]:
        state = self.experience.state_dict()
        own = {key: packed(state.pop(key), f"the state of agent.{part}") for key, part in self._own_parts()}
        return with_tensors(state) | own

    def load_experience_state(self, state: dict[str, Any]) -> None:
        present = self.experience.state_dict()
        own = {key: unpacked(state[key], like=present[key]) for key, _ in self._own_parts()}
        self.experience.load_state_dict(with_arrays(state) | own)
        self.updates = self.experience.slots // self.settings.slots_per_update

    def own_objects(self) -> dict[str, Any]:
        """The user's replay memory and rule of exploration, if there are any, by their settings."""
        objects = {
            "replay": self.experience.replay,
            "exploration": getattr(self.experience.exploration, "rule", None),
        }
        return {part: objects[key] for key, part in self._own_parts()}

    def check_trainer(self, trainer: Trainer) -> None:
        """A compiled network would refuse these too, but only once the run has begun."""
        if not self.settings.compiled:
            return
        if self.settings.precision != "float32" or "mixed" in trainer.precision:
            refuse("mixed precision")
        if trainer.strategy.root_device.type != "cpu":
            refuse("any device but the CPU")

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

    def check_finite(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.online.parameters()):
            episode = len(self.history) + 1
            raise InputError(f"training diverged in episode {episode}: lower agent.learning_rate")

    def _own_parts(self) -> list[tuple[str, str]]:
        """Those of the user's, whose states may hold more than arrays: each one's key, and its setting."""
        parts = [("replay", "replay_memory"), ("exploration", "exploration_rule")]
        return [(key, part) for key, part in parts if is_named(getattr(self.settings, part))]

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
