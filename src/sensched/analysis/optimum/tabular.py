"""The exact optimum of a small problem with an extension or with fading, as a lower bound and as a policy."""

import math
from typing import Any

import numpy as np

from sensched.analysis.assumptions import TABULAR_OPTIMUM
from sensched.analysis.optimum.policy import (
    COST_RANGE,
    MAX_CUT_OFF,
    MAX_ITERATIONS,
    MAX_STATES,
    MEMORY_GB,
    SMALLEST_USEFUL_CAP,
    NoOptimum,
)
from sensched.analysis.optimum.reachable import Reachable
from sensched.analysis.optimum.tabular_problem import ChannelStates, Dynamics, TabularProblem, dynamics_of
from sensched.analysis.progress import Progress, silent
from sensched.checks import number, whole
from sensched.problem.cost_table import log_increments
from sensched.problem.extension.noise import Unlistable
from sensched.problem.observation import Observation
from sensched.problem.radio import MAX_LISTED_ACTIONS
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import TINY
from sensched.scheduling.protocol import Policy

# For each of `max_states`: the branches of all contexts, and the multiplications of a Bellman step.
BRANCHES_PER_STATE = 2
WORK_PER_STATE = 20
BYTES_PER_STATE = 1200
# A cap that hides more than this share of the cost is raised.
RAISE_ABOVE = 2e-6
LONGEST_CAP = 4000
# Each has an axis of the table of values.
MOST_SENSORS = 30
# What a cap hides is summed over so many further slots.
TAIL_SLOTS = 2**14


class TabularOptimum(Policy):
    """Lists the problem's states, and solves it. The arguments are those of `Optimum`.

    Attributes:
        lower_bound: no scheduler costs less, whether or not the iteration `converged`.
        caps: (N,), where each holding time is stopped. They are 0 if the extension replaces the cost.
        cut_off: about the share of the cost that the caps ignore.
        unseen: what the bound takes for known, though no policy sees it. Unless this is None, it cannot play.
    """

    def __init__(
        self,
        scenario: Scenario,
        max_states: int = MAX_STATES,
        max_iterations: int = MAX_ITERATIONS,
        memory_gb: float = MEMORY_GB,
        progress: Progress = silent,
    ) -> None:
        self.knowledge = scenario.knowledge
        affordable = int(number("memory_gb", memory_gb) * 1e9 / BYTES_PER_STATE)
        self._max_states = min(whole("max_states", max_states), affordable)
        self._channels = _channel_states(scenario)
        dynamics = self._list_contexts()
        self._solve(dynamics, whole("max_iterations", max_iterations), progress)
        self.caps = self._problem.caps
        self.unseen = self._what_is_unseen()

    def act(self, observation: Observation) -> Any:
        own = self._reachable.numbers_of(observation.extension, len(observation.acks))
        contexts = self._channels.numbers_of(observation) * len(self._reachable) + own
        waits = self._problem.numbers_of(observation.holding_times)
        return self._reachable.actions[self._problem.best[contexts, waits]]

    def _list_contexts(self) -> Dynamics:
        knowledge = self.knowledge
        self._first_caps = np.full(
            knowledge.sensors, 0 if knowledge.cost_is_replaced else SMALLEST_USEFUL_CAP
        )
        actions = knowledge.radio.count_actions(knowledge.sensors, knowledge.channels)
        actions *= math.prod(knowledge.choices.values()) ** knowledge.channels
        cases = self._channels.count * actions * 2**knowledge.channels
        self._check_fits(self._channels.count, cases)
        if actions > MAX_LISTED_ACTIONS:
            raise NoOptimum(f"{actions:,} actions are too many for the exact optimum")
        try:
            most_branches = BRANCHES_PER_STATE * self._max_states // self._channels.count
            self._reachable = Reachable(knowledge, most_branches)
        except Unlistable as reason:
            raise NoOptimum(f"the exact optimum cannot list this problem: {reason}") from None
        self._check_fits(self._channels.count * len(self._reachable), cases)
        dynamics = dynamics_of(knowledge, self._channels, self._reachable)
        self._check_fits(self._channels.count * len(self._reachable), dynamics.work)
        return dynamics

    def _check_fits(self, contexts: int, work: int) -> None:
        if self.knowledge.sensors > MOST_SENSORS or not self._fits(self._first_caps, contexts, work):
            knowledge = self.knowledge
            raise NoOptimum(
                f"{knowledge.sensors} sensors on {knowledge.channels} channels are too large for the exact "
                f"optimum here: it would need more than optimum.max_states={self._max_states}"
            )

    def _fits(self, caps: np.ndarray, contexts: int, work: int) -> bool:
        vectors = math.prod((caps + 1).tolist())
        return vectors * max(contexts, work // WORK_PER_STATE) <= self._max_states

    def _solve(self, dynamics: Dynamics, max_iterations: int, progress: Progress) -> None:
        """Solve, and solve again with higher caps while the solution runs into them."""
        floor = 0.0 if self.knowledge.cost_is_replaced else self.knowledge.floor
        caps: Any = self._first_caps
        values = np.zeros((dynamics.moves[0].shape[1], *(caps + 1)))
        while caps is not None:
            self._problem = TabularProblem(dynamics, self._excess_up_to(caps))
            # The values of the last solution are a good start.
            values = np.pad(values, [(0, 0), *((0, more) for more in caps + 1 - values.shape[1:])], "edge")
            solved = self._problem.solve(values.reshape(self._problem.shape), max_iterations, progress)
            values = solved.values.reshape(values.shape)
            scale = abs(solved.gain) + 1e-6 * floor + TINY
            with np.errstate(over="ignore"):
                shares = self._hidden_costs() / scale
            caps = self._raised(caps, shares, scale, dynamics)
        self.converged = solved.converged
        self.lower_bound = floor + solved.gain
        self.cut_off = float(shares.sum())
        if self.cut_off > MAX_CUT_OFF:
            raise NoOptimum(
                f"the waits are too long for the exact optimum: holding times up to "
                f"{self._problem.caps.max()} leave out much of the cost, which may well be infinite"
            )

    def _excess_up_to(self, caps: np.ndarray) -> list[np.ndarray]:
        if self.knowledge.cost_is_replaced:
            return [np.zeros(1)] * len(caps)
        costs = self.knowledge.costs.up_to(caps.max() + 1)
        return [own[: cap + 1] - own[0] for own, cap in zip(costs, caps)]

    def _hidden_costs(self) -> np.ndarray:
        """(N,): what each sensor costs beyond its cap, if its wait goes on there with a constant chance."""
        if self.knowledge.cost_is_replaced:
            return np.zeros(self.knowledge.sensors)
        hidden = []
        problem = self._problem
        for process, cap, share, staying in zip(self.knowledge.processes, problem.caps, *problem.at_caps()):
            log_shares = math.log(share + TINY) + math.log(staying + TINY) * np.arange(1, TAIL_SLOTS + 1)
            hidden.append(np.logaddexp.reduce(log_shares + log_increments(process, cap + TAIL_SLOTS)[cap:]))
        return np.exp(hidden)

    def _raised(self, caps: np.ndarray, shares: np.ndarray, scale: float, dynamics: Dynamics) -> Any:
        """Higher `caps` for the sensors with large hidden `shares`, or None without need or room."""
        for factor in (2, 1.5, 1.2):
            higher = np.ceil(factor * caps).astype(int).clip(max=LONGEST_CAP)
            # Costs that dwarf the mean would bury the solver's tolerance in rounding.
            in_range = np.array([excess[-1] for excess in self._excess_up_to(higher)]) < COST_RANGE * scale
            raised = np.where((shares > RAISE_ABOVE) & in_range, higher, caps)
            if (raised > caps).any() and self._fits(raised, self._problem.shape[0], dynamics.work):
                return raised
        return None

    def _what_is_unseen(self) -> str | None:
        knowledge = self.knowledge
        if knowledge.extension is not None and knowledge.extension.hidden:
            return "the extension's hidden state"
        is_bursty = self._channels.links and not self._channels.has_levels
        # An acknowledgement tells a channel's state only if a packet was sure to use it.
        if is_bursty and (knowledge.per_link or (self._reachable.branches.factors < 1).any()):
            return "the state of each bursty channel"
        return None


def _channel_states(scenario: Scenario) -> ChannelStates:
    channels = scenario.channels
    laws = channels.laws()
    if refusal := TABULAR_OPTIMUM.refusal(scenario.knowledge, laws):
        raise NoOptimum(refusal)
    if channels.chains() is None or not (channels.levels or len(laws) == 1):
        raise NoOptimum("the exact optimum applies only to Gilbert-Elliott, Bernoulli and fading channels")
    return ChannelStates(channels)


def is_tabular(scenario: Scenario) -> bool:
    """Whether the problem's optimum is a `TabularOptimum`, and not an `Optimum`."""
    return scenario.extension is not None or bool(scenario.channels.levels)
