"""The exact average-cost optimum of a small problem, as a certified lower bound and as a policy."""

import math
from collections.abc import Sequence

import numpy as np

from sensched.analysis.assumptions import OPTIMUM, with_losses_in_links
from sensched.analysis.optimum.delayed_problem import problem_for
from sensched.analysis.optimum.finite_problem import NEGLIGIBLE_COST, Solved, memories
from sensched.analysis.optimum.overrun import hidden_costs
from sensched.analysis.optimum.truncation import choose_caps, count_states, raise_caps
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

MAX_STATES = 1_000_000
MAX_ITERATIONS = 60
MEMORY_GB = 2
# Actions times successors at 6 x 3. A problem with more gets fewer states, to take as long.
REFERENCE_WORK = 120 * 84
# Under a delay the same holds past so many actions times outcomes.
DELAYED_WORK = 80
MAX_WORK = 1_000_000
SMALLEST_USEFUL_CAP = 4
# Shares of the excess. A cap that hides more than the first is raised, and past the second nothing is given.
RAISE_ABOVE = 1e-5
MAX_CUT_OFF = 0.1
# In units of the excess of one missed slot. Beyond it, sums would round the small costs away.
COST_RANGE = 1e10
# After so many slots of a round, the values have forgotten the next round.
SETTLING_SLOTS = 40
# The index policy, which decides beyond COST_RANGE, assumes this chance of success.
USUAL_SUCCESS = 0.7


class NoOptimum(InputError):
    """The exact optimum does not apply to this scenario, or is out of reach."""


class Optimum(Policy):
    """The one policy that knows the channels' law. Constructing it solves the problem.

    Args:
        scenario: a small problem on two-state channels or links. Any other raises `NoOptimum`.
        max_states: more states allow higher caps on the holding times.
        max_iterations: the most Bellman steps.
        memory_gb: a problem that could need more memory is refused.
        progress: is called after each step.
        plan: on a survey, tells the policy when the scored rounds begin.

    Attributes:
        lower_bound: no scheduler costs less, whether or not the iteration `converged`.
        caps: (N,), where each holding time is stopped.
        cut_off: about the share of the excess cost that the caps ignore. While it is small, the policy
            is all but optimal.
        clairvoyant: whether the bound takes for known what the gateway cannot see. Then no policy need
            reach it.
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
        knowledge, laws = with_losses_in_links(scenario.knowledge, scenario.channels.laws())
        _check_solvable(knowledge, laws)
        law = laws[0]
        self.knowledge = knowledge
        self.channels = law
        self._laws = laws
        budget = _state_budget(
            knowledge, laws, whole("max_states", max_states), number("memory_gb", memory_gb)
        )
        self._solve_within(budget, whole("max_iterations", max_iterations), progress)
        self.converged = all(solved.converged for solved in self._solved)
        self.clairvoyant = not law.memoryless and (knowledge.radio.idles or not law.shared)
        if law.round_slots is None:
            gain = self._solved[0].gain
            self._warmup = 0
        else:
            gain = self._gain_over_rounds(law.round_slots)
            self._warmup = lay_out(scenario, plan or Plan()).warmup
        self.lower_bound = knowledge.floor + gain * self._problem.unit
        self._indices = whittle_indices(knowledge, USUAL_SUCCESS)
        self.reset(1, np.random.default_rng(0))

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self._slot = 0
        # The chance of success on each channel or link, given what was seen of it.
        self._beliefs = np.repeat(self.channels.delivery[None], rollouts, axis=0)

    def act(self, observation: Observation) -> np.ndarray:
        """Looks one slot ahead with the true costs, so a sensor beyond its cap still gains urgency."""
        problem = self._problem
        holding_times = observation.holding_times
        this_round = self._round()
        chances = self._chances(self._laws[this_round], observation)
        excess = self.knowledge.costs(holding_times + 1) - problem.floors
        extreme = excess.max(1) > COST_RANGE * problem.unit
        excess[extreme] = 0
        action = problem.cheapest(
            observation, excess / problem.unit, self._solved[this_round].values, chances
        )
        if extreme.any():
            action[extreme] = self._act_by_index(holding_times[extreme], chances[extreme])
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self._slot += 1
        if not self.clairvoyant:
            return
        law = self.channels
        rollouts, channels = np.nonzero(action != IDLE)
        seen = (rollouts, channels) if law.shared else (rollouts, action[rollouts, channels], channels)
        self._beliefs[seen] = acks[rollouts, channels]
        # b' = b (1 - p) + (1 - b) q
        self._beliefs = law.q + self._beliefs * (1 - law.p - law.q)

    def _round(self) -> int:
        """Which of the laws holds in this slot."""
        scored_slots = max(self._slot - self._warmup, 0)
        return scored_slots // (self.channels.round_slots or 1) % len(self._laws)

    def _chances(self, law: TwoState, observation: Observation) -> np.ndarray:
        if self.clairvoyant:
            return self._beliefs
        return law.chances(observation.acks if law.shared else observation.acks[:, None])

    def _act_by_index(self, holding_times: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Where costs are so high that prices do not matter."""
        log_indices = self._indices(holding_times)
        log_prices = np.full(log_indices.shape, -np.inf)
        copies = np.full(log_indices.shape, self.knowledge.channels)
        return assign_under(self.knowledge.radio, log_indices, chances, log_prices, copies)

    def _solve_within(self, max_states: int, max_iterations: int, progress: Progress) -> None:
        """Solve, and solve again with higher caps while the solution runs into them."""
        knowledge = self.knowledge
        law = _mean_law(self._laws)
        self.caps, expected_cut_off = choose_caps(knowledge, law, max_states)
        while True:
            hidden = self._solve(max_iterations, progress)
            excess = np.mean([solved.gain for solved in self._solved]) * self._problem.unit
            whole_excess = excess + hidden.sum() + NEGLIGIBLE_COST
            shares = hidden / whole_excess
            self.cut_off = max(expected_cut_off, float(shares.sum()))
            # Costs that dwarf the mean would bury the solver's tolerance in rounding.
            in_range = knowledge.costs(2 * self.caps) - knowledge.floors < COST_RANGE * whole_excess
            raised = raise_caps(knowledge, law, self.caps, in_range & (shares > RAISE_ABOVE), max_states)
            if raised is None:
                break
            self.caps = raised
            expected_cut_off = 0.0
        if self.cut_off > MAX_CUT_OFF:
            raise NoOptimum(
                "the waits are too long for the exact optimum: holding times up to "
                f"{self.caps.max()} leave out much of the cost, and longer ones need more than max_states, "
                "or have costs too far apart to add up"
            )

    def _solve(self, max_iterations: int, progress: Progress) -> np.ndarray:
        """Solve each law with the present caps. Returns the cost (N,) that they hide."""
        problem = problem_for(self.knowledge, self.channels, self.caps)
        self._problem = problem
        self._solved: list[Solved] = []
        chains = []
        for law in self._laws:
            problem.follow(law)
            self._solved.append(problem.solve(np.zeros(len(problem.digits)), max_iterations, progress))
            chains.append(problem.chain)
        return hidden_costs(self.knowledge, self._laws, chains, problem.digits, self.caps)

    def _gain_over_rounds(self, slots: int) -> float:
        """Backward through the rounds: some exact steps, and the round's long-run gain for the rest."""
        problem = self._problem
        values = np.zeros(len(problem.digits))
        for law, solved in zip(self._laws[::-1], self._solved[::-1]):
            problem.follow(law)
            for _ in range(min(slots, SETTLING_SLOTS)):
                values = problem.improve(values).values
            if slots > SETTLING_SLOTS:
                # For any h: T^k V >= h + min(V - h) + k min(T h - h).
                gain = (problem.improve(solved.values).values - solved.values).min()
                values = solved.values + (values - solved.values).min() + (slots - SETTLING_SLOTS) * gain
        return max(float(values.min()), 0) / (slots * len(self._laws))


def _check_solvable(knowledge: Knowledge, laws: Sequence[TwoState]) -> None:
    refusal = OPTIMUM.refusal(knowledge, laws)
    if refusal:
        raise NoOptimum(refusal)
    if verdict(knowledge, laws).stable is False:
        raise NoOptimum("there is no optimum, because no scheduler has a finite cost")


def _mean_law(laws: Sequence[TwoState]) -> TwoState:
    return TwoState(np.mean([law.p for law in laws], axis=0), np.mean([law.q for law in laws], axis=0))


def _state_budget(knowledge: Knowledge, laws: Sequence[TwoState], max_states: int, memory_gb: float) -> int:
    """How many states the problem may have, not counting the pending actions under a delay.

    Raises `NoOptimum` if they are too few, or too many to hold.
    """
    sensors = knowledge.sensors
    channels = knowledge.channels
    too_large = f"{sensors} sensors on {channels} channels are too large for the exact optimum"
    work = Successors.work(sensors, channels, knowledge.radio) if max(sensors, channels) <= 16 else math.inf
    if work > MAX_WORK:
        raise NoOptimum(f"{too_large}: its states would not fit in memory")
    if laws[0].round_slots is not None:
        # Each round is solved by itself, and then stepped through again.
        max_states //= 4 * len(laws)
    budget = int(max_states * min(1, REFERENCE_WORK / work))
    queues = 1
    if knowledge.radio.delay:
        too_large += f" under radio.delay={knowledge.radio.delay}"
        actions = knowledge.radio.count_actions(sensors, channels)
        queues = min(actions**knowledge.radio.delay, 10**15)
        budget = int(max_states * min(1, DELAYED_WORK / (actions * 2**channels)))
    ways = memories(knowledge, laws[0]).sum(1)
    needed = queues * count_states(np.full(sensors, SMALLEST_USEFUL_CAP), channels, ways)
    if budget < needed:
        factor = math.ceil(100 * needed / max(budget, 1)) / 100
        raise NoOptimum(f"{too_large}: max_states would have to grow {factor:g}-fold")
    bytes_per_state = 8 * 2**channels + 6 * sensors + 100
    gigabytes = budget * bytes_per_state / 1e9
    if gigabytes > memory_gb:
        raise NoOptimum(
            f"the exact optimum could need {gigabytes:.1f} GB of memory: lower max_states or raise memory_gb"
        )
    return budget // queues
