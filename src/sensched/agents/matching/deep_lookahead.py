"""Several slots of lookahead, which one channel makes affordable: a slot has only N + 1 successors."""

import math

import numpy as np

from sensched.agents.matching.lookahead import LOOKAHEAD_RANGE
from sensched.agents.matching.worths import Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher

MAX_LEAVES = 130


class DeepLookahead:
    """For a few sensors on one channel, whose worths depend on each other too much for a single slot."""

    def __init__(self, knowledge: Knowledge, worths: Worths, dispatcher: Dispatcher, discount: float) -> None:
        self._worths, self._dispatcher, self._discount = worths, dispatcher, discount
        self._depth = self.depth(knowledge)
        # In the first successor nothing arrives, and in each of the others one sensor's packet.
        self._waiting = 1 - np.eye(knowledge.sensors + 1, knowledge.sensors, -1, np.int64)

    @staticmethod
    def depth(knowledge: Knowledge) -> int:
        """How many slots it can look ahead; 0 on a problem that it does not cover."""
        covered = (
            knowledge.channels == 1 and knowledge.radio.plain and not (knowledge.raw or knowledge.levels)
        )
        return int(math.log(MAX_LEAVES, knowledge.sensors + 1)) if covered else 0

    def __call__(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """The best actions (R, 1), and in which rollouts the worths are too large to trust them."""
        chances = self._dispatcher.chances(observation).reshape(len(observation.acks), -1)
        gains = chances * self._refined(observation, chances, self._depth)[1]
        furthest = observation._replace(holding_times=observation.holding_times + self._depth)
        # Rounding differs with the number of rollouts, and must not be what breaks a tie.
        best = gains >= gains.max(1, keepdims=True) - 1e-9 * np.abs(gains).max(1, keepdims=True)
        return best.argmax(1)[:, None], self._worths(furthest).max(1) > LOOKAHEAD_RANGE

    def _refined(self, state: Observation, chances: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """For holding times (..., R, N): the value if nothing arrives, and what each arrival saves."""
        if not depth:
            worths = np.exp(np.minimum(self._worths(state), LOOKAHEAD_RANGE))
            return worths.sum(-1), worths
        savings = np.exp(np.minimum(self._worths.ahead(state, self._discount).saving, LOOKAHEAD_RANGE))
        waiting = self._waiting.reshape(len(self._waiting), *[1] * (savings.ndim - 1), -1)
        if (after := self._dispatcher.forecaster.chances_after()) is not None:
            chances = np.where(waiting.all(-1, keepdims=True), *after)
        lost, worths = self._refined(
            state._replace(holding_times=waiting * (state.holding_times + 1)), chances, depth - 1
        )
        values = self._discount * (lost - (chances * worths).max(-1))
        return savings.sum(-1) + values[0], savings + np.moveaxis(values[0] - values[1:], 0, -1)
