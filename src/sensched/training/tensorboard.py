"""TensorBoard output."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch.loggers import Logger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from sensched.analysis.scoring.results import Score
from sensched.training.callbacks.validation import VALIDATION_TAG

COST_TAG = "episode/average_cost"
# On the cost chart, the sample mean of a diverging baseline would flatten every other line.
DIVERGING_TAG = "episode/diverging_cost"
# So would a baseline whose excess is over this many times the best one's.
DISTANT_TAG = "episode/distant_cost"
DISTANT = 3
# First in the alphabet, because the hparams table shows only its first few metrics at once.
RESULT_TAG = "agent/evaluated_cost"
# Marks our own event files, which are the only ones that a resumed run replaces.
SUFFIX = ".sensched"


@dataclass(frozen=True)
class BaselineLines:
    """The baselines that a logger may draw beside the learning curve.

    Attributes:
        scores: by name.
        as_runs: whether each is a run of its own, which puts it on the cost chart. A sweep would have
            too many of those, so there each is a tag in the job's run.
    """

    scores: Mapping[str, Score] = field(default_factory=dict)
    as_runs: bool = True

    def costs(self) -> dict[str, float]:
        """Those that can be drawn. Training meets a recording's model, and never its values."""
        costs = {
            name: score.exact_cost or score.predicted_cost or score.average_cost
            for name, score in self.scores.items()
        }
        return {name: cost for name, cost in costs.items() if math.isfinite(cost)}

    def chart_of(self, name: str) -> str:
        """The tag of the chart on which this baseline flattens no better one."""
        if self.scores[name].diverges:
            return DIVERGING_TAG
        excesses = {one: self._excess(one) for one in self.costs() if not self.scores[one].diverges}
        return COST_TAG if excesses[name] <= DISTANT * min(excesses.values()) else DISTANT_TAG

    def _excess(self, name: str) -> float:
        score = self.scores[name]
        return max(score.predicted_cost or score.excess or 0, 0)


class _Line(NamedTuple):
    writer: SummaryWriter
    tag: str
    cost: float


class Board(Logger):
    """The default logger.

    A resumed run logs its history again from the start, so that each episode appears once.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], baselines: BaselineLines) -> None:
        super().__init__()
        self._folder = folder
        for pattern in (f"events.*{SUFFIX}", f"baselines/*/events.*{SUFFIX}"):
            for earlier in folder.glob(pattern):
                earlier.unlink()
        self._writer = _open(folder)
        self._lines = self._lines_as_runs(baselines) if baselines.as_runs else self._lines_as_tags(baselines)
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
            for line in self._lines:
                line.writer.add_scalar(line.tag, line.cost, step)

    def close(self) -> None:
        self._writer.close()
        for line in self._lines:
            line.writer.close()

    def _lines_as_runs(self, baselines: BaselineLines) -> list[_Line]:
        return [
            _Line(_open(self._folder / "baselines" / name), baselines.chart_of(name), cost)
            for name, cost in baselines.costs().items()
        ]

    def _lines_as_tags(self, baselines: BaselineLines) -> list[_Line]:
        """The tab Custom Scalars draws the near ones on one chart with the agent."""
        lines = []
        for name, cost in baselines.costs().items():
            group = "reference" if baselines.chart_of(name) == COST_TAG else "reference_distant"
            lines.append(_Line(self._writer, f"{group}/{name}", cost))
        charts = {
            "training": ["Multiline", [f"^{COST_TAG}", "^reference/"]],
            "validation": ["Multiline", [f"^{VALIDATION_TAG}", "^reference/"]],
        }
        self._writer.add_custom_scalars({"average cost beside the baselines": charts})
        return lines

    def _write_settings(self, settings: Mapping[str, Any]) -> None:
        # TensorBoard would show true and false as 1.0000 and 0.0000.
        shown = {key: value if type(value) in (int, float) else str(value) for key, value in settings.items()}
        # add_hparams would open a second run for these. TensorBoard takes the table's columns from
        # one run's experiment summary; left without any, it merges those of all runs.
        _, start, end = hparams(shown, {COST_TAG: 0, RESULT_TAG: 0})
        for summary in (start, end):
            self._writer._get_file_writer().add_summary(summary)


def _open(folder: Path) -> SummaryWriter:
    return SummaryWriter(str(folder), flush_secs=5, filename_suffix=SUFFIX)
