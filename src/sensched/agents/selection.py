"""The last step of training: a contest between the trained policy and a simpler one decides which is kept.

Where few packets are lost, a schedule falls into a cycle, and no value tells which cycle that will be.
Where there is little to learn, the noise of training may outweigh it. Only playing both policies shows it.
They play on the channels as they were learned, for `agent.trial_slots` slots.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensched.agents.joint.policy import ValuePolicy
from sensched.agents.joint.value import ConcaveValue
from sensched.agents.matching.delivery_values import DeliveryValues
from sensched.agents.matching.periodic_policy import ImprovedPeriodicPolicy
from sensched.agents.matching.policy import MatchingPolicy
from sensched.agents.settings import Settings
from sensched.agents.trained_policy import TrainedPolicy
from sensched.analysis.periodic.search import best_schedule_on
from sensched.checks import tell
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.protocol import Layout
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.forecasts.protocol import long_run_chances
from sensched.scheduling.future_weights import future_weights, in_steps
from sensched.scheduling.rollouts import play_with, tapered_means

# The contest with the index has from 6 to 16 rollouts, with about so many sensors in all.
CONTEST_SENSORS = 4000
# The index must lead there by so many standard errors, and by this share of the excess.
INDEX_ERRORS = 4.0
LEAST_LEAD = 1e-3
# That with a periodic schedule must tell smaller differences. It has 8 to 128 rollouts, and so many links.
CONTEST_LINKS = 2500
# That with cost_to_go has from 8 to 256 rollouts, whose covariances have about so many entries in all.
CONTEST_ENTRIES = 40_000
# The learned value must lead there by so many standard errors.
VALUE_ERRORS = 1.5


def contest_length(knowledge: Knowledge, slots: int, settings: Settings) -> int:
    """The `slots`, but at most an episode's. Reported levels have no law to simulate, and get no contest."""
    return 0 if knowledge.levels else min(slots, settings.episode_slots)


def or_index(policy: MatchingPolicy, by_index: DeliveryValues | None, slots: int) -> MatchingPolicy:
    """The values that decide `by_index`, if there are any, replace the trained ones if they clearly win."""
    if by_index is None:
        return policy
    mechanisms = replace(policy.mechanisms, lookahead=False)
    simpler = MatchingPolicy(policy.knowledge, by_index, policy.forecast, mechanisms, policy.credit_prices)
    rollouts = int(np.clip(CONTEST_SENSORS // policy.knowledge.sensors, 6, 16))
    result = _contest(policy, simpler, slots, rollouts)
    if not -result.lead > max(INDEX_ERRORS * result.error, LEAST_LEAD * result.excess):
        return policy
    tell(
        "The Whittle index beat the trained delivery values in a contest, so the scheduler decides by it. "
        "agent.trial_slots=0 keeps the trained values."
    )
    return simpler


def or_periodic_schedule(policy: MatchingPolicy, slots: int) -> TrainedPolicy:
    """Improving on a periodic schedule is safe, so that replaces the trained values unless those win."""
    knowledge = policy.knowledge
    law = _learned_channels(policy)
    learned = _as_learned(knowledge)
    schedule = best_schedule_on(replace(learned, radio=learned.radio.without("max_silence")), law)
    simpler = ImprovedPeriodicPolicy(knowledge, schedule, law, policy.forecast, policy.mechanisms)
    rollouts = int(np.clip(CONTEST_LINKS // (knowledge.sensors * knowledge.channels), 8, 128))
    result = _contest(policy, simpler, slots, rollouts)
    if result.lead > result.error:
        return policy
    tell(
        "Under this delay the trained delivery values did not win a contest, so the scheduler improves on a "
        "periodic schedule in each slot. agent.trial_slots=0 keeps the trained values."
    )
    return simpler


def or_cost_to_go(policy: ValuePolicy, slots: int) -> ValuePolicy:
    """The rule `cost_to_go` replaces the learned value unless that wins."""
    knowledge = policy.knowledge
    success = long_run_chances(policy.forecaster.next_link_chances()).max(-2).mean()
    value = ConcaveValue.linear(future_weights(knowledge, in_steps(success)).weight)
    simpler = ValuePolicy(knowledge, value, policy.forecast, replace(policy.mechanisms, lookahead=False))
    rollouts = int(np.clip(CONTEST_ENTRIES // knowledge.filters.A.size, 8, 256))
    result = _contest(policy, simpler, slots, rollouts)
    if result.lead > VALUE_ERRORS * result.error:
        return policy
    tell(
        "The learned value did no better than cost_to_go in a short test, "
        "so the scheduler decides by that rule. "
        "agent.trial_slots=0 keeps the learned value."
    )
    return simpler


class _Result(NamedTuple):
    """The trained policy's cost above the floor, by how much it is the cheaper, and that standard error."""

    excess: float
    lead: float
    error: float


def _contest(trained: TrainedPolicy, simpler: TrainedPolicy, slots: int, rollouts: int) -> _Result:
    """Both play so many `rollouts` of so many `slots`, on the same outcomes."""
    knowledge = _as_learned(trained.knowledge)
    layout = Layout(_learned_channels(trained), rollouts, 0, slots)

    def mean_costs(policy: TrainedPolicy) -> np.ndarray:
        totals = [costs.sum(1) for *_, costs in play_with(knowledge, policy, layout, seed=0)]
        policy.reset(1, np.random.default_rng(0))
        return tapered_means(np.array(totals))

    with np.errstate(over="ignore", invalid="ignore"):
        own = mean_costs(trained)
        leads = mean_costs(simpler) - own
        return _Result(own.mean() - knowledge.floor, leads.mean(), leads.std(ddof=1) / np.sqrt(rollouts))


def _as_learned(knowledge: Knowledge) -> Knowledge:
    """The learned channels are the visited ones alone, and their losses include the lost commands."""
    if not knowledge.radio.network:
        return knowledge
    radio = knowledge.radio.without("command_loss")
    if radio.price is not None:
        radio = replace(radio, price=knowledge.prices)
    return replace(knowledge, radio=radio, hops=knowledge.hops and knowledge.hops.on_visited())


def _learned_channels(policy: TrainedPolicy) -> TwoState:
    """The two-state law that the policy's forecaster has come to."""
    after_loss, after_arrival = policy.forecaster.next_link_chances()[:, 0]
    if policy.knowledge.per_link:
        return Links(1 - after_arrival, after_loss)
    return GilbertElliott(1 - after_arrival[0], after_loss[0])
