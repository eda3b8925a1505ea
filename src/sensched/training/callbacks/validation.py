"""Scores the greedy policy during training, and remembers the best one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from sensched.problem.channels.protocol import Layout
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.scheduling.rollouts import play

VALIDATION_TAG = "validation/average_cost"
VALIDATION_STREAM = 3
# Validation takes one step of all its rollouts for so many slots of training, which keeps it cheap.
TRAINING_SLOTS_PER_STEP = 12
VALIDATED_SENSORS = 400
MOST_ROLLOUTS = 64
# A rollout starts at the floor. A shorter warm-up, or a shorter rest, would make any policy look good.
FEWEST_STEPS = 25
# A user who validates rarely wants less of it, and not a longer one.
MOST_STEPS = 10_000


class Validation(Callback):
    """Fills in `module.validation`: before the first episode, after every few, and after the last.

    It always plays the same outcomes of the training channels. `slots` says how many.
    """

    def __init__(self, scenario: Scenario, episode_slots: int, every: int, slots: int | None = None) -> None:
        self.scenario = scenario
        self.every = every
        rollouts = _affordable_rollouts(scenario)
        if slots is None:
            steps = min(every * episode_slots // TRAINING_SLOTS_PER_STEP, MOST_STEPS)
            length = max(steps - steps // 5, FEWEST_STEPS)
        else:
            rollouts = int(np.clip(slots // FEWEST_STEPS, 1, rollouts))
            length = math.ceil(slots / rollouts)
        warmup = max(length // 4, FEWEST_STEPS)
        self._layout = Layout(scenario.training_channels.scattered(), rollouts, warmup, length)

    def cost_of(self, build_policy: Callable[[], Policy]) -> float:
        """The policy's average cost. Whatever torch draws for it leaves training alone."""
        with torch.random.fork_rng(devices=[]), np.errstate(over="ignore"):
            slots = play(self.scenario, build_policy(), self._layout, 0, VALIDATION_STREAM)
            return float(np.mean([costs.sum() for *_, costs in slots]) / self._layout.rollouts)

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        if not module.history:
            self._validate_between_intervals(module)

    def on_validation_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        module.check_finite()
        # The episode's own row is added after this.
        episode = len(module.history) + 1
        module.log_by_episode({VALIDATION_TAG: self._add_row(module, episode)}, episode)

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        self._validate_between_intervals(module)

    def _validate_between_intervals(self, module: Any) -> None:
        """Lightning runs no validation of its own here, so the loggers are called directly."""
        episode = len(module.history)
        if module.validation and module.validation[-1]["episode"] == episode:
            return
        cost = self._add_row(module, episode)
        for logger in module.loggers:
            logger.log_metrics({VALIDATION_TAG: cost}, episode)

    def _add_row(self, module: Any, episode: int) -> float:
        cost = self.cost_of(module.present_policy)
        module.validation.append({"episode": episode, "average_cost": cost})
        return cost


def _affordable_rollouts(scenario: Scenario) -> int:
    """Fewer where a decision takes more work: an assignment in place of a sort, or a filter's update."""
    knowledge = scenario.knowledge
    work = knowledge.sensors
    if scenario.channels.sensors or not scenario.radio.plain:
        work *= knowledge.channels
    if knowledge.raw:
        work *= 3
    return int(np.clip(VALIDATED_SENSORS / work, 1, MOST_ROLLOUTS))


class BestInValidation(Callback):
    """For `agent.keep=best`. It comes after `Validation`, and looks at each row that this adds.

    Attributes:
        episode: after which the cost was lowest. 0 is the untrained agent, and a tie goes to the later.
        snapshot: the module's at that time.
    """

    def __init__(self) -> None:
        self.episode = -1
        self.cost = math.inf
        self.snapshot: dict[str, Any] = {}

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        self._consider(module)

    def state_dict(self) -> dict[str, Any]:
        return {"episode": self.episode, "cost": self.cost, "snapshot": self.snapshot}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.episode = state_dict["episode"]
        self.cost = state_dict["cost"]
        self.snapshot = state_dict["snapshot"]

    def _consider(self, module: Any) -> None:
        newest = module.validation[-1]
        if newest["episode"] > self.episode and newest["average_cost"] <= self.cost:
            self.episode = newest["episode"]
            self.cost = newest["average_cost"]
            self.snapshot = module.snapshot()
