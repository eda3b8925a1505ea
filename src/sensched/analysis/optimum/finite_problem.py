"""The Markov decision problem with each holding time stopped at a cap, and its solution."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensched.analysis.assumptions import OPTIMUM
from sensched.analysis.progress import Progress
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.sources.protocol import TINY
from sensched.scheduling.successors import Successors, list_outcomes, outcome_chances

if TYPE_CHECKING:
    from sensched.analysis.optimum.bellman import Chain, Improved

# Channels that alternate make the chain periodic, and undamped steps would then not converge.
DAMPING = 0.75
SWEEPS_PER_ITERATION = 50
# If so many iterations with sweeps do not settle the values, the schedule has long cycles.
SWEPT_ITERATIONS = 12
# The states just after an arrival end up in one dense matrix.
MAX_FRESH_STATES = 4000
# A slight discount keeps the equations solvable if the chain has several closed sets.
DISCOUNT = 1 - 1e-10
# Where rounding hides more than this share of the cost, the iteration ends without having converged.
MOST_ROUNDING = 1e-3
TOLERANCE = 1e-6
# Costs are kept as logarithms, in which a rise of zero is a tiny one.
NEGLIGIBLE_COST = 1e-250


class Solved(NamedTuple):
    values: np.ndarray
    """The relative value of each state."""
    gain: float
    """No policy's cost per slot is less, whether or not the iteration has `converged`."""
    converged: bool


def memories(knowledge: Knowledge, law: TwoState) -> np.ndarray:
    """(N + 1, K): which last outcomes go with each number of holding times at zero.

    Only shared channels with memory keep their outcomes in the state; otherwise K is 1.
    """
    zeros = np.arange(knowledge.sensors + 1)[:, None]
    if law.memoryless or not law.shared:
        return zeros <= knowledge.channels
    arrivals = list_outcomes(knowledge.channels).sum(1)
    # A channel that was idle, or carried a second copy, can be up without bringing a sensor to zero.
    return zeros == arrivals if knowledge.radio.plain else zeros <= arrivals


class CappedProblem:
    """The problem on `channels`, with sensor i's holding time stopped at `caps[i]`.

    A state is a memory of outcomes and a vector of digits, min(holding time, cap - 1): with one
    more slot, cap - 1 and cap become the same. States with the same digits are numbered together.
    A bursty link is taken to be in its better state always, which can only lower the cost.

    Attributes:
        floors: (N,), each sensor's c(0). Costs here are the excess over them, in multiples of `unit`.
        unit: the excess if all sensors miss one slot.
        fees: the price of each listed action.
        digits: (states, N).
        outcome_of: (states,), each state's memory.
        transition: the chance of each outcome after each memory, or all ones on links.
        chain: after `solve`, how the states move under the best actions that it found.
    """

    def __init__(self, knowledge: Knowledge, channels: TwoState, caps: np.ndarray) -> None:
        OPTIMUM.check(knowledge, [channels])
        self.caps = caps
        self.successors = Successors(knowledge.sensors, knowledge.channels, knowledge.radio)
        costs = knowledge.costs.up_to(caps.max() + 1)
        self.floors = costs[:, 0]
        excess = costs[:, 1:] - costs[:, :1]
        # Under deadlines, one missed slot may cost nothing, and so may all that are within the caps.
        scales = (excess[:, 0].sum(), excess[:, -1].sum(), knowledge.prices.max(), 1.0)
        self.unit = next(float(scale) for scale in scales if scale > NEGLIGIBLE_COST)
        self._excess = np.minimum(excess / self.unit, 1e100)
        self.fees = self.successors.sends @ knowledge.prices / self.unit
        possible_memories = memories(knowledge, channels)
        self._number_states(possible_memories)
        self._number_successors(possible_memories)
        self.follow(channels)

    def follow(self, law: TwoState) -> None:
        """Take the chances of `law`, which must keep the same memories."""
        outcomes = self.successors.outcomes
        self._shared = law.shared
        if law.shared:
            self.transition = outcome_chances(outcomes, law.chances(outcomes))
            self._by_action = np.ones(self.successors.reached.shape)
        else:
            self.transition = np.ones((1, len(outcomes)))
            self._by_action = self.successors.link_outcomes(np.maximum(law.q, 1 - law.p)[None])[0]

    def step(self, digits: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the cost (R, successors) of each successor of `digits` (R, N).

        A sensor that is not delivered costs its `excess` (R, N).
        """
        offsets = np.minimum(digits + 1, self.caps - 1) * self._strides
        vectors = (offsets @ self._missed).astype(np.int64)
        costs = excess @ self._missed
        sets = self.successors.set_of
        return self._first[vectors][:, sets] + self._ranks, costs[:, sets]

    def cheapest(
        self, observation: Observation, excess: np.ndarray, values: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The actions (R, M) with the least fee + E[c(s') + V(s')], given the success `chances`."""
        states, costs = self.step(observation.holding_times, excess)
        return self.successors.cheapest(costs + values[states], chances, self.fees)

    def improve(self, values: np.ndarray) -> "Improved":
        """One Bellman step from `values`, the actions that attain it, and the states that they lead to."""
        from sensched.analysis.optimum import bellman

        states = bellman.States(self.digits, self.outcome_of, self._first, self._offsets, self._excess)
        moves = bellman.Moves(self._sets, self._successor_rows, self._reached, self.fees)
        chances = bellman.Chances(self.transition, self._by_action)
        # NumPy gets large arrays from the system more quickly than Numba does.
        result = bellman.Improved(
            values=np.empty_like(values),
            actions=np.empty(len(values), np.uint32),
            following=np.empty((len(values), len(self.successors.outcomes)), np.uint32),
        )
        bellman.improve(values, states, moves, chances, result)
        return result

    def solve(
        self, values: np.ndarray, max_iterations: int, progress: Progress, tolerance: float = TOLERANCE
    ) -> Solved:
        """Relative value iteration from `values`, with cheap sweeps under fixed actions between the steps."""
        lower = 0.0
        for iteration in range(max_iterations):
            improved = self.improve(values)
            self.chain = self._chain(improved)
            # For any V: min(T V - V) <= the least cost per slot <= max(T V - V).
            gains = improved.values - values
            rounding = 1e-15 * np.abs(improved.values).max()
            lower = max(lower, gains.min() - rounding)
            upper = gains.max()
            spread = max((upper - lower - 4 * rounding) / max(upper, 1e-3), TINY)
            share_done = math.log(spread) / math.log(TOLERANCE)
            progress("solving for the optimum", min(max(share_done, 0), 1))
            if spread < tolerance:
                return Solved(values, float(lower), converged=rounding < MOST_ROUNDING * max(upper, 1e-3))
            values = values + self._evaluate(gains, iteration)
            values -= values.min()
        return Solved(values, float(lower), converged=False)

    def _chain(self, improved: "Improved") -> "Chain":
        from sensched.analysis.optimum import bellman

        if self._shared:
            return bellman.Chain(improved.following, self.transition, rows=self.outcome_of)
        return bellman.Chain(improved.following, self._by_action, rows=improved.actions)

    def _evaluate(self, gains: np.ndarray, iteration: int) -> np.ndarray:
        """What keeping to the actions of `chain` adds to the values."""
        from sensched.analysis.optimum import bellman

        if iteration >= SWEPT_ITERATIONS and self._fresh.sum() <= MAX_FRESH_STATES:
            return evaluate_exactly(gains, self.chain, self._fresh)
        return bellman.sweep(gains, self.chain, DAMPING, SWEEPS_PER_ITERATION)

    def _number_states(self, possible_memories: np.ndarray) -> None:
        """The arrays of `bellman.States`."""
        caps = self.caps
        vectors = np.indices(tuple(caps), np.uint16).reshape(len(caps), -1)
        zeros = (vectors == 0).sum(0, dtype=np.uint8)
        vector_of, outcome_of = np.nonzero(possible_memories[zeros])
        self.digits = np.ascontiguousarray(vectors.T[vector_of])
        self._fresh = zeros[vector_of] > 0
        self.outcome_of = outcome_of.astype(np.uint32)
        states_per_vector = possible_memories.sum(1)[zeros]
        self._first = (states_per_vector.cumsum() - states_per_vector).astype(np.uint32)
        # The number of a vector is digits . strides.
        self._strides = np.append(np.cumprod(caps[:0:-1])[::-1], 1).astype(np.int64)
        next_digits = np.minimum(np.arange(caps.max()) + 1, caps[:, None] - 1)
        self._offsets = (next_digits * self._strides[:, None]).astype(np.uint32)

    def _number_successors(self, possible_memories: np.ndarray) -> None:
        """The arrays of `bellman.Moves`."""
        successors = self.successors
        self._missed = (~successors.delivered).T.astype(float)
        self._reached = successors.reached.astype(np.uint32)
        zeros = successors.delivered.sum(1)[successors.set_of]
        memory = successors.outcome_of % possible_memories.shape[1]
        self._ranks = (possible_memories.cumsum(1) - 1)[zeros, memory]
        self._sets, places = _order_sets(successors.delivered)
        columns = [places[successors.set_of], successors.outcome_of, self._ranks]
        self._successor_rows = np.stack(columns, axis=1).astype(np.uint32)


def _order_sets(delivered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the sets (sets, N) by size, so that each is an earlier one with one more sensor.

    Returns:
        That earlier set and that sensor (sets, 2), and the place (sets,) to which each set has moved.
    """
    sets = [tuple(np.flatnonzero(row).tolist()) for row in delivered]
    ordered = sorted(sets, key=len)
    place_of = {members: place for place, members in enumerate(ordered)}
    growth = np.zeros((len(sets), 2), np.uint32)
    for members in ordered[1:]:
        growth[place_of[members]] = (place_of[members[:-1]], members[-1])
    return growth, np.array([place_of[members] for members in sets])


def evaluate_exactly(gains: np.ndarray, chain: "Chain", fresh: np.ndarray) -> np.ndarray:
    """What keeping to `chain` for ever adds to values V whose one-step `gains` are T V - V.

    It is one linear solve, where sweeps take about k^2 steps to settle a wait of k slots.
    `fresh` (states,) is true where a holding time is zero. Any other state is reached only from states with
    lower numbers, or from itself. So eliminating those first, in their order, fills in next to nothing.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    states, outcomes = chain.following.shape
    origins = np.arange(states).repeat(outcomes)
    entries = (chain.chances[chain.rows].ravel(), (origins, chain.following.ravel()))
    transition = sparse.csr_array(entries, shape=(states, states))
    order = np.argsort(fresh, kind="stable")
    equations = (sparse.eye_array(states) - DISCOUNT * transition).tocsr()[order][:, order]
    factors = splu(equations.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    # x = (gains - g) + P x. Taking off the mean gain g keeps x small, and so keeps its digits.
    mean_gain = (1 - DISCOUNT) * factors.solve(gains[order])[-1]
    added = np.empty(states)
    added[order] = factors.solve(gains[order] - mean_gain)
    return added
