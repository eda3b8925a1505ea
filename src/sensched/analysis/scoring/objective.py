"""The cost by which a search picks its best trial."""

import numpy as np

from sensched.analysis.scoring.evaluation import Plan, lay_out
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.scheduling.rollouts import play

OBJECTIVE_STREAM = 5


def objective(scenario: Scenario, policy: Policy, plan: Plan) -> float:
    """The average cost over as many slots as `plan` scores, on outcomes that nothing else meets.

    The luckiest of many trials looks too good on the outcomes that picked it, so the reported cost must
    come from others. For the same reason this keeps to the training part of a log, a survey or a recording.
    """
    layout = lay_out(scenario, plan)._replace(channels=scenario.training_channels.scattered())
    with np.errstate(over="ignore"):
        slots = play(scenario, policy, layout, plan.seed, OBJECTIVE_STREAM)
        return float(np.mean([costs.sum(1).mean() for *_, costs in slots]))
