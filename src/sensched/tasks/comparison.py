"""What `sensched.compare` returns."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensched.analysis.scoring.results import Results
from sensched.report.comparison import results_table
from sensched.report.formats import Table
from sensched.report.terminal import Printable
from sensched.storage.runs import RUN_FORMAT
from sensched.storage.versions import to_json


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """The result of `compare`. It prints as a table, and `comparison["index"]` is one policy's scores.

    Attributes:
        results: the scores, as plain data.
        agent_name: what the table calls the policy named "agent".
    """

    results: dict[str, Any]
    agent_name: str | None = None

    @property
    def scores(self) -> Results:
        """The same with attributes, as in `comparison.scores.policies["index"].average_cost`."""
        return Results.from_dict(self.results)

    def __getitem__(self, policy: str) -> dict[str, Any]:
        return self.results["policies"][policy]

    def tables(self) -> list[Table]:
        return [results_table(self.scores, self.agent_name)]

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        return json.loads(to_json({"format": RUN_FORMAT} | self.results))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each policy.

        `cost` is the exact cost where it is known, else the average.
        """
        import pandas

        scores = {
            name: {"cost": score.best_known().average_cost} | self[name]
            for name, score in self.scores.policies.items()
        }
        return pandas.DataFrame.from_dict(scores, orient="index").rename_axis("policy")

    def plot(self, path: str | Path | None = None) -> Any:
        """A Matplotlib figure of each policy's cost, with its interval and the bound.

        `path` also saves it.
        """
        from sensched.report.cost_bars import cost_bars

        return cost_bars(self.scores, path, self.agent_name)
