"""A last trial of a trained policy against a simple rule, on the channels as they were learned.

Where few packets are lost, a schedule falls into a cycle, and no value tells which cycle that will be.
Where there is little to learn, the noise of training may outweigh it. Only playing both policies shows it.
"""

from typing import NamedTuple

import numpy as np

from sensched.agents.settings import Settings
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.protocol import Channels, Layout
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.rollouts import play, tapered_means


class Trial(NamedTuple):
    """How a policy did against its rival, on the same outcomes.

    Attributes:
        excess: the policy's cost above the floor.
        lead: by how much it is cheaper than the rival.
        error: the standard error of that.
    """

    excess: float
    lead: float
    error: float


def trial_length(knowledge: Knowledge, slots: int, settings: Settings) -> int:
    """The `slots`, but at most an episode's. Reported levels have no law to simulate, and get no trial."""
    return 0 if knowledge.levels else min(slots, settings.episode_slots)


def hold_trial(policy: Dispatching, rival: Dispatching, slots: int, rollouts: int) -> Trial:
    """Both play so many `rollouts` of so many `slots`."""
    knowledge = policy.knowledge
    scenario = Scenario(knowledge.processes, _learned_channels(policy), knowledge.radio)
    layout = Layout(scenario.channels, rollouts, 0, slots)
    with np.errstate(over="ignore", invalid="ignore"):
        own = _mean_costs(scenario, policy, layout)
        leads = _mean_costs(scenario, rival, layout) - own
        return Trial(own.mean() - knowledge.floor, leads.mean(), leads.std(ddof=1) / np.sqrt(rollouts))


def _learned_channels(policy: Dispatching) -> Channels:
    after_loss, after_arrival = policy.forecaster.next_link_chances()[:, 0]
    if policy.knowledge.per_link:
        return Links(1 - after_arrival, after_loss)
    return GilbertElliott(1 - after_arrival[0], after_loss[0])


def _mean_costs(scenario: Scenario, policy: Dispatching, layout: Layout) -> np.ndarray:
    totals = [costs.sum(1) for *_, costs in play(scenario, policy, layout, seed=0)]
    policy.reset(1, np.random.default_rng(0))
    return tapered_means(np.array(totals))
