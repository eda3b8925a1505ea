"""The exact average-cost optimum of a small problem, as a certified lower bound and as a policy."""

import math
from collections.abc import Sequence

import numpy as np

from sensched.analysis.optimum.finite_problem import CappedProblem, Solved, memories
from sensched.analysis.optimum.truncation import choose_caps, count_states
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan, lay_out
from sensched.analysis.stability import verdict
from sensched.checks import InputError, number, whole
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.assignment import assign_under
from sensched.scheduling.protocol import Policy
from sensched.scheduling.successors import Successors
from sensched.scheduling.whittle import whittle_indices

MAX_STATES, MAX_ITERATIONS, MEMORY_GB = 1_000_000, 60, 2
# Actions times successors at 6 x 3. A problem with more gets fewer states, to take as long.
REFERENCE_WORK = 120 * 84
MAX_WORK = 1_000_000
SMALLEST_USEFUL_CAP = 4
# In units of the excess of one missed slot. Beyond it, sums would round the small costs away.
COST_RANGE = 1e10
# After so many slots of a round, the values have forgotten the next round.
SETTLING_SLOTS = 40


class NoOptimum(InputError):
    """The exact optimum does not apply to this scenario, or is out of reach."""


class Optimum(Policy):
    """The one policy that knows the channels' law. Constructing it solves the problem.

    `lower_bound` holds whether or not the iteration `converged`. `cut_off` estimates the share of
    the excess cost that the caps ignore; while it is small, the policy is all but optimal. If
    `clairvoyant`, the bound takes for known what the gateway cannot see, and no policy need reach it.
    On a survey, `plan` tells the policy when the scored rounds begin.
    """

    def __init__(
        self,
        scenario: Scenario,
        max_states: int = MAX_STATES,
        max_iterations: int = MAX_ITERATIONS,
        memory_gb: float = MEMORY_GB,
        progress: Progress = silent,
        plan: Plan | None = None,
    ) -> None:
        self.knowledge = knowledge = scenario.knowledge
        self._laws = laws = _solvable_laws(scenario)
        self.channels = law = laws[0]
        states = whole("max_states", max_states) // (1 if law.round_slots is None else 4 * len(laws))
        budget = _state_budget(knowledge, law, states, number("memory_gb", memory_gb))
        typical = TwoState(np.mean([one.p for one in laws], 0), np.mean([one.q for one in laws], 0))
        self.caps, self.cut_off = choose_caps(knowledge, typical, budget)
        self._problem = CappedProblem(knowledge, law, self.caps)
        self._solved = [self._solve(one, whole("max_iterations", max_iterations), progress) for one in laws]
        self.converged = all(solved.converged for solved in self._solved)
        self.clairvoyant = not law.memoryless and (knowledge.radio.idles or not law.shared)
        gain = self._solved[0].gain if law.round_slots is None else self._over_rounds(law.round_slots)
        self.lower_bound = knowledge.floor + gain * self._problem.unit
        self._indices = whittle_indices(knowledge, 0.7)
        self._warmup = 0 if law.round_slots is None else lay_out(scenario, plan or Plan()).warmup
        self.reset(1, np.random.default_rng(0))

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self._slot, self._beliefs = 0, np.repeat(self.channels.delivery[None], rollouts, axis=0)

    def act(self, observation: Observation) -> np.ndarray:
        """Looks one slot ahead with the true costs, so a sensor beyond its cap still gains urgency."""
        knowledge, problem, holding_times = self.knowledge, self._problem, observation.holding_times
        now = max(self._slot - self._warmup, 0) // (self.channels.round_slots or 1) % len(self._laws)
        chances = self._chances(self._laws[now], observation)
        excess = knowledge.costs(holding_times + 1) - problem.floors
        extreme = excess.max(1) > COST_RANGE * problem.unit
        excess[extreme] = 0
        states, costs = problem.step(holding_times, excess / problem.unit)
        action = problem.successors.cheapest(costs + self._solved[now].values[states], chances, problem.fees)
        if extreme.any():
            logs = self._indices(holding_times[extreme])
            free, copies = np.full(logs.shape, -np.inf), np.full(logs.shape, knowledge.channels)
            action[extreme] = assign_under(knowledge.radio, logs, chances[extreme], free, copies)
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self._slot += 1
        if self.clairvoyant:
            law, (rows, channels) = self.channels, np.nonzero(action != IDLE)
            seen = (rows, channels) if law.shared else (rows, action[rows, channels], channels)
            self._beliefs[seen] = acks[rows, channels]
            self._beliefs = law.q + self._beliefs * (1 - law.p - law.q)

    def _chances(self, law: TwoState, observation: Observation) -> np.ndarray:
        if self.clairvoyant:
            return self._beliefs
        return law.chances(observation.acks if law.shared else observation.acks[:, None])

    def _solve(self, law: TwoState, max_iterations: int, progress: Progress) -> Solved:
        self._problem.follow(law)
        return self._problem.solve(np.zeros(len(self._problem.digits)), max_iterations, progress)

    def _over_rounds(self, slots: int) -> float:
        """Backward through the rounds: some exact steps, and the round's long-run gain for the rest."""
        values = np.zeros(len(self._problem.digits))
        for law, solved in zip(self._laws[::-1], self._solved[::-1]):
            self._problem.follow(law)
            for _ in range(min(slots, SETTLING_SLOTS)):
                values = self._problem.improve(values)[0]
            if slots > SETTLING_SLOTS:
                gain = (self._problem.improve(solved.values)[0] - solved.values).min()
                values = solved.values + (values - solved.values).min() + (slots - SETTLING_SLOTS) * gain
        return max(float(values.min()), 0) / (slots * len(self._laws))


def _solvable_laws(scenario: Scenario) -> Sequence[TwoState]:
    if not (laws := scenario.channels.laws()):
        raise NoOptimum("the exact optimum applies only to Gilbert-Elliott and Bernoulli channels or links")
    if scenario.knowledge.raw:
        raise NoOptimum(
            "raw measurements have no exact optimum: their states are covariances, without number"
        )
    if scenario.radio.budget is not None:
        raise NoOptimum("the exact optimum does not cover a budget")
    if verdict(scenario.knowledge, laws).stable is False:
        raise NoOptimum("there is no optimum, because no scheduler has a finite cost")
    return laws


def _state_budget(knowledge: Knowledge, law: TwoState, max_states: int, memory_gb: float) -> int:
    sensors, channels = knowledge.sensors, knowledge.channels
    size = f"{sensors} sensors on {channels} channels"
    if (
        max(sensors, channels) > 16
        or (work := Successors.work(sensors, channels, knowledge.radio)) > MAX_WORK
    ):
        raise NoOptimum(f"{size} are too large for the exact optimum: its states would not fit in memory")
    budget = int(max_states * min(1, REFERENCE_WORK / work))
    ways = memories(knowledge, law).sum(1)
    if budget < (least := count_states(np.full(sensors, SMALLEST_USEFUL_CAP), channels, ways)):
        factor = math.ceil(100 * least / max(budget, 1)) / 100
        raise NoOptimum(
            f"{size} are too large for the exact optimum: max_states would have to grow {factor:g}-fold"
        )
    if (gigabytes := budget * (8 * 2**channels + 4 * sensors + 100) / 1e9) > memory_gb:
        raise NoOptimum(
            f"the exact optimum could need {gigabytes:.1f} GB of memory: lower max_states or raise memory_gb"
        )
    return budget
