"""The exact average-cost optimum of a small problem, as a certified lower bound and as a policy."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sensched.analysis.caps import choose_caps, count_states
from sensched.analysis.progress import Progress, silent
from sensched.analysis.stability import stability
from sensched.checks import InputError, number, whole
from sensched.model.channels import GilbertElliott
from sensched.model.costs import TINY
from sensched.model.scenario import Knowledge, Scenario
from sensched.model.simulator import Observation
from sensched.policies.index import whittle_indices
from sensched.policies.priority import assign
from sensched.policies.protocol import Policy
from sensched.policies.successors import Successors, outcome_chances

# Actions times successors at 6 x 3. A problem with more gets fewer states, to take as long.
REFERENCE_WORK = 120 * 84
MAX_WORK = 1_000_000
SMALLEST_USEFUL_CAP = 4
CHUNK = 1024
DAMPING = 0.75
SWEEPS_PER_ITERATION = 25
TOLERANCE = 1e-6
# In units of the excess of one missed slot. Beyond it, sums would round the small costs away.
COST_RANGE = 1e10


class NoOptimum(InputError):
    """The exact optimum does not apply to this scenario, or is out of reach."""


class CappedProblem:
    """The MDP with holding times stopped at `caps`, and costs as excess over the floor.

    A state is the last outcome and a vector of `digits`, min(holding time, cap - 1): with one
    more slot, cap - 1 and cap become the same. States with the same digits are numbered together.
    """

    def __init__(self, knowledge: Knowledge, channels: GilbertElliott, caps: np.ndarray) -> None:
        self.caps, self.successors = caps, Successors(knowledge.sensors, knowledge.channels)
        outcomes = self.successors.outcomes
        self.transition = outcome_chances(outcomes, channels.chances(outcomes))
        table = knowledge.costs.up_to(caps.max() + 1)
        self.floors, self.unit = table[:, 0], max(float((table[:, 1] - table[:, 0]).sum()), TINY)
        self._excess = (table - table[:, :1]) / self.unit
        vectors = np.indices(tuple(caps), np.uint8).reshape(len(caps), -1).T
        fits = (vectors == 0).sum(1)[:, None] == outcomes.sum(1)
        vector_of, self.outcome_of = np.nonzero(fits)
        self.digits, self._first = vectors[vector_of], fits.sum(1).cumsum() - fits.sum(1)
        self._strides = np.append(np.cumprod(caps[:0:-1])[::-1], 1).astype(float)
        self._missed = (~self.successors.delivered).T.astype(float)
        ranks = np.tril(outcomes.sum(1)[:, None] == outcomes.sum(1), -1).sum(1)
        self._ranks = ranks[self.successors.outcome_of]

    def step(self, digits: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each successor's state number and cost, if a sensor that is not delivered costs `excess`."""
        vectors = (np.minimum(digits + 1, self.caps - 1) * self._strides) @ self._missed
        sets = self.successors.set_of
        return self._first[vectors.astype(np.int64)][:, sets] + self._ranks, (excess @ self._missed)[:, sets]

    def improve(self, values: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """One Bellman step from `values`, and the transition matrix of the actions that attain it."""
        improved, reached = zip(*self._improve_chunks(values))
        chances, width = self.transition[self.outcome_of].ravel(), len(self.transition)
        rows = np.arange(0, len(chances) + 1, width, dtype=np.int32)
        matrix = sparse.csr_array((chances, np.concatenate(reached).ravel(), rows), 2 * (len(values),))
        return np.concatenate(improved), matrix

    def _improve_chunks(self, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        sensors = np.arange(len(self.caps))
        for start in range(0, len(values), CHUNK):
            digits, outcomes = self.digits[start : start + CHUNK], self.outcome_of[start : start + CHUNK]
            states, costs = self.step(digits, self._excess[sensors, digits + 1])
            means = self.successors.expected(costs + values[states], self.transition[outcomes])
            best, rows = means.argmin(1), np.arange(len(digits))
            yield means[rows, best], states[rows[:, None], self.successors.reached[best]].astype(np.int32)


class Optimum(Policy):
    """The one policy that knows p and q. Constructing it solves the problem.

    `lower_bound` holds whether or not the iteration `converged`. `cut_off` estimates the share of
    the excess cost that the caps ignore; while it is small, the policy is all but optimal.
    """

    def __init__(
        self,
        scenario: Scenario,
        max_states: int = 1_000_000,
        max_iterations: int = 60,
        memory_gb: float = 2,
        progress: Progress = silent,
    ) -> None:
        self.knowledge = knowledge = scenario.knowledge
        self.channels = _solvable_channels(scenario)
        budget = _state_budget(knowledge, whole("max_states", max_states), number("memory_gb", memory_gb))
        self.caps, self.cut_off = choose_caps(knowledge, self.channels, budget)
        self._problem = CappedProblem(knowledge, self.channels, self.caps)
        self._solve(whole("max_iterations", max_iterations), progress)
        self._indices = whittle_indices(knowledge, 0.7)

    def act(self, observation: Observation) -> np.ndarray:
        """Looks one slot ahead with the true costs, so a sensor beyond its cap still gains urgency."""
        problem, holding_times = self._problem, observation.holding_times
        chances = self.channels.chances(observation.acks)
        excess = self.knowledge.costs(holding_times + 1) - problem.floors
        extreme = excess.max(1) > COST_RANGE * problem.unit
        excess[extreme] = 0
        states, costs = problem.step(holding_times, excess / problem.unit)
        action = problem.successors.cheapest(costs + self._values[states], chances)
        if extreme.any():
            action[extreme] = assign(self._indices(holding_times[extreme]), chances[extreme])
        return action

    def _solve(self, max_iterations: int, progress: Progress) -> None:
        """Relative value iteration, with cheap sweeps under fixed actions between the Bellman steps."""
        values, lower = np.zeros(len(self._problem.digits)), 0.0
        for _ in range(max_iterations):
            improved, matrix = self._problem.improve(values)
            gains, rounding = improved - values, 1e-15 * np.abs(improved).max()
            # For any values, no policy's average cost is below the least one-step gain.
            lower = max(lower, gains.min() - rounding)
            spread = max(gains.max() - lower - 4 * rounding, TINY) / max(gains.max(), 1e-3)
            progress("solving for the optimum", min(max(math.log(spread) / math.log(TOLERANCE), 0), 1))
            self.converged = bool(spread < TOLERANCE)
            if self.converged:
                break
            costs = improved - matrix @ values
            for _ in range(SWEEPS_PER_ITERATION):
                # Damping, because channels that alternate make the chain periodic.
                values += DAMPING * (costs + matrix @ values - values)
                values -= values.min()
        self._values, self.lower_bound = values, self.knowledge.floor + float(lower) * self._problem.unit


def _solvable_channels(scenario: Scenario) -> GilbertElliott:
    if not isinstance(channels := scenario.channels, GilbertElliott):
        raise NoOptimum("the exact optimum applies only to Gilbert-Elliott and Bernoulli channels")
    if stability(scenario.knowledge.spectral_radii.max(), channels).stable is False:
        raise NoOptimum("there is no optimum, because no scheduler has a finite cost")
    return channels


def _state_budget(knowledge: Knowledge, max_states: int, memory_gb: float) -> int:
    sensors, channels = knowledge.sensors, knowledge.channels
    size, work = f"{sensors} sensors on {channels} channels", Successors.work(sensors, channels)
    if work > MAX_WORK or sensors > 16:
        raise NoOptimum(f"{size} are too large for the exact optimum: its states would not fit in memory")
    budget = int(max_states * min(1, REFERENCE_WORK / work))
    if budget < (least := count_states(np.full(sensors, SMALLEST_USEFUL_CAP), channels)):
        needed = math.ceil(least * max(1, work / REFERENCE_WORK))
        raise NoOptimum(f"{size} are too large for the exact optimum: max_states would have to be {needed:,}")
    if (gigabytes := budget * (30 * 2**channels + 4 * sensors + 100) / 1e9) > memory_gb:
        raise NoOptimum(
            f"the exact optimum could need {gigabytes:.1f} GB of memory: lower max_states or raise memory_gb"
        )
    return budget
