"""The bound from recent outcomes, for sensors that share a process.

The state is who was heard in each of the last m slots, and everyone is granted to have been heard before
them. That only lowers the covariance, so the optimum of this finite problem is a lower bound.
"""

import math

import numpy as np

from sensched.analysis.assumptions import JOINT_HISTORY_BOUND
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.successors import Successors, count_sets

# With a shorter memory, the bound says little more than the floor.
SHORTEST_MEMORY = 3
LONGEST_MEMORY = 12
# The most histories, the most entries of all their covariances, and the most multiplications in a step.
MOST_HISTORIES = 400_000
MOST_ENTRIES = 16_000_000
STEP_WORK = 50_000_000
# Covariances are updated so many entries at a time.
CHUNK = 500_000
MAX_ITERATIONS = 2000
# The iteration ends when it has the optimum to this share of the excess.
TOLERANCE = 1e-4
# The share of the old values that each step keeps. It removes the period of a cyclic schedule.
INERTIA = 0.25


def joint_history_bound(knowledge: Knowledge, law: TwoState) -> float | None:
    """None if the problem is too large. A budget is left out, which only lowers the cost."""
    JOINT_HISTORY_BOUND.check(knowledge, [law])
    memory = affordable_memory(knowledge, law)
    if memory < SHORTEST_MEMORY:
        return None
    heard_sets, chances, prices = _one_slot(knowledge, law)
    excess = _excess_costs(knowledge, heard_sets, memory)
    return knowledge.floor + max(_least_average(excess, chances, prices), 0)


def affordable_memory(knowledge: Knowledge, law: TwoState) -> int:
    """m, the number of slots that the state remembers."""
    sensors = knowledge.sensors
    channels = knowledge.channels
    sets = count_sets(sensors, channels)
    actions = knowledge.radio.count_actions(sensors, channels)
    work = actions * (4**channels if _is_followed(law) else 1)
    if max(work, sets, 2**channels) > MOST_HISTORIES:
        return 0
    histories = min(MOST_HISTORIES, MOST_ENTRIES / knowledge.filters.A.size, STEP_WORK / work)
    return min(int(math.log(histories, sets) + 1e-9), LONGEST_MEMORY)


def _is_followed(law: TwoState) -> bool:
    """Whether the state also holds the last outcome of each channel, used or not."""
    return law.shared and not law.memoryless


def _one_slot(knowledge: Knowledge, law: TwoState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The H sets of sensors that can be heard in a slot, their chances, and each action's price.

    With C states of the channels, the shapes are (H, N), (H, C after, C before, actions) and (actions,).
    """
    listed = Successors(knowledge.sensors, knowledge.channels, knowledge.radio)
    actions = listed.actions
    outcomes = listed.outcomes
    set_of = listed.set_of[listed.reached].T

    success = _success(law, actions, outcomes)
    states = len(success)
    chances = np.zeros((len(listed.delivered), states, states, len(actions)))
    for number, outcome in enumerate(outcomes):
        chance = np.where(outcome, success, 1 - success).prod(-1)
        chances[set_of[number], number % states, :, np.arange(len(actions))] += chance.T
    return listed.delivered, chances, listed.sends @ knowledge.prices


def _success(law: TwoState, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """(C, actions or 1, M). A bursty link of one sensor is taken to be in its better state."""
    if _is_followed(law):
        return law.chances(outcomes)[:, None]
    best = np.maximum(law.q, 1 - law.p)
    return best[None, None] if law.shared else best[actions, np.arange(law.count)][None]


def _excess_costs(knowledge: Knowledge, heard_sets: np.ndarray, memory: int) -> np.ndarray:
    """(H^(m-1), H): the cost above the floor, by who was heard in the earlier slots and in the last."""
    filters = knowledge.filters
    covariances = filters.steady[None]
    rows = max(CHUNK // (filters.A.size * len(heard_sets)), 1)
    for _ in range(memory):
        later = []
        for first in range(0, len(covariances), rows):
            priors = filters.predict(covariances[first : first + rows])
            heard = np.tile(heard_sets, (len(priors), 1))
            priors = priors.repeat(len(heard_sets), axis=0)
            capped, _ = filters.below_ceiling(priors, filters.update(priors, heard).covariances)
            later.append(capped)
        covariances = np.concatenate(later)
    return filters.error(covariances - filters.steady).sum(1).reshape(-1, len(heard_sets))


def _least_average(excess: np.ndarray, chances: np.ndarray, prices: np.ndarray) -> float:
    """Relative value iteration. The least rise of any value in a step is a lower bound, converged or not."""
    histories, sets = excess.shape
    states = chances.shape[1]
    values = np.zeros((histories, states))
    for _ in range(MAX_ITERATIONS):
        # The oldest slot drops out of the history, and the new one joins at its end.
        later = excess.reshape(sets, histories, 1) + values
        by_action = later.reshape(histories, -1) @ chances.reshape(sets * states, -1)
        rises = (by_action.reshape(histories, states, -1) + prices).min(2) - values
        if np.ptp(rises) <= TOLERANCE * rises.max():
            break
        values += (1 - INERTIA) * (rises - rises.min())
    return float(rises.min())
