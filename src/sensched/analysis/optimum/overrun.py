"""What the caps hid from a solution. A capped problem can profit from leaving a sensor at its cap."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sensched.analysis.stability import verdict
from sensched.problem.channels.two_state import TwoState
from sensched.problem.cost_table import log_increments
from sensched.problem.knowledge import Knowledge
from sensched.problem.sources.protocol import TINY, find_smooth_from, find_total_rise

if TYPE_CHECKING:
    from sensched.analysis.optimum.bellman import Chain

WALKERS = 32
SHORTEST_WALK = 600
# A walk lasts so many times the highest cap.
WALK_IN_CAPS = 4
HUGE = 1e200


def hidden_costs(
    knowledge: Knowledge,
    laws: Sequence[TwoState],
    chains: Sequence["Chain"],
    digits: np.ndarray,
    caps: np.ndarray,
) -> np.ndarray:
    """(N,): about what each sensor costs in a slot, beyond its cap, under the solution's `chains`.

    There is a chain for each of the `laws`, and `digits` (states, N) are the holding times of its states.
    """
    slots = max(SHORTEST_WALK, WALK_IN_CAPS * int(caps.max()))
    round_slots = laws[0].round_slots
    states = _walk(chains, min(slots, round_slots or slots))
    holding_times = _true_holding_times(digits[states] == 0)
    at_caps = knowledge.costs(caps).clip(max=HUGE)
    beyond = (knowledge.costs(holding_times).clip(max=HUGE) - at_caps).clip(0)
    if round_slots is None:
        # A sensor that is left alone for good will come to cost its limit.
        limits = knowledge.floors + [find_total_rise(process) for process in knowledge.own_processes]
        given_up = holding_times[-1] >= slots - caps
        beyond = np.where(given_up, (limits.clip(max=HUGE) - at_caps).clip(0), beyond)
    return np.maximum(beyond.mean((0, 1)), _in_outages(knowledge, laws, caps))


def _walk(chains: Sequence["Chain"], slots: int) -> np.ndarray:
    """(slots in all, WALKERS): the states of some walks that follow each chain for so many `slots`."""
    rng = np.random.default_rng(0)
    state = np.zeros(WALKERS, np.uint32)
    states = []
    for following, chances, rows in chains:
        edges = chances.cumsum(1)[:, :-1]
        for draws in rng.random((slots, WALKERS, 1)):
            outcome = (draws >= edges[rows[state]]).sum(1)
            state = following[state, outcome]
            states.append(state)
    return np.array(states)


def _true_holding_times(arrived: np.ndarray) -> np.ndarray:
    """From `arrived` (slots, WALKERS, N), with no cap."""
    slots = np.arange(len(arrived))[:, None, None]
    return slots - np.maximum.accumulate(np.where(arrived, slots, -1))


def _in_outages(knowledge: Knowledge, laws: Sequence[TwoState], caps: np.ndarray) -> np.ndarray:
    """(N,): the part from outages that no scheduler can avoid. They may be too rare to walk into."""
    log_rates = np.log(verdict(knowledge, laws).lowest.clip(TINY))
    costs = []
    for process, cap, log_rate in zip(knowledge.own_processes, caps, log_rates):
        length = find_smooth_from(process) + WALK_IN_CAPS * int(cap) + SHORTEST_WALK
        # (c(j + 1) - c(j)) rate^(j + 1)
        logs = log_increments(process, length) + log_rate * np.arange(1, length + 1)
        costs.append(np.exp(logs[cap:]).sum())
    return np.array(costs)
