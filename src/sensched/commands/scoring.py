"""Builds the policies that the group `baseline` names, and scores them."""

import sys
from pathlib import Path
from typing import Any

from hydra.utils import get_object

from sensched.analysis.comparison import compare, lower_bounds
from sensched.analysis.evaluation import Estimate, Plan, evaluate
from sensched.analysis.optimum import Optimum
from sensched.analysis.progress import Progress
from sensched.checks import InputError, blame, call
from sensched.model.scenario import Knowledge, Scenario
from sensched.policies import baselines
from sensched.policies.index import IndexPolicy
from sensched.policies.protocol import Checked, Policy

BUILT_IN: dict[str, Any] = {
    "random": baselines.Random,
    "round_robin": baselines.RoundRobin,
    "greedy_holding_time": baselines.GreedyHoldingTime,
    "greedy_covariance": baselines.GreedyCovariance,
    "index": IndexPolicy,
}


class Scoreboard:
    """Scores the baselines when it is made, and then takes an agent on the same channel outcomes."""

    def __init__(self, scenario: Scenario, config: dict[str, Any], progress: Progress) -> None:
        self.scenario, self.progress = scenario, progress
        self.plan = call("evaluation", Plan, **config["evaluation"])
        policies = {
            name: _policy(name, options, scenario.knowledge)
            for name, options in config["baseline"].items()
            if name != "optimal"
        }
        optimum = solve_optimum(scenario, config, progress) if "optimal" in config["baseline"] else None
        self.bounds = lower_bounds(scenario, optimum)
        policies |= {"optimal": optimum} if optimum else {}
        self.baselines = {name: self._score(name, policy) for name, policy in policies.items()}

    def results(self, agent: Policy | None = None) -> dict[str, Any]:
        estimates = ({"agent": self._score("agent", agent)} if agent else {}) | self.baselines
        if not estimates:
            raise InputError("there is nothing to evaluate: give run=DIR or a baseline")
        return compare(self.scenario, estimates, self.bounds)

    def _score(self, name: str, policy: Policy) -> Estimate:
        return evaluate(
            self.scenario, policy, self.plan, lambda task, share: self.progress(f"{task} {name}", share)
        )


def solve_optimum(scenario: Scenario, config: dict[str, Any], progress: Progress) -> Optimum:
    return call("optimum", Optimum, scenario, progress=progress, **config["optimum"])


def _policy(name: str, options: Any, knowledge: Knowledge) -> Policy:
    setting = f"baseline.{name}"
    if not isinstance(options, dict) or (name in BUILT_IN) == ("_target_" in options) or name == "agent":
        raise InputError(f"{setting}: name your own policy as in +baseline.mine._target_=my_module.MyPolicy")
    if name in BUILT_IN:
        with blame(setting):
            return call("its settings", BUILT_IN[name], knowledge, **options)
    own = {key: value for key, value in options.items() if key != "_target_"}
    return Checked(
        name, call(setting, _imported(setting, str(options["_target_"])), knowledge, **own), knowledge
    )


def _imported(setting: str, target: str) -> Any:
    # An installed command, unlike `python script.py`, does not look in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return get_object(target)
    except (ImportError, ValueError) as error:
        raise InputError(f"{setting}: cannot import {target}: {error.__cause__ or error}") from None
