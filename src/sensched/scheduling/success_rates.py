"""How many of a policy's own packets arrive. Indices and computed worths are solved for this chance."""

from abc import ABC, abstractmethod

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling.chances import of_senders
from sensched.scheduling.whittle import FIRST_GUESS

# The estimate is from about the last MEMORY packets.
MEMORY = 5000.0
# How many packets the first guess counts for.
GUESSED_PACKETS = 10.0


class Tally(ABC):
    """Counts packets and their arrivals in `columns` groups. Idle channels may write to one more."""

    def __init__(self, columns: int = 1) -> None:
        self._columns = columns
        self.reset(1)

    def reset(self, rollouts: int) -> None:
        self.sent = np.full((rollouts, self._columns + 1), GUESSED_PACKETS)
        self.arrived = FIRST_GUESS * self.sent

    @abstractmethod
    def add(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> None:
        """Count one slot, which was decided by `chances` (R, N or 1, M)."""

    def recount(self, memory: float = MEMORY) -> np.ndarray:
        """Forget what is beyond `memory` packets, and return each group's share of arrivals (R, N or 1)."""
        kept = np.minimum(memory / self.sent, 1)
        self.sent *= kept
        self.arrived *= kept
        return (self.arrived / self.sent)[:, :-1]


def tally_for(knowledge: Knowledge, shared: type["TallyOfAll"]) -> Tally:
    """`shared` counts where the sensors share the channels' fate."""
    return TallyBySensor(knowledge.sensors) if knowledge.per_link else shared()


class TallyBySensor(Tally):
    """Each sensor's packets count for it alone."""

    def add(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> None:
        senders = (np.arange(len(action))[:, None], action)
        np.add.at(self.sent, senders, 1)
        np.add.at(self.arrived, senders, acks)


class TallyOfAll(Tally):
    """All packets count together. Good channels weigh more, since that is where an urgent sensor is sent."""

    def add(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> None:
        weights = self._weights(action, chances)
        self.sent[:, 0] += weights.sum(1)
        self.arrived[:, 0] += (weights * acks).sum(1)

    def _weights(self, action: np.ndarray, chances: np.ndarray) -> np.ndarray:
        return of_senders(chances, action) * (action != IDLE)


class TallyBySlot(TallyOfAll):
    """The same, but a good moment counts no more than a bad one. A budget is spent in both."""

    def _weights(self, action: np.ndarray, chances: np.ndarray) -> np.ndarray:
        weights = super()._weights(action, chances)
        packets = (action != IDLE).sum(1, keepdims=True)
        return weights * packets / np.maximum(weights.sum(1, keepdims=True), 1e-300)
