"""How many slots a problem takes to forget its start, and how long its cycles are. No policy is asked.

These are rough figures, which only size the scoring. N is the number of sensors, and K that of `KNOTS`.
"""

import bisect
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import Source

# Costs are looked up at every holding time up to 32, and then in ever longer steps up to 131,072.
STRETCHES = [(0, 1, 32), (32, 8, 28), (256, 64, 28), (2048, 512, 28), (16_384, 4096, 28)]
KNOTS = np.cumsum([step for _, step, count in STRETCHES for _ in range(count)])
# The start is forgotten once it accounts for this share of a cost.
FORGOTTEN = 1e-5
# Rollouts that keep in step through shorter cycles than this do no harm.
SHORT_CYCLE = 12
# Leaves room in floating point for sums over sensors and slots.
LOG_COST_CAP = 600.0


class TimeScales(NamedTuple):
    """In slots."""

    settling: float
    """Until the costs have forgotten that all sensors began with a fresh packet."""
    cycle: float
    """From one packet of a sensor to its next, under a good scheduler. It is 0 if that is short."""


# All the policies of a comparison ask in turn.
@lru_cache(maxsize=1)
def time_scales(scenario: Scenario) -> TimeScales:
    """Those of a problem with one sensor on each process."""
    knowledge = scenario.knowledge
    log_rises = np.array([_log_rises(process) for process in knowledge.own_processes])
    rises = np.exp(np.minimum(log_rises, LOG_COST_CAP))
    settling = max(_levelling_off(knowledge, rises), _longest_outage(scenario))
    return TimeScales(settling, _cycle(scenario, rises))


def _log_rises(process: Source) -> np.ndarray:
    """(K,): the log of what the cost gains from one knot to the next."""
    return np.concatenate([process.log_rises(*stretch) for stretch in STRETCHES])


def _levelling_off(knowledge: Knowledge, rises: np.ndarray) -> float:
    """The holding time by which every cost that has a limit is there. A policy may never serve such a one."""
    excess = rises.cumsum(1)
    at_limit = excess >= (1 - FORGOTTEN) * excess[:, -1:]
    # A cost of age can stop rising although its spectral radius is one.
    has_limit = (knowledge.spectral_radii < 1) | (rises[:, -1] <= FORGOTTEN * excess[:, -1])
    return float(KNOTS[at_limit.argmax(1)][has_limit].max(initial=0))


def _longest_outage(scenario: Scenario) -> float:
    """The wait that all but never happens to the worst sensor, if it has its turns on its best channel."""
    knowledge = scenario.knowledge
    recoveries = np.ravel([law.q.max(-1) for law in scenario.channels.laws()])
    # An outage that never ends is a sensor that is never served, which no warm-up outlasts.
    slowest = recoveries[recoveries > 0].min(initial=1)
    turn = max(knowledge.sensors / knowledge.channels, 1)
    tries = math.log(FORGOTTEN) / math.log1p(-slowest) if slowest < 1 else 1
    return turn * tries


def _cycle(scenario: Scenario, rises: np.ndarray) -> float:
    """The mean of the sensors' waits, in which each counts by the error that its cycle can cause."""
    places = _sending_knots(scenario, rises)
    [senders] = np.nonzero(places < len(KNOTS))
    waits = KNOTS[places[senders]]
    swings = rises.cumsum(1)[senders, places[senders]]
    # An unfinished cycle adds about swing x wait to a rollout's sum.
    errors = swings * waits
    if errors.sum() <= SHORT_CYCLE * swings.sum():
        return 0.0
    return float(np.average(waits, weights=errors))


def _sending_knots(scenario: Scenario, rises: np.ndarray) -> np.ndarray:
    """(N,): the knot at which each sensor sends, or K if it never does.

    It sends once it has the credit, and Whittle's index of a sure delivery is above what a delivery
    costs. That is the price of its tries, and the least toll at which the channels suffice for all.
    """
    knowledge = scenario.knowledge
    success = _success(scenario)
    indices = (rises * KNOTS).cumsum(1)
    saving_up = np.searchsorted(KNOTS, 1 / (success * knowledge.radio.shares(knowledge.sensors)))
    rates = np.append(1 / KNOTS, 0)

    def places(toll: float) -> np.ndarray:
        too_early = indices <= toll + knowledge.prices[:, None] / success
        return np.maximum(too_early.sum(1), saving_up)

    def suffices(toll: float) -> bool:
        return bool(rates[places(toll)].sum() <= success * knowledge.channels)

    tolls = np.unique(np.append(indices, 0)).tolist()
    return places(tolls[bisect.bisect_left(tolls, True, key=suffices)])


def _success(scenario: Scenario) -> float:
    """The mean chance of an arrival, or 1 if it is unknown or nothing arrives."""
    deliveries = [law.delivery.mean() for law in scenario.channels.laws()]
    return float(np.mean(deliveries)) if any(deliveries) else 1.0
