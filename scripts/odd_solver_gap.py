"""Measures how far a policy is above the optimum, with far less noise than its cost has.

The regret of a slot is Q(state, action) - V(state): the expected cost of the slot, less the optimal
excess, plus the expected change of the solver's value V. Over many slots the changes cancel, so the mean
regret is the policy's cost less the optimum. That holds for any bounded V, because the costs and chances
used here are the true ones. The solver's caps therefore add no bias: what a holding time costs beyond
its cap is counted in full, as in a plain simulation.
"""

import math

import numpy as np
from odd_solver import Solved
from odd_solver_model import State
from scipy.special import stdtrit

from sensched import Policy
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play

ROLLOUTS = 16
WARMUP = 1000


def gap(
    solved: Solved, policy: Policy, slots: int = 32_000, seed: int = 0, warmup: int = WARMUP
) -> tuple[float, float]:
    """The policy's cost above the optimum, and the half-width of its 95% interval.

    Both are shares of the optimal excess. The `slots` are divided among 16 rollouts, each of which
    first plays `warmup` slots that are not scored.
    """
    state, action = _record(solved, policy, warmup + math.ceil(slots / ROLLOUTS), seed)
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = _regrets(solved, state, action)[warmup:].mean(0) / solved.excess
        if not np.isfinite(gaps).all():
            return math.inf, math.inf
        half_width = stdtrit(ROLLOUTS - 1, 0.975) * gaps.std(ddof=1) / math.sqrt(ROLLOUTS)
    return float(gaps.mean()), float(half_width)


def _record(solved: Solved, policy: Policy, length: int, seed: int) -> tuple[State, np.ndarray]:
    """The true state (length, rollouts) before each slot, and the action as it was sent."""
    # Beliefs have to be followed through the warm-up too, so the layout has none.
    layout = Layout(solved.scenario.channels, ROLLOUTS, 0, length)
    state = solved.model.first(ROLLOUTS)
    states = []
    actions = []
    for _, action, acks, _ in play(solved.scenario, policy, layout, seed):
        states.append(state)
        actions.append(action.copy())
        state = solved.model.after(state, action, acks)
    return {name: np.array([each[name] for each in states]) for name in state}, np.array(actions)


def _regrets(solved: Solved, state: State, action: np.ndarray) -> np.ndarray:
    model = solved.model
    action_values = model.price(action) - solved.excess
    for acks in model.outcomes:
        chance = model.chance(state, action, acks)
        following = model.after(state, action, acks)
        to_come = model.holding_excess(following) + solved.value(following)
        action_values = action_values + np.where(chance > 0, chance * to_come, 0)
    return action_values - solved.value(state)
