"""Makes a policy try what its forecasts would keep it from, since only a packet can correct a forecast."""

from typing import Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling.protocol import State

# A channel that has been idle for so many slots looks perfect, so that one which has recovered is found.
CURIOUS_AFTER = 1000.0
# The share of its idle slots that a channel keeps after an arrival. A loss ends the curiosity at once.
KEPT_AFTER_ARRIVAL = 0.8


class Curiosity(Protocol):
    """Changes the chances (R, N or 1, M) that a policy decides by. Each method does nothing by default."""

    state: State

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        """The chances for any decision."""
        return chances

    def for_suspects(self, chances: np.ndarray, rollouts: np.ndarray) -> np.ndarray:
        """The chances of those `rollouts` that decide again, because a sensor may be dead."""
        return chances

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        """Take in any slot."""
        return None

    def observe_suspects(self, action: np.ndarray, acks: np.ndarray, blamed: np.ndarray) -> None:
        """Take in a slot in which a sensor may be dead. `blamed` (R, M) marks the losses put down to that."""
        return None


def curiosity_for(knowledge: Knowledge) -> Curiosity:
    if knowledge.per_link:
        return DoubtedLinks(knowledge.sensors, knowledge.channels)
    # Reported levels tell when a channel has recovered.
    if knowledge.radio.idles and not knowledge.levels:
        return IdleChannels(knowledge.channels)
    return NoCuriosity()


class NoCuriosity(Curiosity):
    """For problems in which the forecasts stay fresh by themselves."""

    def __init__(self) -> None:
        self.state = {}


class IdleChannels(Curiosity):
    """The longer a channel has been idle, the better it looks."""

    def __init__(self, channels: int) -> None:
        self.state = {"idle": np.zeros((1, channels))}

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        hope = np.minimum(self.state["idle"] / CURIOUS_AFTER, 1)
        return chances + (1 - chances) * hope[:, None]

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        idle = self.state["idle"]
        self.state["idle"] = np.where(action == IDLE, idle + 1, KEPT_AFTER_ARRIVAL * acks * idle)


class DoubtedLinks(Curiosity):
    """The links that a suspect has tried in vain give way to its others, until it is heard again.

    The forecaster is not told of those losses, and would offer the same link for ever.
    """

    def __init__(self, sensors: int, channels: int) -> None:
        self.state = {"doubt": np.zeros((sensors, 1, channels))}

    def for_suspects(self, chances: np.ndarray, rollouts: np.ndarray) -> np.ndarray:
        doubt = self.state["doubt"][:, rollouts].swapaxes(0, 1)
        return chances / (1 + doubt - doubt.min(2, keepdims=True))

    def observe_suspects(self, action: np.ndarray, acks: np.ndarray, blamed: np.ndarray) -> None:
        doubt = self.state["doubt"]
        rollouts, channels = blamed.nonzero()
        doubt[action[blamed], rollouts, channels] += 1
        rollouts, _ = acks.nonzero()
        doubt[action[acks], rollouts] = 0
