"""Several slots of lookahead, which one channel makes affordable: a slot has only N + 1 successors."""

import math

import numpy as np

from sensched.compat.old_matching.lookahead import LOOKAHEAD_RANGE
from sensched.compat.old_matching.worths import Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher

# The most states in the last slot that it looks at.
MAX_LEAVES = 130


class DeepLookahead:
    """For a few sensors on one channel, whose worths depend on each other too much for a single slot."""

    def __init__(self, knowledge: Knowledge, worths: Worths, dispatcher: Dispatcher, discount: float) -> None:
        self._worths = worths
        self._dispatcher = dispatcher
        self._discount = discount
        self._depth = self.depth(knowledge)
        # (N + 1, N): who still waits. In the first successor nothing arrives, and in each other one packet.
        self._waiting = 1 - np.eye(knowledge.sensors + 1, knowledge.sensors, -1, np.int64)

    @staticmethod
    def depth(knowledge: Knowledge) -> int:
        """How many slots it can look ahead; 0 on a problem that it does not cover."""
        if knowledge.channels > 1 or not knowledge.radio.plain or knowledge.raw or knowledge.levels:
            return 0
        return int(math.log(MAX_LEAVES, knowledge.sensors + 1))

    def __call__(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """The best actions (R, 1), and in which rollouts (R,) the worths are too large to trust them."""
        chances = self._dispatcher.link_chances(observation)[:, :, 0]
        _, worths = self._refined(observation, chances, self._depth)
        gains = chances * worths
        # Rounding differs with the number of rollouts, and must not be what breaks a tie.
        tied = gains >= gains.max(1, keepdims=True) - 1e-9 * np.abs(gains).max(1, keepdims=True)
        furthest = observation._replace(holding_times=observation.holding_times + self._depth)
        return tied.argmax(1)[:, None], self._worths(furthest).max(1) > LOOKAHEAD_RANGE

    def _refined(self, state: Observation, chances: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """For holding times (..., R, N): the value if nothing arrives, and what each arrival saves."""
        if not depth:
            worths = np.exp(np.minimum(self._worths(state), LOOKAHEAD_RANGE))
            return worths.sum(-1), worths
        savings = np.exp(np.minimum(self._worths.ahead(state, self._discount).saving, LOOKAHEAD_RANGE))
        # The successors go on a new first axis.
        waiting = self._waiting.reshape(len(self._waiting), *[1] * (savings.ndim - 1), -1)
        successors = state._replace(holding_times=waiting * (state.holding_times + 1))
        after = self._dispatcher.forecaster.chances_after()
        if after is not None:
            nothing_arrived = waiting.all(-1, keepdims=True)
            chances = np.where(nothing_arrived, after[0], after[1])
        if_lost, worths = self._refined(successors, chances, depth - 1)
        values = self._discount * (if_lost - (chances * worths).max(-1))
        saved_later = np.moveaxis(values[0] - values[1:], 0, -1)
        return savings.sum(-1) + values[0], savings + saved_later
