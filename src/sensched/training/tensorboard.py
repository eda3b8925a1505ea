"""TensorBoard output."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch.loggers import Logger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from sensched.analysis.scoring.results import Score

COST_TAG = "episode/average_cost"
# On the cost chart, the sample mean of a diverging baseline would flatten every other line.
DIVERGING_TAG = "episode/diverging_cost"
# First in the alphabet, because the hparams table shows only its first few metrics at once.
RESULT_TAG = "agent/evaluated_cost"
# Marks our own event files, which are the only ones that a resumed run replaces.
SUFFIX = ".sensched"


def _open(folder: Path) -> SummaryWriter:
    return SummaryWriter(str(folder), flush_secs=5, filename_suffix=SUFFIX)


class _Baseline(NamedTuple):
    writer: SummaryWriter
    tag: str
    cost: float


class Board(Logger):
    """The default logger. Each baseline is a run of its own, so it shares the cost chart.

    A resumed run logs its history again from the start, which leaves no episode twice or missing.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], baselines: Mapping[str, Score]) -> None:
        super().__init__()
        self._folder = folder
        for pattern in (f"events.*{SUFFIX}", f"baselines/*/events.*{SUFFIX}"):
            for earlier in folder.glob(pattern):
                earlier.unlink()
        self._writer = _open(folder)
        self._baselines: list[_Baseline] = []
        for name, score in baselines.items():
            cost = score.exact_cost or score.average_cost
            if math.isfinite(cost):
                tag = DIVERGING_TAG if score.diverges else COST_TAG
                self._baselines.append(_Baseline(_open(folder / "baselines" / name), tag, cost))
        self._write_settings(settings)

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
        if COST_TAG in metrics:
            for baseline in self._baselines:
                baseline.writer.add_scalar(baseline.tag, baseline.cost, step)

    def close(self) -> None:
        self._writer.close()
        for baseline in self._baselines:
            baseline.writer.close()

    def _write_settings(self, settings: Mapping[str, Any]) -> None:
        # TensorBoard would show true and false as 1.0000 and 0.0000.
        shown = {key: value if type(value) in (int, float) else str(value) for key, value in settings.items()}
        # add_hparams would open a second run for these. TensorBoard takes the table's columns from
        # one run's experiment summary; left without any, it merges those of all runs.
        _, start, end = hparams(shown, {COST_TAG: 0, RESULT_TAG: 0})
        for summary in (start, end):
            self._writer._get_file_writer().add_summary(summary)
