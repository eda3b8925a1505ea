"""`sensched.compare`: policies and baselines on the same channel outcomes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import AGENT, Results
from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.report.comparison import results_table
from sensched.report.formats import Table
from sensched.scheduling.protocol import Checked, Policy, knowledge_for
from sensched.settings.defaults import Baselines, baseline_settings, overridden
from sensched.storage.json_files import to_json
from sensched.storage.runs import RUN_FORMAT
from sensched.storage.scenario_file import as_scenario
from sensched.tasks.printable import Printable
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.threads import on_threads


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """The result of `compare`. It prints as a table, and `table["index"]` is one policy's scores.

    Attributes:
        results: the scores, as plain data.
        agent_name: what the table calls the policy named "agent".
    """

    results: dict[str, Any]
    agent_name: str | None = None

    @property
    def scores(self) -> Results:
        """The same with attributes, as in `table.scores.policies["index"].average_cost`."""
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
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas: pip install pandas") from None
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

        return cost_bars(self.scores, path)


def compare(
    scenario: Scenario | str | Path,
    policies: Mapping[str, Policy] | None = None,
    *,
    slots: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    baselines: Baselines = None,
    optimum: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Score policies beside the baselines and the lower bound, as `sensched evaluate` does.

    An argument that is None has the command line's default.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        policies: your own, by name. Differences are taken from the one called "agent", or else from the best.
        slots, warmup, seed: as in `Plan`.
        baselines: names from conf/baseline, such as ["all", "optimal"], or [] for none. A mapping
            also gives their settings: {"index": {"success": 0.7}}.
        optimum: limits for the exact optimum: `max_states`, `max_iterations` and `memory_gb`.
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.

    Returns:
        A `Comparison`, with `to_dict()`, `to_pandas()` and `plot()`.

    Example:
        >>> round(compare("tiny_2x1", baselines="random", slots=1000)["random"]["exact_cost"], 3)
        11.994
    """
    scenario = as_scenario(scenario)
    own = _checked_policies(policies, scenario.knowledge)
    plan = Plan(**overridden("evaluation", {"slots": slots, "warmup": warmup, "seed": seed}))
    wanted = baseline_settings(baselines)
    with on_threads(threads):
        limits = overridden("optimum", optimum)
        scoreboard = Scoreboard(scenario, plan, wanted, limits, progress, for_agent=AGENT in own)
        return Comparison(scoreboard.scored(others=own).to_dict())


def _checked_policies(policies: Any, knowledge: Knowledge) -> dict[str, Policy]:
    if policies is None:
        return {}
    if not isinstance(policies, Mapping):
        raise InputError('policies must map names to policies, as in {"mine": policy}')
    for name, policy in policies.items():
        _check_fits(str(name), policy, knowledge)
    return {str(name): Checked(str(name), policy, knowledge) for name, policy in policies.items()}


def _check_fits(name: str, policy: Any, knowledge: Knowledge) -> None:
    """A policy that says what it was made for must fit the scenario."""
    made_for = getattr(policy, "knowledge", None)
    if not isinstance(made_for, Knowledge):
        return
    for what in ("sensors", "channels", "levels", "raw"):
        expected = getattr(made_for, what)
        found = getattr(knowledge_for(policy, knowledge), what)
        if expected != found:
            raise InputError(f"policy {name} was made for {what} = {expected}, not {found}")
    if made_for.hops != knowledge_for(policy, knowledge).hops:
        raise InputError(f"policy {name} was made for another radio.hopping, or for other timeslots")
