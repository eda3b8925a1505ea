"""Builds the policies that the group `baseline` names, and scores them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sensched import atomic
from sensched.analysis.bounds.best import lower_bounds
from sensched.analysis.exact_costs import exact_cost, exact_table_cost
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.periodic.search import best_table
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.comparison import compare
from sensched.analysis.scoring.evaluation import Estimate, Plan, evaluate
from sensched.checks import InputError, blame, call, flag, listed
from sensched.problem.scenario import Scenario
from sensched.readers.repeating_tables import read_table, table_records
from sensched.report.formats import as_csv
from sensched.scheduling.baselines import blind as baselines
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.baselines.myopic import LongestWait, Myopic
from sensched.scheduling.baselines.periodic import Periodic
from sensched.scheduling.protocol import Checked, Policy
from sensched.targets import TARGET, instantiate

BUILT_IN: dict[str, Any] = {
    "random": baselines.Random,
    "round_robin": baselines.RoundRobin,
    "greedy_holding_time": baselines.GreedyHoldingTime,
    "greedy_covariance": baselines.GreedyCovariance,
    "index": IndexPolicy,
    "longest_wait": LongestWait,
    "myopic": Myopic,
}
# With `optional: true`, these run only on the problems that they were made for.
MADE_FOR = {"longest_wait": "per_link", "myopic": "raw"}
RESERVED = (*BUILT_IN, "optimal", "periodic", "agent")


class Scoreboard:
    """Scores the baselines when it is made, and then takes other policies on the same channel outcomes.

    `wanted` is the config group `baseline`, and `optimum` the settings of that name.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        wanted: Mapping[str, Any],
        optimum: Mapping[str, Any],
        progress: Progress = silent,
    ) -> None:
        self.scenario, self.plan, self.progress = scenario, plan, progress
        self._exact: dict[str, float | None] = {}
        self._tables: dict[str, Any] = {}
        self._notes: list[str] = []
        policies: dict[str, Policy] = {}
        for name, options in wanted.items():
            policies |= {} if name == "optimal" else self._built(name, options)
        solved = self._optimum(wanted["optimal"], optimum) if "optimal" in wanted else None
        self.bounds = lower_bounds(scenario, solved)
        policies |= {"optimal": solved} if solved else {}
        self.baselines = {name: self._score(name, policy) for name, policy in policies.items()}

    def results(
        self, agent: Policy | None = None, others: Mapping[str, Policy] | None = None
    ) -> dict[str, Any]:
        """The contents of results.json."""
        own = ({"agent": agent} if agent else {}) | dict(others or {})
        if clash := [name for name in own if name in self.baselines]:
            raise InputError(f"{clash[0]} is also the name of a baseline: give your policy another")
        if not (
            estimates := {name: self._score(name, policy) for name, policy in own.items()} | self.baselines
        ):
            raise InputError("there is nothing to evaluate: give run=DIR or a baseline")
        results = compare(self.scenario, estimates, self.bounds, self._exact)
        results["notes"] += self._notes
        for name, table in self._tables.items():
            results["policies"][name]["table"] = table
        return results

    def _built(self, name: str, options: Any) -> dict[str, Policy]:
        setting, knowledge = f"baseline.{name}", self.scenario.knowledge
        if not isinstance(options, Mapping) or (name in RESERVED) == (TARGET in options) or name == "agent":
            raise InputError(
                f"{setting}: name your own policy as in +baseline.mine._target_=my_module.MyPolicy"
            )
        if TARGET in options:
            return {name: Checked(name, instantiate(setting, options, knowledge), knowledge)}
        options = dict(options)
        if flag(f"{setting}.optional", options.pop("optional", False)) and not getattr(
            knowledge, MADE_FOR.get(name, "sensors")
        ):
            return {}
        with blame(setting):
            if name == "periodic":
                return call("its settings", self._periodic, **options)
            self._exact[name] = exact_cost(self.scenario, name)
            return {name: call("its settings", BUILT_IN[name], knowledge, **options)}

    def _periodic(self, length: Any = None, table: Any = None) -> dict[str, Policy]:
        scenario, lengths = self.scenario, listed(length)
        if table is not None and length is not None:
            raise InputError("give its length or its table, not both")
        if table is None:
            names = [f"periodic_{one}" for one in lengths] if len(lengths) > 1 else ["periodic"]
            tables = {name: best_table(scenario, one, self.progress) for name, one in zip(names, lengths)}
            if scenario.knowledge.raw or len(scenario.channels.for_training().laws()) != 1:
                self._notes.append(
                    "The repeating table was chosen for estimates on the two-state law that fits training."
                )
        else:
            tables = {"periodic": read_table(table, scenario.knowledge, scenario.channels.labels())}
        policies = {name: Periodic(scenario.knowledge, rows) for name, rows in tables.items()}
        self._exact |= {name: exact_table_cost(scenario, policy) for name, policy in policies.items()}
        self._tables |= {name: rows.tolist() for name, rows in tables.items()}
        return dict(policies)

    def _optimum(self, options: Any, settings: Mapping[str, Any]) -> Optimum | None:
        try:
            return call("optimum", Optimum, self.scenario, progress=self.progress, plan=self.plan, **settings)
        except NoOptimum:
            if isinstance(options, Mapping) and options.get("optional"):
                return None
            raise

    def _score(self, name: str, policy: Policy) -> Estimate:
        return evaluate(
            self.scenario, policy, self.plan, lambda task, share: self.progress(f"{task} {name}", share)
        )


def save_tables(folder: Path, scenario: Scenario, results: Mapping[str, Any]) -> None:
    """Each repeating table as NAME.csv."""
    for name, score in results["policies"].items():
        if "table" in score:
            records = table_records(score["table"], scenario.knowledge, scenario.channels.labels())
            atomic.write_text(folder / f"{name}.csv", as_csv(records))
