"""The capped problem under a delay, whose state also holds the actions that are pending.

There are S states of the capped problem and A actions. A *queue* is d pending actions, and there are Q = A^d.
"""

from typing import TYPE_CHECKING

import numpy as np

from sensched.analysis.optimum.finite_problem import CappedProblem
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.chances import by_link, for_each_sensor

if TYPE_CHECKING:
    from sensched.analysis.optimum.bellman import Chain, Improved


class DelayedProblem(CappedProblem):
    """The state with the number s Q + q is s with the queue q, whose oldest action is its highest digit.

    A step plays the oldest action a, and adds the decision b to the rest of the queue:

        (T V)(s, a, rest) = fee(a) + min over b of E[c(s') + V(s', rest, b) | s, a]
    """

    def __init__(self, knowledge: Knowledge, channels: TwoState, caps: np.ndarray) -> None:
        super().__init__(knowledge, channels, caps)
        actions = self.successors.actions
        self._numbers = {tuple(action): number for number, action in enumerate(actions.tolist())}
        self._queues = len(actions) ** knowledge.radio.delay
        self._memories = self.outcome_of
        own_excess = self._excess[np.arange(len(caps)), self.digits]
        self._next_states, self._next_costs = self.step(self.digits.astype(np.int64), own_excess)
        self.digits = self.digits.repeat(self._queues, axis=0)
        self.outcome_of = self.outcome_of.repeat(self._queues)
        self._fresh = self._fresh.repeat(self._queues)

    def improve(self, values: np.ndarray) -> "Improved":
        from sensched.analysis.optimum.bellman import Improved

        states = len(self._memories)
        actions, outcomes = self.successors.reached.shape
        rests = self._queues // actions
        later = values.reshape(states, rests, actions)
        least = np.empty((states, actions, rests))
        chosen = np.empty(least.shape, np.uint32)
        following = np.empty((*least.shape, outcomes), np.uint32)
        for oldest, successors in enumerate(self.successors.reached):
            chances = self.transition[self._memories] * self._by_action[oldest]
            next_states = self._next_states[:, successors]
            means = np.einsum("so,sorb->srb", chances, later[next_states])
            cost = self.fees[oldest] + (chances * self._next_costs[:, successors]).sum(1)
            chosen[:, oldest] = means.argmin(2)
            least[:, oldest] = cost[:, None] + means.min(2)
            next_queues = actions * np.arange(rests) + chosen[:, oldest]
            following[:, oldest] = self._queues * next_states[:, None] + next_queues[..., None]
        return Improved(least.ravel(), chosen.ravel(), following.reshape(-1, outcomes))

    def cheapest(
        self, observation: Observation, excess: np.ndarray, values: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """The `excess` of the coming slot is beyond this decision's reach, and so plays no part."""
        assert observation.pending is not None
        listed = self.successors
        actions = len(listed.actions)
        queues = np.array(
            [[self._numbers[tuple(one)] for one in row] for row in observation.pending.tolist()]
        )
        rollouts = np.arange(len(queues))[:, None]
        rests = queues[:, 1:] @ actions ** np.arange(queues.shape[1] - 1)[::-1]
        states, _ = self.step(observation.holding_times, excess)
        next_states = states[rollouts, listed.reached[queues[:, 0]]]
        later = values.reshape(len(self._memories), -1, actions)[next_states, rests[:, None]]
        success = for_each_sensor(by_link(chances), len(self.caps))
        sent = success[rollouts, observation.pending[:, 0], np.arange(listed.actions.shape[1])]
        weights = np.where(listed.outcomes, sent[:, None], 1 - sent[:, None]).prod(2)
        return listed.actions[np.einsum("ro,rob->rb", weights, later).argmin(1)]

    def _chain(self, improved: "Improved") -> "Chain":
        """On links, the chances go by the action that is played, and not by the one that is decided."""
        actions = len(self.successors.actions)
        oldest = np.arange(len(self.digits)) % self._queues // (self._queues // actions)
        return super()._chain(improved._replace(actions=oldest.astype(np.uint32)))


def problem_for(knowledge: Knowledge, channels: TwoState, caps: np.ndarray) -> CappedProblem:
    kind = DelayedProblem if knowledge.radio.delay else CappedProblem
    return kind(knowledge, channels, caps)
