"""TensorBoard output."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

COST_TAG = "episode/average_cost"
# On the cost chart, the sample mean of a diverging baseline would flatten every other line.
DIVERGING_TAG = "episode/diverging_cost"
# First in the alphabet, because the hparams table shows only its first few metrics at once.
RESULT_TAG = "agent/evaluated_cost"
# Marks our own event files, which are the only ones that a resumed run replaces.
SUFFIX = ".sensched"


def _open(folder: Path) -> SummaryWriter:
    return SummaryWriter(str(folder), flush_secs=5, filename_suffix=SUFFIX)


class Board(Logger):
    """The default logger. Each baseline is a run of its own, so it shares the cost chart.

    A resumed run logs its history again from the start, which leaves no episode twice or missing.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], baselines: Mapping[str, Any]) -> None:
        super().__init__()
        self._folder = folder
        for pattern in (f"events.*{SUFFIX}", f"baselines/*/events.*{SUFFIX}"):
            for earlier in folder.glob(pattern):
                earlier.unlink()
        self._writer, self._logged = _open(folder), 0
        self._baselines = [
            (_open(folder / "baselines" / name), DIVERGING_TAG if score["diverges"] else COST_TAG, cost)
            for name, score in baselines.items()
            if math.isfinite(cost := score.get("exact_cost") or score["average_cost"])
        ]
        # TensorBoard would show true and false as 1.0000 and 0.0000.
        shown = {key: value if type(value) in (int, float) else str(value) for key, value in settings.items()}
        # add_hparams would open a second run for these. TensorBoard takes the table's columns from
        # one run's experiment summary; left without any, it merges those of all runs.
        _, start, end = hparams(shown, {COST_TAG: 0, RESULT_TAG: 0})
        for summary in (start, end):
            self._writer._get_file_writer().add_summary(summary)

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    @property
    def log_dir(self) -> str:
        return str(self._folder)

    @property
    def experiment(self) -> SummaryWriter:
        return self._writer

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The settings were written at the start, and TensorBoard takes only one set."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for tag, value in metrics.items():
            self._writer.add_scalar(tag, value, step)
        for writer, tag, cost in self._baselines if COST_TAG in metrics else ():
            writer.add_scalar(tag, cost, step)

    def __call__(self, history: list[dict[str, float]]) -> None:
        """Log the rows that it has not been given yet."""
        for episode, row in enumerate(history[self._logged :], self._logged + 1):
            self.log_metrics({f"episode/{name}": value for name, value in row.items()}, episode)
        self._logged = len(history)

    def finish(self, history: list[dict[str, float]], cost: float) -> None:
        self(history)
        self._writer.add_scalar(RESULT_TAG, cost, self._logged)

    def close(self) -> None:
        for writer in (self._writer, *(writer for writer, *_ in self._baselines)):
            writer.close()
