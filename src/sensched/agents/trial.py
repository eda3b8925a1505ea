"""A last trial of a trained policy against a simple rule, on the channels as they were learned.

Where few packets are lost, a schedule falls into a cycle, and no value tells which cycle that will be.
Where there is little to learn, the noise of training may outweigh it. Only playing both policies shows it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensched.agents.settings import Settings
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.protocol import Layout
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.rollouts import play_with, tapered_means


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
    knowledge = as_learned(policy.knowledge)
    layout = Layout(learned_channels(policy), rollouts, 0, slots)
    with np.errstate(over="ignore", invalid="ignore"):
        own = _mean_costs(knowledge, policy, layout)
        leads = _mean_costs(knowledge, rival, layout) - own
        return Trial(own.mean() - knowledge.floor, leads.mean(), leads.std(ddof=1) / np.sqrt(rollouts))


def as_learned(knowledge: Knowledge) -> Knowledge:
    """The learned channels are the visited ones alone, and their losses include the lost commands."""
    if not knowledge.radio.network:
        return knowledge
    radio = knowledge.radio.without("command_loss")
    if radio.price is not None:
        radio = replace(radio, price=knowledge.prices)
    return replace(knowledge, radio=radio, hops=knowledge.hops and knowledge.hops.on_visited())


def learned_channels(policy: Dispatching) -> TwoState:
    """The two-state law that the policy's forecaster has come to."""
    after_loss, after_arrival = policy.forecaster.next_link_chances()[:, 0]
    if policy.knowledge.per_link:
        return Links(1 - after_arrival, after_loss)
    return GilbertElliott(1 - after_arrival[0], after_loss[0])


def _mean_costs(knowledge: Knowledge, policy: Dispatching, layout: Layout) -> np.ndarray:
    totals = [costs.sum(1) for *_, costs in play_with(knowledge, policy, layout, seed=0)]
    policy.reset(1, np.random.default_rng(0))
    return tapered_means(np.array(totals))
