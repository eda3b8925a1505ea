"""The Markov decision problem of an extension or of fading, as sparse matrices, and its solution.

A state has two halves. Its *context* is the state of the channels and that of the extension. Its *waits*
are the holding times. No context depends on them, so the matrices cover the contexts alone, and values
are tables (S, H). Shapes use S contexts, H vectors of waits, C states of the channels, and A actions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sensched.analysis.optimum.finite_problem import DAMPING, DISCOUNT, SWEPT_ITERATIONS, TOLERANCE, Solved
from sensched.analysis.optimum.reachable import Reachable
from sensched.analysis.progress import Progress
from sensched.problem.action import calls_of
from sensched.problem.channels.protocol import Channels
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE, sends

SWEEPS_PER_ITERATION = 80
# Up to so many states, one linear solve takes the place of sweeps that are slow to settle.
MOST_SOLVED_STATES = 20_000
SETTLING_SWEEPS = 1000


class ChannelStates:
    """The channels as one Markov chain. Its state is that of each link, read as the digits of a number.

    With levels, a packet fares by the state that the policy has seen. A bursty link moves on first.

    Attributes:
        count: C.
        links: each link's transition matrix. Without memory there are none.
    """

    def __init__(self, channels: Channels) -> None:
        chains = channels.chains()
        assert chains is not None
        transition, self._loss = chains
        self.has_levels = bool(channels.levels)
        has_memory = self.has_levels or not channels.laws()[0].memoryless
        self._levels = transition.shape[-1] if has_memory else 1
        self.links = list(transition.reshape(-1, *transition.shape[2:])) if has_memory else []
        self.count = self._levels ** len(self.links)

    def success(self, sensors: int) -> np.ndarray:
        """(C, N, M): each pair's chance in each state."""
        rows, channels, _ = self._loss.shape
        places = self._levels ** np.arange(rows * channels)[::-1, None]
        digits = (np.arange(self.count) // places % self._levels).reshape(rows, channels, self.count)
        loss = np.take_along_axis(self._loss, digits, 2).transpose(2, 0, 1)
        return np.broadcast_to(1 - loss, (self.count, sensors, channels))

    def moves(self, others: int) -> list[sparse.csr_array]:
        """For each link, how its step moves the contexts, of which so many `others` share a channel state."""
        return [
            sparse.kron(
                sparse.kron(sparse.eye_array(self._levels**place), link),
                sparse.eye_array(others * self._levels ** (len(self.links) - place - 1)),
                format="csr",
            )
            for place, link in enumerate(self.links)
        ]

    def numbers_of(self, observation: Observation) -> np.ndarray:
        """(R,): the states that an observation shows."""
        seen = observation.quality if self.has_levels else observation.acks
        digits = np.asarray(seen).reshape(len(observation.acks), -1)[:, : len(self.links)]
        return digits @ self._levels ** np.arange(len(self.links))[::-1]


class Dynamics(NamedTuple):
    """How the contexts move. Row a S + s stands for action a in context s.

    Attributes:
        costs: (A S,), the mean of what the extension adds, and the prices.
        delivered: (D, N), the sets of sensors that can arrive together.
        moves: for each set, (A S, S): the chance that it arrives and the context becomes another.
        fading: the steps (S, S) of the levels, which follow.
    """

    costs: np.ndarray
    delivered: np.ndarray
    moves: list[sparse.csr_array]
    fading: list[sparse.csr_array]

    @property
    def work(self) -> int:
        """The multiplications of a Bellman step, for each vector of waits."""
        return sum(matrix.nnz for matrix in (*self.moves, *self.fading))


def dynamics_of(knowledge: Knowledge, channels: ChannelStates, reachable: Reachable) -> Dynamics:
    """Context c X + x has the channels in state c, and the extension in state x of X."""
    branches = reachable.branches
    all_calls = calls_of(reachable.actions)
    calls, arrived = all_calls[branches.action], reachable.outcomes[branches.outcome]
    success = channels.success(knowledge.sensors)[:, calls, np.arange(knowledge.channels)] * branches.factors
    chances = branches.chance * np.where(arrived, success, 1 - success).prod(2)
    contexts = channels.count * len(reachable)
    firsts = len(reachable) * np.arange(channels.count)[:, None]
    rows = contexts * branches.action + firsts + branches.state
    columns = firsts + branches.following
    shape = (len(all_calls) * contexts, contexts)
    fees = sends(all_calls, knowledge.sensors) @ knowledge.prices
    costs = np.bincount(rows.ravel(), (chances * (branches.cost + fees[branches.action])).ravel(), shape[0])

    delivered, set_of = _delivered_sets(knowledge, all_calls, reachable.outcomes)
    moves = []
    for number in range(len(delivered)):
        own = (set_of[branches.action, branches.outcome] == number) & (chances > 0)
        moves.append(sparse.csr_array((chances[own], (rows[own], columns[own])), shape))
    steps = channels.moves(len(reachable))
    if channels.has_levels:
        return Dynamics(costs, delivered, moves, steps)
    for step in steps:
        first = sparse.kron(sparse.eye_array(len(all_calls)), step, format="csr")
        costs, moves = first @ costs, [first @ move for move in moves]
    return Dynamics(costs, delivered, moves, [])


def _delivered_sets(
    knowledge: Knowledge, calls: np.ndarray, outcomes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sets (D, N), and the one (A, O) that each action and outcome deliver."""
    heard = np.where(outcomes, calls[:, None], IDLE).reshape(-1, knowledge.channels)
    # Where the waits cost nothing, all sets are alike.
    members = (sends(heard, knowledge.sensors) > 0) & (not knowledge.cost_is_replaced)
    delivered, set_of = np.unique(members, axis=0, return_inverse=True)
    return delivered, set_of.reshape(len(calls), -1)


class TabularProblem:
    """The problem in which sensor i's holding time stops at `caps[i]`.

    Args:
        dynamics: of the contexts.
        excess: for each sensor, its cost above the floor at the holding times from 0 to its cap.

    Attributes:
        caps: (N,).
        waits: (N, H), the holding times of each vector.
        best: (S, H), after `solve`: the number of the best action.
    """

    def __init__(self, dynamics: Dynamics, excess: list[np.ndarray]) -> None:
        self._dynamics = dynamics
        self.caps = np.array([len(costs) - 1 for costs in excess])
        self.waits = np.indices(self.caps + 1).reshape(len(excess), -1)
        self._excess = sum(costs[waits] for costs, waits in zip(excess, self.waits))
        self._following = [self.numbers_of((self.waits.T + 1) * ~heard) for heard in dynamics.delivered]
        self.shape = (dynamics.moves[0].shape[1], self.waits.shape[1])

    def numbers_of(self, holding_times: np.ndarray) -> np.ndarray:
        """(R,): the vectors of waits that stand for `holding_times` (R, N)."""
        return np.ravel_multi_index(holding_times.T, self.caps + 1, mode="clip")

    def solve(self, values: np.ndarray, max_iterations: int, progress: Progress) -> Solved:
        """Relative value iteration from `values`, with cheap sweeps under fixed actions between the steps."""
        lower = -math.inf
        # A penalty on an action that is never taken must not loosen the tolerance.
        cheapest = self._dynamics.costs.reshape(-1, self.shape[0]).min(0)
        least_scale = 1e-3 * np.median(np.abs(cheapest)) + 1e-9 * np.median(self._excess) + 1e-12
        for iteration in range(max_iterations):
            progress("solving for the optimum", iteration / max_iterations)
            # For any V: min(T V - V) <= the least cost per slot <= max(T V - V).
            gains = self._improved(values) - values
            rounding = 1e-15 * np.abs(values)
            lower = max(lower, float((gains - rounding).min()))
            upper = float((gains - 4 * rounding).max())
            if upper - lower <= TOLERANCE * max(abs(upper), least_scale):
                return Solved(values, lower, converged=True)
            is_small = values.size <= MOST_SOLVED_STATES and not self._dynamics.fading
            is_slow = iteration >= SWEPT_ITERATIONS
            values = values + self._gained(gains) if is_small and is_slow else self._swept(values)
            values -= values.min()
        return Solved(values, lower, converged=False)

    def at_caps(self) -> tuple[np.ndarray, np.ndarray]:
        """(N,) each, under the best actions: the share of slots spent at each cap, and the chance to stay."""
        shares = np.full(self.shape, 1 / math.prod(self.shape))
        for _ in range(SETTLING_SWEEPS):
            change = self._forward(shares) - shares
            shares += DAMPING * change
            if np.abs(change).sum() < 1e-13:
                break
        capped = self.waits == self.caps[:, None]
        there = capped @ shares.sum(0)
        staying = np.array([self._forward(shares * own).sum(0) @ own for own in capped])
        return there, staying / np.maximum(there, 1e-300)

    def _ahead(self, values: np.ndarray) -> np.ndarray:
        """The cost of reaching each state and its value, before the levels have moved."""
        for step in self._dynamics.fading:
            values = step @ values
        return values + self._excess

    def _improved(self, values: np.ndarray) -> np.ndarray:
        """T V. It also finds the `best` actions, and the chain that they make."""
        dynamics = self._dynamics
        ahead = self._ahead(values)
        means = sum(move @ ahead[:, following] for move, following in zip(dynamics.moves, self._following))
        by_action = (means + dynamics.costs[:, None]).reshape(-1, *self.shape)
        self.best = by_action.argmin(0)
        contexts, vectors = self.shape
        rows = (self.best * contexts + np.arange(contexts)[:, None]).ravel()
        self._costs = dynamics.costs[rows].reshape(self.shape)
        self._chain = sparse.csr_array((rows.size, rows.size))
        for move, following in zip(dynamics.moves, self._following):
            own = move[rows]
            columns = own.indices * vectors + np.tile(following, contexts).repeat(np.diff(own.indptr))
            self._chain += sparse.csr_array((own.data, columns, own.indptr), self._chain.shape)
        return by_action.min(0)

    def _swept(self, values: np.ndarray) -> np.ndarray:
        for _ in range(SWEEPS_PER_ITERATION):
            later = self._costs + (self._chain @ self._ahead(values).ravel()).reshape(self.shape)
            values = values + DAMPING * (later - values)
        return values

    def _gained(self, gains: np.ndarray) -> np.ndarray:
        """What keeping to the best actions for ever adds to values V whose one-step `gains` are T V - V."""
        factors = splu((sparse.eye_array(gains.size) - DISCOUNT * self._chain).tocsc())
        # Taking off the least mean gain keeps the solution small, and so keeps its digits.
        mean_gain = (1 - DISCOUNT) * factors.solve(gains.ravel()).min()
        return factors.solve(gains.ravel() - mean_gain).reshape(self.shape)

    def _forward(self, shares: np.ndarray) -> np.ndarray:
        """The law of the state, one slot later."""
        shares = (self._chain.T @ shares.ravel()).reshape(self.shape)
        for step in self._dynamics.fading:
            shares = step.T @ shares
        return shares
