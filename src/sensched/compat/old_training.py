"""Training as earlier releases offered it: on plain dictionaries, and with more work inside the module."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sensched.agents.compiled import perceptron
from sensched.agents.compiled.passes import layer_outputs
from sensched.agents.protocol import Agent
from sensched.analysis.scoring.results import Score
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.training import fitting, session, tensorboard
from sensched.training.callbacks import validation
from sensched.training.callbacks.checkpoints import check_checkpoint
from sensched.training.callbacks.history import tagged
from sensched.training.export import trained_policy
from sensched.training.module import VALIDATION_CHECK_SLOTS

Scores = Mapping[str, Mapping[str, Any]]


class Board(tensorboard.Board):
    """Takes plain scores, and can be called with the history."""

    def __init__(self, folder: Path, settings: Mapping[str, Any], baselines: Scores) -> None:
        super().__init__(folder, settings, tensorboard.BaselineLines(_typed(baselines)))
        self._logged = 0

    def __call__(self, history: list[dict[str, float]]) -> None:
        for episode, row in enumerate(history[self._logged :], self._logged + 1):
            self.log_metrics(tagged(row), episode)
        self._logged = len(history)

    def finish(self, history: list[dict[str, float]], cost: float) -> None:
        self(history)
        self.log_metrics({tensorboard.RESULT_TAG: cost}, self._logged)


def _typed(scores: Scores) -> dict[str, Score]:
    """A logger reads only the costs, so the rest may be missing."""
    unknown = dict.fromkeys(Score.__dataclass_fields__)
    return {name: Score.from_dict(unknown | dict(score)) for name, score in scores.items()}


class Validation(validation.Validation):
    """Is given the agent, and can be called for that agent's cost."""

    def __init__(self, scenario: Scenario, agent: Agent, every: int, slots: int | None = None) -> None:
        super().__init__(scenario, agent.settings.episode_slots, every, slots)
        self.agent = agent

    def __call__(self) -> float:
        slots = 0 if type(self.agent).greedy.__module__.startswith("sensched.") else VALIDATION_CHECK_SLOTS
        return self.cost_of(lambda: trained_policy(self.scenario, self.agent, slots))


class Session(session.Session):
    def __init__(self, scenario: Scenario, recipe: Any, folder: Path | None, checkpoint: Path | None) -> None:
        super().__init__(scenario, recipe, folder, checkpoint)
        self.recipe = recipe

    def logging(self, settings: Mapping[str, Any], baselines: Scores) -> AbstractContextManager:
        return self.logged(settings, _typed(baselines))


def check_can_train(
    accelerator: str, episodes: int, checkpoint: Path, extras: fitting.Extras | None = None
) -> None:
    fitting.check_trainer(accelerator, episodes, extras or fitting.Extras())
    if checkpoint.exists():
        check_checkpoint(checkpoint, episodes)


def plain_parameters(network: nn.Module) -> list[Tensor]:
    """Weights and biases in turn if the hand-written passes can run `network`; or else none."""
    if type(network) is not nn.Sequential:
        return []
    try:
        return perceptron.checked_parameters(network)
    except InputError:
        return []


def outputs_of(inputs: np.ndarray, parameters: Sequence[Tensor]) -> np.ndarray:
    return layer_outputs(inputs, [one.numpy(force=True) for one in parameters])[-1].T


class ByHand(perceptron.HandWrittenPasses):
    """Takes its inputs as a NumPy array."""

    @staticmethod
    def forward(context: Any, inputs: Any, *parameters: Tensor) -> Tensor:
        return perceptron.HandWrittenPasses.forward(context, torch.from_numpy(inputs), *parameters)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return perceptron.HandWrittenPasses.backward(context, gradient)
