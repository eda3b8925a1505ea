"""One training, from the user's settings to the trained policy: callbacks, the logger and validation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback
from lightning.pytorch.loggers import CSVLogger, Logger

from sensched.checks import InputError, choice, whole
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.run import Recipe
from sensched.targets import instantiate, is_named
from sensched.training import fitting as training
from sensched.training.export import trained_policy
from sensched.training.isolation import plain_path, single_process
from sensched.training.tensorboard import RESULT_TAG, Board
from sensched.training.validation import Validation


class Session:
    """Building it checks every setting, and writes nothing."""

    def __init__(
        self, scenario: Scenario, recipe: Recipe, folder: Path | None, checkpoint: Path | None
    ) -> None:
        self.scenario, self.recipe, self._folder, self._checkpoint = scenario, recipe, folder, checkpoint
        self.module = training.build(scenario, recipe.agent, recipe.seed)
        callbacks = [_callback(name, part) for name, part in recipe.callbacks.items() if part is not None]
        self._extras = training.Extras(recipe.trainer, callbacks, validation=self._validation(), root=folder)
        self._kind = (
            "own"
            if _is_own(recipe.logger)
            else choice("logger", recipe.logger["kind"], ("tensorboard", "csv", "none"))
        )
        if self._kind == "own":
            self._extras = replace(self._extras, logger=_own_logger(recipe.logger, folder))
        training.check_can_train(
            recipe.accelerator, recipe.episodes, checkpoint or Path("/no/checkpoint"), self._extras
        )

    @contextmanager
    def logging(self, settings: Mapping[str, Any], baselines: Mapping[str, Any]) -> Iterator[None]:
        """Opens the logger. Ours start again with a resumed run, while the user's own goes on."""
        settings = {**settings, "agent.episode_slots": self.module.settings.episode_slots}
        with plain_path(self._folder) as folder, single_process():
            logger = self._extras.logger
            if self._folder is not None and self._kind in ("tensorboard", "csv"):
                logger = (
                    Board(folder, settings, baselines)
                    if self._kind == "tensorboard"
                    else CSVLogger(folder, "", "")
                )
                self._extras = replace(self._extras, logger=logger, replayed=True)
            if logger is not None:
                logger.log_hyperparams(dict(settings))
            status = "failed"
            try:
                yield
                status = "success"
            finally:
                if logger is not None:
                    logger.finalize(status)
                if isinstance(logger, Board):
                    logger.close()

    def fit(self, listeners: Sequence[training.Listener]) -> Policy:
        recipe = self.recipe
        training.fit(
            self.module,
            recipe.episodes,
            self._checkpoint,
            listeners,
            recipe.accelerator,
            recipe.threads,
            self._extras,
        )
        return self.module.agent.finished(trained_policy(self.scenario, self.module.agent))

    def log_result(self, cost: float) -> None:
        if self._extras.logger is not None:
            self._extras.logger.log_metrics({RESULT_TAG: cost}, len(self.module.history))

    def _validation(self) -> Validation | None:
        every, slots = self.recipe.validation["every"], self.recipe.validation["slots"]
        if not (every := whole("validation.every", every or 0, 0)):
            return None
        return Validation(
            self.scenario,
            self.module.agent,
            every,
            None if slots is None else whole("validation.slots", slots),
        )


def _callback(name: str, part: Any) -> Callback:
    if isinstance(part, Callback):
        return part
    if not isinstance(part, Mapping) or not is_named(part):
        raise InputError(
            f"callbacks.{name} needs a class, as in callbacks.{name}._target_=my_module.MyCallback"
        )
    # Lightning would look at a metric of every episode only when it validates.
    each = str(part.get("monitor")).startswith("episode/")
    timing = dict.fromkeys(("check_on_train_epoch_end", "save_on_train_epoch_end"), True) if each else {}
    if not isinstance(callback := instantiate(f"callbacks.{name}", part, offered=timing), Callback):
        raise InputError(f"callbacks.{name} is not a Lightning callback")
    return callback


def _is_own(logger: Any) -> bool:
    return not isinstance(logger, Mapping) or is_named(logger)


def _own_logger(part: Any, folder: Path | None) -> Logger:
    if isinstance(part, Mapping):
        settings = {name: value for name, value in part.items() if name != "kind"}
        part = instantiate("logger", settings, offered={"save_dir": str(folder or ".")})
    if not isinstance(part, Logger):
        raise InputError("logger must be tensorboard, csv, none, or a Lightning logger")
    return part
