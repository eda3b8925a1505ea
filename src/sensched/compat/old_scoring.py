"""Scoring as earlier releases offered it: by a whole config, and with results as plain dictionaries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.bounds.best import Bounds
from sensched.analysis.exact_costs import exact_cost
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.behaviour import Record
from sensched.analysis.scoring.comparison import compare_estimates
from sensched.analysis.scoring.evaluation import Estimate, Plan
from sensched.analysis.scoring.policy_maps import View, channel_map
from sensched.analysis.scoring.results import Results
from sensched.checks import call
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.tasks import scoring
from sensched.tasks.baselines import save_schedules

MADE_FOR = {"longest_wait": "per_link", "myopic": "raw"}


def scoreboard_results(
    self: scoring.Scoreboard, agent: Policy | None = None, others: Mapping[str, Policy] | None = None
) -> dict[str, Any]:
    return self.scored(agent, others).to_dict()


class Scoreboard(scoring.Scoreboard):
    def __init__(self, scenario: Scenario, config: dict[str, Any], progress: Progress) -> None:
        plan = call("evaluation", Plan, **config["evaluation"])
        super().__init__(scenario, plan, config["baseline"], config["optimum"], progress)


def solve_optimum(scenario: Scenario, config: dict[str, Any], progress: Progress) -> Optimum:
    return call("optimum", Optimum, scenario, progress=progress, **config["optimum"])


def compare(
    scenario: Scenario,
    estimates: Mapping[str, Estimate],
    bounds: Bounds,
    exact_costs: Mapping[str, float | None] | None = None,
) -> dict[str, Any]:
    """Without `exact_costs`, the policies' names say which have one."""
    if exact_costs is None:
        exact_costs = {name: exact_cost(scenario, name) for name in estimates}
    return compare_estimates(scenario, estimates, bounds, exact_costs).to_dict()


def save_tables(folder: Path, scenario: Scenario, results: Mapping[str, Any]) -> None:
    save_schedules(folder, scenario, Results.from_dict(results))


def policy_map(policy: Policy, seen: Record, pair: tuple[int, int], size: int) -> np.ndarray:
    """The other sensors stay at their median holding times, and the channels as they last were."""
    typical = np.median(seen.holding_times, axis=0).astype(np.int64)
    return channel_map(policy, View(pair, np.arange(size), seen.last._replace(holding_times=typical[None])))
