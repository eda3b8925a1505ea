"""The exact optimum as a lower bound, wherever it takes under a second.

The work is counted and never timed, so a busy machine gives the same table as an idle one.
"""

from sensched.analysis.optimum.policy import NoOptimum, Optimum
from sensched.problem.scenario import Scenario
from sensched.scheduling.successors import Successors

MOST_STATES = 25_000
# States times the multiplications for each, in one Bellman step.
STEP_WORK = 100_000_000
# With fewer holding times for each sensor, the caps cut off too much for a try to pay.
FEWEST_HOLDING_TIMES = 5


def quick_optimum(scenario: Scenario) -> Optimum | None:
    """The optimum on a small budget of states. Its bound holds even if it would need more."""
    knowledge = scenario.knowledge
    needed = FEWEST_HOLDING_TIMES**knowledge.sensors
    # The chance of each outcome after each other one is tabulated too.
    if max(needed, 4**knowledge.channels) > MOST_STATES:
        return None
    work = Successors.work(knowledge.sensors, knowledge.channels, knowledge.radio)
    states = min(MOST_STATES, STEP_WORK // work)
    if needed > states:
        return None
    try:
        return Optimum(scenario, max_states=states)
    except NoOptimum:
        return None
