"""Scoring by a whole config."""

from typing import Any

from sensched.analysis.evaluation import Plan
from sensched.analysis.optimum import Optimum
from sensched.analysis.progress import Progress
from sensched.checks import call
from sensched.model.scenario import Scenario
from sensched.moved import moved
from sensched.tasks import scoring

__getattr__ = moved(BUILT_IN="tasks.scoring")


class Scoreboard(scoring.Scoreboard):
    def __init__(self, scenario: Scenario, config: dict[str, Any], progress: Progress) -> None:
        plan = call("evaluation", Plan, **config["evaluation"])
        super().__init__(scenario, plan, config["baseline"], config["optimum"], progress)


def solve_optimum(scenario: Scenario, config: dict[str, Any], progress: Progress) -> Optimum:
    return call("optimum", Optimum, scenario, progress=progress, **config["optimum"])
