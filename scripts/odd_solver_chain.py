"""Lists the states of a capped model, and finds its best policy by policy iteration.

Shapes use S states and A actions.
"""

import math
from dataclasses import dataclass

import numpy as np
from odd_solver_model import IDLE, Model, Unsolved
from scipy import sparse
from scipy.sparse.linalg import splu

# A discount this slight leaves the long-run cost as it is, and gives every policy one set of values,
# even a policy with several cycles that never meet.
DISCOUNT = 1 - 1e-9
# Iteration ends when no state can gain this share of the excess.
SETTLED = 2e-5
MAX_ROUNDS = 60
# Sweeps of value iteration are cheap, and spare most of the factorisations.
SWEEPS = 30
MAX_KEYS = 10**9


@dataclass(frozen=True)
class Limits:
    """The size at which the solver gives up. Time plays no part, so all machines give up alike."""

    states: int = 400_000
    transitions: int = 12_000_000


@dataclass(frozen=True, eq=False)
class Chain:
    """All the states that any policy can reach.

    Attributes:
        keys: (S,), in rising order.
        start: the position of the first state.
        transitions: (A * S, S), with the rows of each action together.
        costs: (A, S), a slot's expected excess. It is infinite where credit is lacking.
    """

    keys: np.ndarray
    start: int
    transitions: sparse.csr_array
    costs: np.ndarray

    def action_values(self, values: np.ndarray) -> np.ndarray:
        return self.costs + DISCOUNT * (self.transitions @ values).reshape(self.costs.shape)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best policy of a chain.

    Attributes:
        excess: its long-run cost above the floor.
        values: (S,), how much more it costs in all from each state than from the first.
        moves: (S, S), its transitions.
        occupancy: (S,), the share of the slots that it spends in each state.
    """

    excess: float
    values: np.ndarray
    moves: sparse.csr_array
    occupancy: np.ndarray


def build_chain(model: Model, limits: Limits) -> Chain:
    choices, acks = _branches(model)
    action = model.actions[choices]
    keys = _reachable(model, action, acks, min(limits.states, limits.transitions // len(action)))
    chances, next_keys = _successors(model, keys, action, acks)
    states, branches = np.nonzero(chances)
    rows = choices[branches] * len(keys) + states
    columns = np.searchsorted(keys, next_keys[states, branches])
    shape = (len(model.actions) * len(keys), len(keys))
    transitions = sparse.csr_array((chances[states, branches], (rows, columns)), shape)
    holding = transitions @ model.holding_excess(model.state_of(keys))
    holding[transitions.sum(1) == 0] = np.inf
    costs = holding.reshape(-1, len(keys)) + model.price(model.actions)[:, None]
    start = np.searchsorted(keys, model.key(model.first(1))).item()
    return Chain(keys, start, transitions, costs)


def _branches(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of an action's number and its acknowledgements. An idle channel gets none."""
    impossible = (model.actions[:, None] == IDLE) & model.outcomes
    choices, outcomes = np.nonzero(~impossible.any(-1))
    return choices, model.outcomes[outcomes]


def _successors(
    model: Model, keys: np.ndarray, action: np.ndarray, acks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each branch from each of `keys`, and the key to which it leads."""
    state = model.state_of(keys[:, None])
    next_keys = model.key(model.after(state, action, acks))
    return np.broadcast_to(model.chance(state, action, acks), next_keys.shape), next_keys


def _reachable(model: Model, action: np.ndarray, acks: np.ndarray, most: int) -> np.ndarray:
    if math.prod(model.shape) > MAX_KEYS:
        raise Unsolved("its counters have too many combinations")
    seen = np.zeros(math.prod(model.shape), bool)
    newest = model.key(model.first(1))
    layers = []
    count = 0
    while newest.size:
        seen[newest] = True
        layers.append(newest)
        count += newest.size
        if count > most:
            raise Unsolved(f"it needs more than {most:,} states")
        chances, next_keys = _successors(model, newest, action, acks)
        reached = next_keys[chances > 0]
        newest = np.unique(reached[~seen[reached]])
    return np.sort(np.concatenate(layers))


def optimise(chain: Chain, values: np.ndarray) -> Optimum:
    """Policy iteration, from the guess `values`."""
    for _ in range(MAX_ROUNDS):
        policy = chain.action_values(_swept(chain, values)).argmin(0)
        result = _evaluate(chain, policy)
        values = result.values
        gains = values + result.excess - chain.action_values(values).min(0)
        rounding = 1e-11 * (np.abs(values) + np.abs(values).mean())
        if (gains <= SETTLED * result.excess + rounding).all():
            return result
    raise Unsolved(f"policy iteration did not settle in {MAX_ROUNDS} rounds")


def _swept(chain: Chain, values: np.ndarray) -> np.ndarray:
    for _ in range(SWEEPS):
        values = chain.action_values(values).min(0)
    return values


def _evaluate(chain: Chain, policy: np.ndarray) -> Optimum:
    count = len(policy)
    rows = policy * count + np.arange(count)
    moves = chain.transitions[rows]
    costs = chain.costs.ravel()[rows]
    system = sparse.eye_array(count) - DISCOUNT * moves
    # The diagonal dominates, so no pivoting is needed.
    factors = splu(system.tocsc(), diag_pivot_thresh=0, relax=1, panel_size=1)
    visits = factors.solve((np.arange(count) == chain.start).astype(float), trans="T")
    occupancy = visits / visits.sum()
    excess = float(occupancy @ costs)
    values = factors.solve(costs - excess)
    return Optimum(excess, values - values[chain.start], moves, occupancy)
