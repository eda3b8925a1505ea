"""Keeps learned worths near ones that need no learning, when many sensors wait long for their turn.

A worth then hardly changes from one slot to the next, and a small error of the network would move
a sensor's turn by many slots.
"""

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.log_table import on_grid
from sensched.scheduling.whittle import FIRST_GUESS, whittle_indices

# The network is left free if there are at most so many sensors for each channel, or so many in all.
SHORT_TURN = 4
FEW_SENSORS = 16


def leeway(knowledge: Knowledge) -> float:
    """How far a learned log worth may lie from its anchor. It is infinite on small problems."""
    turn = knowledge.sensors / knowledge.channels
    if turn <= SHORT_TURN or knowledge.sensors <= FEW_SENSORS:
        return np.inf
    return 0.05 + (4 / turn) ** 2


class WhittleAnchor:
    """Anchors worths by holding time to the Whittle indices. All logs are relative to `log_unit`."""

    def __init__(self, knowledge: Knowledge, log_unit: float) -> None:
        self._leeway = leeway(knowledge)
        indices = whittle_indices(knowledge, FIRST_GUESS).values
        self._anchors = on_grid(knowledge, indices - np.log(FIRST_GUESS) - log_unit)

    def hold(self, holding_times: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        """`log_worths` (..., N), each within the leeway of the anchor at its holding time."""
        if self._leeway == np.inf:
            return log_worths
        return self._near(self._anchors(holding_times), log_worths)

    def hold_table(self, log_worths: np.ndarray) -> np.ndarray:
        """The same for a whole table (N, length)."""
        return self._near(self._anchors.values, log_worths)

    def _near(self, anchors: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
        return log_worths.clip(anchors - self._leeway, anchors + self._leeway)
