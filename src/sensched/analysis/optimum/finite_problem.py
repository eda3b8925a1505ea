"""The MDP with each holding time stopped at a cap, and its solution."""

import math
from typing import NamedTuple

import numpy as np

from sensched.analysis.progress import Progress
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.sources.protocol import TINY
from sensched.scheduling.successors import Successors, list_outcomes, outcome_chances

DAMPING = 0.75
SWEEPS_PER_ITERATION = 50
TOLERANCE = 1e-6


class Solved(NamedTuple):
    values: np.ndarray
    gain: float
    """No policy averages less, whether or not the iteration has `converged`."""
    converged: bool


def memories(knowledge: Knowledge, law: TwoState) -> np.ndarray:
    """(N + 1, K): which last outcomes go with each number of holding times at zero.

    Only shared channels with memory keep their outcomes in the state; otherwise K is 1.
    """
    zeros = np.arange(knowledge.sensors + 1)[:, None]
    if law.memoryless or not law.shared:
        return zeros <= knowledge.channels
    arrivals = list_outcomes(knowledge.channels).sum(1)
    return zeros == arrivals if knowledge.radio.plain else zeros <= arrivals


class CappedProblem:
    """Costs are the excess over the floor, in multiples of `unit`.

    A state is a memory of outcomes and a vector of `digits`, min(holding time, cap - 1): with one
    more slot, cap - 1 and cap become the same. States with the same digits are numbered together.
    A bursty link is taken to be in its better state always, which can only lower the cost.
    """

    def __init__(self, knowledge: Knowledge, channels: TwoState, caps: np.ndarray) -> None:
        self.caps, self.successors = caps, Successors(knowledge.sensors, knowledge.channels, knowledge.radio)
        table = knowledge.costs.up_to(caps.max() + 1)
        missed = float((table[:, 1] - table[:, 0]).sum() or (table[:, -1] - table[:, 0]).sum())
        self.floors, self.unit = table[:, 0], max(missed, TINY)
        self._excess = np.minimum((table[:, 1:] - table[:, :1]) / self.unit, 1e100)
        self.fees = self.successors.sends @ knowledge.prices / self.unit
        self._number_states(memories(knowledge, channels))
        self.follow(channels)

    def follow(self, law: TwoState) -> None:
        """Take the chances of `law`, which must keep the same memories."""
        successors, outcomes = self.successors, self.successors.outcomes
        self.transition, self._by_action = np.ones((1, len(outcomes))), np.ones(successors.reached.shape)
        if law.shared:
            self.transition = outcome_chances(outcomes, law.chances(outcomes))
        else:
            self._by_action = successors.link_outcomes(np.maximum(law.q, 1 - law.p)[None])[0]
        self._shared = law.shared

    def step(self, digits: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each successor's state number and cost, if a sensor that is not delivered costs `excess`."""
        vectors = (np.minimum(digits + 1, self.caps - 1) * self._strides) @ self._missed
        sets = self.successors.set_of
        return self._first[vectors.astype(np.int64)][:, sets] + self._ranks, (excess @ self._missed)[:, sets]

    def improve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One Bellman step from `values`, the actions that attain it, and the states that they lead to."""
        from sensched.analysis.optimum import bellman

        offsets = np.minimum(np.arange(self.caps.max()) + 1, self.caps[:, None] - 1) * self._strides[:, None]
        offsets, sets, pairs, reached = (
            one.astype(np.uint32) for one in (offsets, self._sets, self._pairs, self.successors.reached)
        )
        states = (values, self.digits, self.outcome_of, self._first, offsets, self._excess)
        # NumPy gets large arrays from the system more quickly than Numba does.
        shape = len(values), reached.shape[1]
        results = np.empty_like(values), np.empty(len(values), np.uint32), np.empty(shape, np.uint32)
        bellman.improve(*states, sets, pairs, self.transition, self._by_action, reached, self.fees, results)
        return results

    def solve(
        self, values: np.ndarray, max_iterations: int, progress: Progress, tolerance: float = TOLERANCE
    ) -> Solved:
        """Relative value iteration from `values`, with cheap sweeps under fixed actions between the steps."""
        from sensched.analysis.optimum import bellman

        lower = 0.0
        for _ in range(max_iterations):
            improved, actions, following = self.improve(values)
            gains, rounding = improved - values, 1e-15 * np.abs(improved).max()
            # For any values, no policy's average cost is below the least one-step gain.
            lower = max(lower, gains.min() - rounding)
            spread = max(gains.max() - lower - 4 * rounding, TINY) / max(gains.max(), 1e-3)
            progress("solving for the optimum", min(max(math.log(spread) / math.log(TOLERANCE), 0), 1))
            if spread < tolerance:
                return Solved(values, float(lower), True)
            rows, chances = (self.outcome_of, self.transition) if self._shared else (actions, self._by_action)
            # Damping, because channels that alternate make the chain periodic.
            values = values + bellman.sweep(gains, rows, chances, following, DAMPING, SWEEPS_PER_ITERATION)
            values -= values.min()
        return Solved(values, float(lower), False)

    def _number_states(self, fits: np.ndarray) -> None:
        caps, successors = self.caps, self.successors
        vectors = np.indices(tuple(caps), np.uint8).reshape(len(caps), -1)
        zeros = (vectors == 0).sum(0, dtype=np.uint8)
        vector_of, outcome_of = np.nonzero(fits[zeros])
        sizes = fits.sum(1)[zeros]
        self.digits = np.ascontiguousarray(vectors.T[vector_of])
        self.outcome_of = outcome_of.astype(np.uint32)
        self._first = (sizes.cumsum() - sizes).astype(np.uint32)
        self._strides = np.append(np.cumprod(caps[:0:-1])[::-1], 1).astype(np.int64)
        self._missed = (~successors.delivered).T.astype(float)
        members = successors.delivered.sum(1)[successors.set_of]
        self._ranks = (fits.cumsum(1) - 1)[members, successors.outcome_of % fits.shape[1]]
        # In order of size, each set is an earlier one with one more sensor.
        ordered = sorted((tuple(np.flatnonzero(row).tolist()) for row in successors.delivered), key=len)
        places = {sensors: place for place, sensors in enumerate(ordered)}
        self._sets = np.array([(places[sensors[:-1]], sensors[-1] if sensors else 0) for sensors in ordered])
        place_of = np.array([places[tuple(np.flatnonzero(row).tolist())] for row in successors.delivered])
        self._pairs = np.stack([place_of[successors.set_of], successors.outcome_of, self._ranks], axis=1)
