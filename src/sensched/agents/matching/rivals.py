"""The simpler schedulers that may take the place of the trained worths, if a last trial favours them."""

from dataclasses import replace

import numpy as np

from sensched.agents.matching.features import Features
from sensched.agents.matching.policy import WorthPolicy
from sensched.agents.matching.table_policy import TablePolicy
from sensched.agents.trial import as_learned, hold_trial, learned_channels
from sensched.analysis.periodic.search import best_schedule_on
from sensched.checks import tell
from sensched.scheduling.dispatch import Dispatching

# The trial with the index has from 6 to 16 rollouts, with about so many sensors in all.
TRIAL_SENSORS = 4000
# The index must lead there by so many standard errors, and by this share of the excess.
STANDARD_ERRORS = 4.0
LEAST_LEAD = 1e-3
# The trial with a table must tell smaller differences. It has 8 to 128 rollouts, with about so many links.
TRIAL_LINKS = 2500


def or_index(policy: WorthPolicy, features: Features, slots: int) -> WorthPolicy:
    """The index takes the place of the worths if it clearly wins a trial of so many `slots`."""
    worths = features.by_index(policy.worths)
    if worths is None:
        return policy
    mechanisms = replace(policy.mechanisms, lookahead=False)
    rival = WorthPolicy(policy.knowledge, worths, policy.forecast, mechanisms, policy.credit_prices)
    rollouts = int(np.clip(TRIAL_SENSORS // policy.knowledge.sensors, 6, 16))
    trial = hold_trial(policy, rival, slots, rollouts)
    if not -trial.lead > max(STANDARD_ERRORS * trial.error, LEAST_LEAD * trial.excess):
        return policy
    tell(
        "The Whittle index beat the trained worths in a trial, so the scheduler decides by it. "
        "agent.trial_slots=0 keeps the worths."
    )
    return rival


def or_table(policy: WorthPolicy, slots: int) -> Dispatching:
    """Improving on a table is safe, so it takes the place of the worths unless those win a trial."""
    knowledge = policy.knowledge
    law = learned_channels(policy)
    learned = as_learned(knowledge)
    table = best_schedule_on(replace(learned, radio=learned.radio.without("max_silence")), law)
    rival = TablePolicy(knowledge, table, law, policy.forecast, policy.mechanisms)
    rollouts = int(np.clip(TRIAL_LINKS // (knowledge.sensors * knowledge.channels), 8, 128))
    trial = hold_trial(policy, rival, slots, rollouts)
    if trial.lead > trial.error:
        return policy
    tell(
        "Under this delay the trained worths did not win a trial, so the scheduler improves on a repeating "
        "table in each slot. agent.trial_slots=0 keeps the worths."
    )
    return rival
