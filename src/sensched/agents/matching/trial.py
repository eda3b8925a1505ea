"""A last trial of the trained policy against the Whittle index, on the channels as they were learned.

Where few packets are lost, a schedule falls into a cycle. A worth for each sensor cannot tell which cycle
that will be, so the index can have the better luck. Only playing both shows it.
"""

import numpy as np

from sensched.agents.matching.policy import WorthPolicy
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.protocol import Channels
from sensched.problem.simulator import Simulator

ROLLOUTS = 16
# Fewer rollouts are played where they would have more sensors than this in all.
MOST_SENSORS = 4000
FEWEST_ROLLOUTS = 6
# The rival must lead by so many standard errors, and by this share of the excess.
STANDARD_ERRORS = 4.0
LEAST_LEAD = 1e-3


def is_beaten(policy: WorthPolicy, rival: WorthPolicy, slots: int) -> bool:
    """Whether the `rival` clearly costs less over so many `slots`, on the same outcomes."""
    channels = _learned_channels(policy)
    with np.errstate(over="ignore", invalid="ignore"):
        own = _excesses(policy, channels, slots)
        leads = own - _excesses(rival, channels, slots)
        error = leads.std(ddof=1) / np.sqrt(len(leads))
        return bool(leads.mean() > max(STANDARD_ERRORS * error, LEAST_LEAD * own.mean()))


def _learned_channels(policy: WorthPolicy) -> Channels:
    after_loss, after_arrival = policy.forecaster.next_link_chances()[:, 0]
    if policy.knowledge.per_link:
        return Links(1 - after_arrival, after_loss)
    return GilbertElliott(1 - after_arrival[0], after_loss[0])


def _excesses(policy: WorthPolicy, channels: Channels, slots: int) -> np.ndarray:
    """The `policy`'s mean in each rollout. The weights fade at both ends, so no cycle is cut short."""
    knowledge = policy.knowledge
    rollouts = int(np.clip(MOST_SENSORS // knowledge.sensors, FEWEST_ROLLOUTS, ROLLOUTS))
    rng = np.random.default_rng(0)
    simulator = Simulator(knowledge, channels, rng, rollouts)
    policy.reset(rollouts, rng)
    weights = np.hanning(slots + 2)[1:-1]
    means = np.zeros(rollouts)
    for weight in weights / weights.sum():
        observation = simulator.observation
        means += weight * simulator.step(policy.act(observation)).sum(1)
        policy.observe(observation, simulator.sent, simulator.observation.acks)
    policy.reset(1, rng)
    return means - knowledge.floor
