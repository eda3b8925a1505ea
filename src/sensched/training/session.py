"""One training, from the user's settings to the trained policy."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback

from sensched import limits
from sensched.analysis.scoring.results import Score
from sensched.checks import InputError, choice, whole
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.run_config import RunConfig
from sensched.targets import instantiate, is_named
from sensched.training.building import build_module
from sensched.training.callbacks.checkpoints import Listener, check_checkpoint
from sensched.training.callbacks.validation import BestInValidation, Validation
from sensched.training.episodic_module import EpisodicModule
from sensched.training.fitting import Extras, check_trainer, fit
from sensched.training.loggers import RunLogger
from sensched.training.module import TrainingModule
from sensched.training.snapshots import check_own_parts, fault_in_state, save_snapshot
from sensched.training.tensorboard import RESULT_TAG, BaselineLines

log = logging.getLogger(__name__)


class Session:
    """Building it checks every setting, and writes nothing. Then call `fit` inside `logged`.

    Attributes:
        module: holds the agent and the history.
        stopped_by: after `fit`, what ended training early, if anything did.
        kept_episode: after `fit` with `agent.keep=best`, the episode whose agent it gave.
    """

    def __init__(
        self, scenario: Scenario, config: RunConfig, folder: Path | None, checkpoint: Path | None
    ) -> None:
        self.scenario = scenario
        self.config = config
        self.seed = limits.size("seed", config.seed, 0)
        self.threads = limits.size("threads", config.threads)
        self.episodes = config.total_episodes
        self.module: EpisodicModule = self._new_module()
        self.stopped_by: str | None = None
        self.kept_episode: int | None = None
        self._checkpoint = checkpoint
        self._logger = RunLogger(config.logger, folder)
        validation = self._validation()
        self._best = self._best_keeper(validation)
        callbacks = [_callback(name, part) for name, part in config.callbacks.items() if part is not None]
        if self._best is not None:
            callbacks.insert(0, self._best)
        self._extras = Extras(config.trainer, callbacks, self._logger.own, validation=validation, root=folder)
        self.module.check_trainer(check_trainer(config.accelerator, self.episodes, self._extras))
        if checkpoint is not None and checkpoint.exists():
            check_checkpoint(checkpoint, self.episodes, self.module)

    @contextmanager
    def logged(
        self, settings: Mapping[str, Any], baselines: Mapping[str, Score], baseline_runs: bool = True
    ) -> Iterator[None]:
        """Keeps the logger open. It is told the `settings`, and may draw the `baselines`, each as a run."""
        settings = {**settings, "agent.episode_slots": self.module.settings.episode_slots}
        with self._logger.opened(settings, BaselineLines(baselines, baseline_runs)) as logger:
            self._extras = replace(self._extras, logger=logger, replayed=self._logger.own is None)
            yield

    def fit(self, listeners: Sequence[Listener]) -> Policy:
        accelerator = self.config.accelerator
        self.stopped_by = fit(
            self.module, self.episodes, self._checkpoint, listeners, accelerator, self.threads, self._extras
        )
        if self._checkpoint and isinstance(self.module, TrainingModule) and self.module.own_objects():
            check_own_parts(self.module, self._new_module())
        if self._best is not None:
            self._go_back_to(self._best)
        return self.module.final_policy()

    def save_agent(self, path: Path) -> str | None:
        """Write the agent's snapshot. If that would not give the agent back, write nothing and say why."""
        if self._fault_in_state is None:
            save_snapshot(self.module.snapshot(), self.config.agent, path)
        return self._fault_in_state

    def log_result(self, cost: float) -> None:
        if self._extras.logger is not None:
            self._extras.logger.log_metrics({RESULT_TAG: cost}, len(self.module.history))

    @cached_property
    def _fault_in_state(self) -> str | None:
        return fault_in_state(self.module, self._new_module())

    def _new_module(self) -> Any:
        return build_module(self.scenario, self.config.agent, self.seed)

    def _go_back_to(self, best: BestInValidation) -> None:
        if 0 <= best.episode < len(self.module.history):
            if is_named(self.config.agent) and self._fault_in_state is not None:
                log.warning("agent.keep=best has no effect: %s", self._fault_in_state)
                return
            self.module.restore(best.snapshot)
        self.kept_episode = best.episode

    def _validation(self) -> Validation | None:
        every = whole("validation.every", self.config.validation["every"] or 0, 0)
        if not every:
            return None
        slots = self.config.validation["slots"]
        if slots is not None:
            slots = limits.size("validation.slots", slots)
        return Validation(self.scenario, self.module.settings.episode_slots, every, slots)

    def _best_keeper(self, validation: Validation | None) -> BestInValidation | None:
        if choice("agent.keep", self.config.agent.get("keep", "last"), ("last", "best")) == "last":
            return None
        if validation is None:
            raise InputError("agent.keep=best needs validation: set validation.every to 1 or more")
        return BestInValidation()


def _callback(name: str, part: Any) -> Callback:
    setting = f"callbacks.{name}"
    if isinstance(part, Callback):
        return _checked_each_episode(part)
    if not isinstance(part, Mapping) or not is_named(part):
        raise InputError(f"{setting} needs a class, as in {setting}._target_=my_module.MyCallback")
    callback = instantiate(setting, part)
    if not isinstance(callback, Callback):
        raise InputError(f"{setting} is not a Lightning callback")
    return _checked_each_episode(callback)


def _checked_each_episode(callback: Callback) -> Callback:
    """Lightning would look at an episode's metric only when it validates, and an episode late."""
    if str(getattr(callback, "monitor", None)).startswith("episode/"):
        for timing in ("_check_on_train_epoch_end", "_save_on_train_epoch_end"):
            if getattr(callback, timing, False) is None:
                setattr(callback, timing, True)
    return callback
