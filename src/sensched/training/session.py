"""One training, from the user's settings to the trained policy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer

from sensched.agents.compiled.perceptron import refuse
from sensched.analysis.scoring.results import Score
from sensched.checks import InputError, whole
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.recipe import Recipe
from sensched.targets import instantiate, is_named
from sensched.training import fitting
from sensched.training.building import build
from sensched.training.callbacks.checkpoints import Listener, check_checkpoint
from sensched.training.callbacks.validation import Validation
from sensched.training.export import trained_policy
from sensched.training.loggers import RunLogger
from sensched.training.tensorboard import RESULT_TAG


class Session:
    """Building it checks every setting, and writes nothing. Then call `fit` inside `logged`.

    Attributes:
        module: holds the agent and the history.
        stopped_by: after `fit`, what ended training early, if anything did.
    """

    def __init__(
        self, scenario: Scenario, recipe: Recipe, folder: Path | None, checkpoint: Path | None
    ) -> None:
        self.scenario = scenario
        self.recipe = recipe
        self.module = build(scenario, recipe.agent, recipe.seed)
        self.stopped_by: str | None = None
        self._checkpoint = checkpoint
        self._logger = RunLogger(recipe.logger, folder)
        callbacks = [_callback(name, part) for name, part in recipe.callbacks.items() if part is not None]
        self._extras = fitting.Extras(
            recipe.trainer, callbacks, self._logger.own, validation=self._validation(), root=folder
        )
        self._check_compiled(fitting.check_trainer(recipe.accelerator, recipe.episodes, self._extras))
        if checkpoint is not None and checkpoint.exists():
            check_checkpoint(checkpoint, recipe.episodes, self.module)

    @contextmanager
    def logged(self, settings: Mapping[str, Any], baselines: Mapping[str, Score]) -> Iterator[None]:
        """Keeps the logger open. It is told the `settings`, and may draw the `baselines`."""
        settings = {**settings, "agent.episode_slots": self.module.settings.episode_slots}
        with self._logger.opened(settings, baselines) as logger:
            self._extras = replace(self._extras, logger=logger, replayed=self._logger.own is None)
            yield

    def fit(self, listeners: Sequence[Listener]) -> Policy:
        recipe = self.recipe
        self.stopped_by = fitting.fit(
            self.module,
            recipe.episodes,
            self._checkpoint,
            listeners,
            recipe.accelerator,
            recipe.threads,
            self._extras,
        )
        agent = self.module.agent
        return agent.finished(trained_policy(self.scenario, agent))

    def log_result(self, cost: float) -> None:
        if self._extras.logger is not None:
            self._extras.logger.log_metrics({RESULT_TAG: cost}, len(self.module.history))

    def _validation(self) -> Validation | None:
        every = whole("validation.every", self.recipe.validation["every"] or 0, 0)
        if not every:
            return None
        slots = self.recipe.validation["slots"]
        if slots is not None:
            slots = whole("validation.slots", slots)
        return Validation(self.scenario, self.module.agent, every, slots)

    def _check_compiled(self, trainer: Trainer) -> None:
        """The network would refuse these too, but only once the run has begun."""
        settings = self.module.settings
        if not settings.compiled:
            return
        if settings.precision != "float32" or "mixed" in trainer.precision:
            refuse("mixed precision")
        if trainer.strategy.root_device.type != "cpu":
            refuse("any device but the CPU")


def _callback(name: str, part: Any) -> Callback:
    setting = f"callbacks.{name}"
    if isinstance(part, Callback):
        return _on_time(part)
    if not isinstance(part, Mapping) or not is_named(part):
        raise InputError(f"{setting} needs a class, as in {setting}._target_=my_module.MyCallback")
    callback = instantiate(setting, part)
    if not isinstance(callback, Callback):
        raise InputError(f"{setting} is not a Lightning callback")
    return _on_time(callback)


def _on_time(callback: Callback) -> Callback:
    """Lightning would look at an episode's metric only when it validates, and an episode late."""
    if str(getattr(callback, "monitor", None)).startswith("episode/"):
        for timing in ("_check_on_train_epoch_end", "_save_on_train_epoch_end"):
            if getattr(callback, timing, False) is None:
                setattr(callback, timing, True)
    return callback
