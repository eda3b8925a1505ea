"""What `sensched.train` and `sensched.load_run` return."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensched.problem.scenario import Scenario
from sensched.report.formats import Table, figure
from sensched.report.history import History, Rows
from sensched.report.provenance import provenance
from sensched.report.terminal import Printable
from sensched.scheduling.protocol import Policy
from sensched.storage.scheduler_file import save_policy
from sensched.tasks.comparison import Comparison
from sensched.version import VERSION

SHOWN_EPISODES = 12


@dataclass(frozen=True, repr=False)
class TrainedRun(Printable):
    """The result of `train` or `load_run`. It prints as a table of its episodes.

    Attributes:
        policy: the trained scheduler, for `compare` and `evaluate`.
        history: for each episode its `average_cost`, `loss`, `epsilon`, `learning_rate` and `seconds`.
            A `Learner` has its own metrics between the first and the last.
        validation: the greedy policy's `average_cost` on fixed outcomes, by `episode`; 0 is untrained.
        name: the agent's.
        table: with a folder, the results: a `Comparison` with the baselines.
        folder: where the run was written, if anywhere.
        stopped_by: what ended training early, such as "trainer.max_time" or "a callback". Otherwise None.
        scenario: the one that it was trained on.
        kept_episode: with `keep="best"`, the episode after which `policy` was taken. Otherwise None.
    """

    policy: Policy
    history: Rows
    validation: Rows
    name: str
    table: Comparison | None = None
    folder: Path | None = None
    stopped_by: str | None = None
    scenario: Scenario | None = None
    kept_episode: int | None = None

    def tables(self) -> list[Table]:
        validated = {int(row["episode"]): row["average_cost"] for row in self.validation}
        episodes = sorted(validated or range(1, len(self.history) + 1))
        places = np.unique(np.linspace(0, len(episodes) - 1, SHOWN_EPISODES).astype(int))
        rows = [self._row(episodes[place], validated) for place in places]
        header = ["episode", "training cost", "validation cost", "loss", "seconds"]
        own = Table(f"Training of {self.name}", header, rows, labels=0, subtitle=self._provenance())
        own = own.without_empty_columns()
        return [own, *self.table.tables()] if self.table else [own]

    def plot(self, path: str | Path | None = None, table: Comparison | None = None) -> Any:
        """A Matplotlib figure of the learning curves, with the lines of `table`. `path` also saves it."""
        from sensched.report.curves import history_figure

        table = table or self.table
        results = None if table is None else table.scores
        history = History.from_rows(self.history, self.validation)
        return history_figure(self.name, history, results, path, self._scenario_name)

    def save(self, path: str | Path) -> None:
        """Write the scheduler file, for `load_scheduler`."""
        recording = None if self.scenario is None else self.scenario.recording
        save_policy(self.policy, Path(path).expanduser(), recording)

    @property
    def _scenario_name(self) -> str | None:
        return None if self.scenario is None else self.scenario.name

    def _provenance(self) -> str:
        version = VERSION if self.table is None else self.table.scores.version
        return provenance([self._scenario_name], [version])

    def _row(self, episode: int, validated: dict[int, float]) -> list[str]:
        # Episode 0 is the untrained agent, which has only been validated.
        trained = self.history[episode - 1] if episode else {}
        return [
            str(episode),
            figure(trained.get("average_cost")),
            figure(validated.get(episode)),
            figure(trained.get("loss"), 3),
            f"{trained.get('seconds', 0):.1f}",
        ]
