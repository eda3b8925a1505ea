"""Scoring by a whole config."""

from typing import Any

from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.progress import Progress
from sensched.analysis.scoring.evaluation import Plan
from sensched.checks import call
from sensched.problem.scenario import Scenario
from sensched.tasks import scoring


class Scoreboard(scoring.Scoreboard):
    def __init__(self, scenario: Scenario, config: dict[str, Any], progress: Progress) -> None:
        plan = call("evaluation", Plan, **config["evaluation"])
        super().__init__(scenario, plan, config["baseline"], config["optimum"], progress)


def solve_optimum(scenario: Scenario, config: dict[str, Any], progress: Progress) -> Optimum:
    return call("optimum", Optimum, scenario, progress=progress, **config["optimum"])
