"""Opens the logger that a run names, and closes it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from sensched.checks import InputError, choice
from sensched.targets import instantiate, is_named
from sensched.training.isolation import plain_path, single_process
from sensched.training.tensorboard import BaselineLines, Board


class RunLogger:
    """Building it checks the config group `logger`, and writes nothing. `part` may also be a logger itself.

    Attributes:
        own: the user's logger, which goes on where it was when a run is resumed. Ours start again.
    """

    def __init__(self, part: Any, folder: Path | None) -> None:
        self._folder = folder
        self._kind = "none"
        # A logger that the caller has made is the caller's to go on with.
        self._ends_with_run = isinstance(part, Mapping)
        self.own: Logger | None = None
        if isinstance(part, Mapping) and not is_named(part):
            self._kind = choice("logger", part["kind"], ("tensorboard", "csv", "none"))
        else:
            self.own = _own_logger(part, folder)

    @contextmanager
    def opened(self, settings: Mapping[str, Any], baselines: BaselineLines) -> Iterator[Logger | None]:
        """Yields the logger, if there is one, with the `settings` already logged."""
        with plain_path(self._folder) as folder, single_process():
            logger = self._logger(folder, settings, baselines)
            if logger is None:
                yield None
                return
            logger.log_hyperparams(dict(settings))
            succeeded = False
            try:
                yield logger
                succeeded = True
            finally:
                self._close(logger, succeeded)

    def _logger(self, folder: Path, settings: Mapping[str, Any], baselines: BaselineLines) -> Logger | None:
        if self._folder is None or self._kind == "none":
            return self.own
        if self._kind == "tensorboard":
            return Board(folder, settings, baselines)
        return CSVLogger(folder, name="", version="")

    def _close(self, logger: Logger, succeeded: bool) -> None:
        logger.finalize("success" if succeeded else "failed")
        if isinstance(logger, Board):
            logger.close()
        # `finalize` leaves a W&B run open, and the next job of a sweep would log into it.
        if isinstance(logger, WandbLogger) and self._ends_with_run:
            logger.experiment.finish(exit_code=0 if succeeded else 1)


def _own_logger(part: Any, folder: Path | None) -> Logger:
    if isinstance(part, Mapping):
        settings = {name: value for name, value in part.items() if name != "kind"}
        part = instantiate("logger", settings, offered={"save_dir": str(folder or ".")})
    if not isinstance(part, Logger):
        raise InputError("logger must be tensorboard, csv, none, or a Lightning logger")
    return part
