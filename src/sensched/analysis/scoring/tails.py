"""Whether a policy's cost has an infinite variance, so that no sample gives a trustworthy interval.

In each missed slot the square of a sensor's cost grows by the factor rho^4. The chance of a wait of k slots
falls like rate^k, with a rate that depends on the policy. So the variance is infinite if rho^4 x rate >= 1.
"""

import math
from functools import lru_cache

import numpy as np

from sensched.analysis.assumptions import STABILITY
from sensched.analysis.exact_costs import exact_cost, exact_schedule_cost
from sensched.analysis.stability import verdict
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.problem.sources.age import Age
from sensched.scheduling.baselines.blind import Random, RoundRobin
from sensched.scheduling.baselines.periodic import Periodic, SlotframePolicy
from sensched.scheduling.protocol import Checked, Policy

# A spectral radius up to this is one, but for rounding.
MARGINAL = 1 + 1e-9
MOST_WATCHED = 32
# A rate is measured on so many of the longest waits, or on a quarter of all if that is fewer.
LONG_WAITS = 200
# The subclasses of these may decide in any other way.
BASELINE_NAMES: dict[type, str] = {Random: "random", RoundRobin: "round_robin"}


def watched_sensors(knowledge: Knowledge) -> np.ndarray:
    """The sensors whose waits are measured: those whose costs grow fastest, if they grow exponentially."""
    if not _waits_tell_costs(knowledge):
        return np.zeros(0, int)
    fastest = np.argsort(-knowledge.spectral_radii, kind="stable")[:MOST_WATCHED]
    return fastest[knowledge.spectral_radii[fastest] > MARGINAL]


def has_heavy_tail(scenario: Scenario, policy: Policy, holding_times: np.ndarray) -> bool:
    """Whether the variance is infinite or, where the rate has to be measured, may be so.

    `holding_times` (slots, R, watched) are those of the `watched_sensors` under `policy`.
    """
    knowledge = scenario.knowledge
    watched = watched_sensors(knowledge)
    if not watched.size:
        return False
    mean_square = _exact_mean_square(scenario, policy)
    if mean_square is not None:
        return mean_square == math.inf
    rates = np.array([measured_rate(own) for own in np.moveaxis(holding_times, -1, 0)])
    if (knowledge.spectral_radii[watched] ** 4 * rates >= 1).any():
        return True
    return _heavy_for_all_policies(scenario)


def has_heavy_costs(knowledge: Knowledge, totals: np.ndarray) -> bool:
    """Where no wait tells the cost of an unstable process, the `totals` (slots, R) are looked at.

    If P(cost > x) falls like x^-a, the logs of the highest costs lie 1 / a above the least of them on
    average. That is Hill's estimate. The variance is infinite for a <= 2.
    """
    if _waits_tell_costs(knowledge) or knowledge.process_radii.max() <= MARGINAL:
        return False
    count = min(LONG_WAITS, totals.size // 4)
    highest = np.log(np.sort(totals, axis=None)[-count - 1 :].clip(1e-300, 1e300))
    return bool((highest.mean() - highest[0]) * (1 + 2 / math.sqrt(count + 1)) >= 1 / 2)


def measured_rate(holding_times: np.ndarray) -> float:
    """The chance that one of a sensor's longest waits lasts another slot, plus two standard errors.

    A sample that happens to lack long waits also has too low a mean, and must not pass for a safe one.
    """
    # Each wait passes a holding time once.
    waits_reaching = np.bincount(holding_times.ravel())
    enough = min(LONG_WAITS, waits_reaching.max() / 4)
    long = np.flatnonzero(waits_reaching >= enough)[-1]
    chances_to_end = waits_reaching[long:].sum()
    rate = 1 - waits_reaching[long] / chances_to_end
    return float(rate + 2 * math.sqrt(rate * (1 - rate) / chances_to_end))


def _waits_tell_costs(knowledge: Knowledge) -> bool:
    return knowledge.one_sensor_each and not knowledge.cost_is_replaced


def _exact_mean_square(scenario: Scenario, policy: Policy) -> float | None:
    """For a fixed schedule, the mean of a cost that grows like the square of the true one, if it is known."""
    if scenario.extension is not None:
        return None
    if isinstance(policy, Checked):
        policy = policy.policy
    if type(policy) is Periodic or type(policy) is SlotframePolicy:
        return exact_schedule_cost(_squared(scenario), policy)
    if type(policy) in BASELINE_NAMES:
        return exact_cost(_squared(scenario), BASELINE_NAMES[type(policy)])
    return None


def _squared(scenario: Scenario) -> Scenario:
    """The problem in which each cost is rho^(4 x age), or a constant if it does not grow exponentially."""
    radii = scenario.knowledge.spectral_radii
    squares = [Age(power=0, base=radius**4 if radius > MARGINAL else 1) for radius in radii.tolist()]
    return Scenario(squares, scenario.channels, scenario.radio)


# All the policies of a comparison ask in turn.
@lru_cache(maxsize=1)
def _heavy_for_all_policies(scenario: Scenario) -> bool:
    """No scheduler has a lower rate than that of the stability test."""
    knowledge = scenario.knowledge
    laws = scenario.channels.laws()
    if not STABILITY.hold(knowledge, laws):
        return False
    radii = knowledge.spectral_radii
    too_fast = radii**4 * verdict(knowledge, laws).lowest >= 1
    return bool(too_fast[radii > MARGINAL].any())
