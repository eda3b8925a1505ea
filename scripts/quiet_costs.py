"""A policy's long-run cost where sensors share a process, with most of the channels' luck taken out.

Let U be any function of the covariance. Each slot's U differs from its mean over that slot's outcomes by
luck alone, so subtracting that difference leaves the mean cost as it is. If U is close to the long-run
cost of a covariance, little noise remains. A poor U only widens the interval.
"""

from collections.abc import Callable

import numpy as np

from sensched import Policy, Scenario
from sensched.problem.channels.protocol import Layout
from sensched.problem.radio import IDLE, sends
from sensched.scheduling.rollouts import play
from sensched.scheduling.successors import list_outcomes

ROLLOUTS = 32
WARMUP = 300


def quiet_costs(
    scenario: Scenario, policy: Policy, value: Callable[[np.ndarray], np.ndarray], slots: int, seed: int = 0
) -> np.ndarray:
    """The mean of each rollout. The channels must be memoryless, and `value` is U."""
    filters = scenario.knowledge.filters
    success = scenario.channels.delivery
    assert np.allclose(scenario.channels.p + scenario.channels.q, 1)
    outcomes = list_outcomes(len(success))
    chances = np.where(outcomes, success, 1 - success).prod(1)
    layout = Layout(scenario.channels, ROLLOUTS, WARMUP, slots // ROLLOUTS)
    total = np.zeros(ROLLOUTS)
    for observation, action, acks, costs in play(scenario, policy, layout, seed):
        priors = filters.predict(observation.covariances)
        values = []
        for arrived in [acks, *outcomes]:
            heard = sends(np.where(arrived, action, IDLE), scenario.knowledge.sensors) > 0
            values.append(value(filters.update(priors, heard).covariances))
        met, *possible = values
        total += costs.sum(1) - (met - chances @ possible)
    return total / layout.length
