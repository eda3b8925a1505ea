"""Scores the baselines and other policies on the same channel outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sensched import atomic
from sensched.analysis.bounds.best import lower_bounds, with_quick_optimum
from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.comparison import compare_estimates
from sensched.analysis.scoring.evaluation import Estimate, Plan, evaluate
from sensched.analysis.scoring.quick_optimum import quick_optimum
from sensched.analysis.scoring.results import AGENT, OPTIMAL, Results
from sensched.checks import InputError, call
from sensched.problem.scenario import Scenario
from sensched.readers.repeating_tables import table_records
from sensched.report.formats import as_csv
from sensched.scheduling.protocol import Policy
from sensched.tasks.baselines import Baseline, build_baselines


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
        self.scenario = scenario
        self.plan = plan
        self.progress = progress
        built: dict[str, Baseline] = {}
        for name, options in wanted.items():
            if name != OPTIMAL:
                built |= build_baselines(scenario, name, options, progress)
        # The optimum comes last, since it can take minutes and a misspelt setting should not.
        solved = self._optimum(wanted[OPTIMAL], optimum) if OPTIMAL in wanted else None
        if solved is not None:
            built[OPTIMAL] = Baseline(solved)
        self.bounds = lower_bounds(scenario, solved)
        if solved is None:
            self.bounds = with_quick_optimum(self.bounds, quick_optimum(scenario))
        self.baselines = {name: self._estimate(name, one.policy) for name, one in built.items()}
        # The policies are not kept: they can be large, and a scoreboard may be sent to another process.
        self._exact_costs = {name: one.exact_cost for name, one in built.items()}
        self._tables = {name: one.table for name, one in built.items()}
        self._notes = list(dict.fromkeys(one.note for one in built.values() if one.note))

    def scored(self, agent: Policy | None = None, others: Mapping[str, Policy] | None = None) -> Results:
        """The baselines beside the trained `agent` and the user's `others`."""
        own = {} if agent is None else {AGENT: agent}
        own.update(others or {})
        for name in own:
            if name in self.baselines:
                raise InputError(f"{name} is also the name of a baseline: give your policy another")
        estimates = {name: self._estimate(name, policy) for name, policy in own.items()} | self.baselines
        if not estimates:
            raise InputError("there is nothing to evaluate: give run=DIR or a baseline")
        results = compare_estimates(self.scenario, estimates, self.bounds, self._exact_costs)
        scores = {name: replace(one, table=self._tables.get(name)) for name, one in results.policies.items()}
        return replace(results, policies=scores, notes=results.notes + self._notes)

    def _optimum(self, options: Any, settings: Mapping[str, Any]) -> Optimum | None:
        try:
            return call("optimum", Optimum, self.scenario, progress=self.progress, plan=self.plan, **settings)
        except NoOptimum:
            if isinstance(options, Mapping) and options.get("optional"):
                return None
            raise

    def _estimate(self, name: str, policy: Policy) -> Estimate:
        def progress(task: str, share: float) -> None:
            self.progress(f"{task} {name}", share)

        return evaluate(self.scenario, policy, self.plan, progress)


def save_repeating_tables(folder: Path, scenario: Scenario, results: Results) -> None:
    """Write each repeating table as NAME.csv."""
    for name, score in results.policies.items():
        if score.table is not None:
            records = table_records(score.table, scenario.knowledge, scenario.channels.labels())
            atomic.write_text(folder / f"{name}.csv", as_csv(records))
