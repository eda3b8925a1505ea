"""Success chances, in the one shape that policies work with: (R, N or 1, M), and their overall rate.

Entry [r, n, m] is the chance that, in rollout r, a packet of sensor n gets through on channel m.
Where that does not depend on the sensor, one row stands for all of them, and NumPy broadcasts it.
"""

import numpy as np

from sensched.problem.channels.protocol import used
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling.whittle import FIRST_GUESS

# A success rate is from about the last MEMORY packets.
MEMORY = 5000.0
# How many packets its first guess counts for.
GUESSED_PACKETS = 10.0


def by_link(chances: np.ndarray) -> np.ndarray:
    """Bring chances for each channel (R, M), or for each link (R, N, M), into the common shape."""
    return chances.reshape(len(chances), -1, chances.shape[-1])


def same_for_all(chances: np.ndarray) -> bool:
    """Whether one row stands for all sensors.

    The best assignment then pairs the sensors and the channels in sorted order, and the chance of
    an outcome does not depend on the action. Every such shortcut is taken on this function's word.
    """
    return chances.shape[1] == 1


def for_each_sensor(chances: np.ndarray, sensors: int) -> np.ndarray:
    """A read-only view (R, N, M), in which any sensor's row can be looked up."""
    rollouts, _, channels = chances.shape
    return np.broadcast_to(chances, (rollouts, sensors, channels))


def of_senders(chances: np.ndarray, action: np.ndarray) -> np.ndarray:
    """(R, M): the chance of the packet that `action` puts on each channel."""
    if same_for_all(chances):
        return chances[:, 0]
    return used(chances, action)


class SuccessRate:
    """The share of a policy's own packets that arrive. Indices and delivery values are solved for it.

    It is counted for each sensor if that has links of its own. Otherwise all packets count together,
    and good channels weigh more, since that is where an urgent sensor is sent.

    Args:
        knowledge: the problem.
        slots_alike: whether a good slot then counts no more than a bad one, as a budget is spent in both.
    """

    def __init__(self, knowledge: Knowledge, slots_alike: bool = False) -> None:
        self._knowledge = knowledge
        self._slots_alike = slots_alike
        self.reset(1)

    def reset(self, rollouts: int) -> None:
        columns = self._knowledge.sensors if self._knowledge.per_link else 1
        # Idle channels write to a last column.
        self.sent = np.full((rollouts, columns + 1), GUESSED_PACKETS)
        self.arrived = FIRST_GUESS * self.sent

    def add(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> None:
        """Count one slot, which was decided by `chances` (R, N or 1, M)."""
        if self._knowledge.per_link:
            senders = (np.arange(len(action))[:, None], action)
            np.add.at(self.sent, senders, 1)
            np.add.at(self.arrived, senders, acks)
            return
        busy = action != IDLE
        weights = of_senders(chances, action) * busy
        if self._slots_alike:
            weights = weights * busy.sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        self.sent[:, 0] += weights.sum(1)
        self.arrived[:, 0] += (weights * acks).sum(1)

    def recount(self, memory: float = MEMORY) -> np.ndarray:
        """Forget what is beyond `memory` packets, and return the share of arrivals (R, N or 1)."""
        kept = np.minimum(memory / self.sent, 1)
        self.sent *= kept
        self.arrived *= kept
        return (self.arrived / self.sent)[:, :-1]
