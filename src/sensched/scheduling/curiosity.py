"""Makes a policy try what its forecasts would keep it from, since only a packet can correct a forecast."""

from typing import Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling.protocol import State

# An outage that nobody has looked at for so many slots is taken to be over.
OUTAGE_SLOTS = 200.0
# A channel that has been passed over in so many slots begins to look better, and after twice as many
# perfect. So one that has recovered is found.
CURIOUS_AFTER = 1000.0
# A slot in which nobody sends counts for so much. Rare packets are too dear to spend many on a guess.
QUIET_SLOT = 0.02
# The share of those slots that a channel keeps after an arrival. A loss ends the curiosity at once.
KEPT_AFTER_ARRIVAL = 0.8
# Over the root of a channel's packets, this is about two standard errors of its chance.
OPTIMISM = 0.9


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
        return IdleChannels(knowledge.channels_in_use)
    return NoCuriosity()


class NoCuriosity(Curiosity):
    """For problems in which the forecasts stay fresh by themselves."""

    def __init__(self) -> None:
        self.state = {}


class IdleChannels(Curiosity):
    """A channel looks better if it has been tried less than the others, or has long been idle."""

    def __init__(self, channels: int) -> None:
        self.state = {name: np.zeros((1, channels)) for name in ("idle", "passed_over", "tried", "worked")}

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        idle = self.state["idle"][:, None]
        tried = self.state["tried"][:, None] + 1
        usual = self.state["worked"][:, None] / tried
        chances = np.maximum(chances, usual * np.minimum(idle / OUTAGE_SLOTS, 1))
        hope = (self.state["passed_over"][:, None] / CURIOUS_AFTER - 1).clip(0, 1)
        # The best known channel gets no bonus, so that this changes where a packet goes, and not when.
        bonus = OPTIMISM / np.sqrt(tried)
        bonus -= bonus.min(2, keepdims=True)
        return np.minimum(chances + (1 - chances) * hope + bonus, 1)

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        unused = action == IDLE
        passed_over = self.state["passed_over"]
        step = np.where(unused.all(1, keepdims=True), QUIET_SLOT, 1)
        self.state["passed_over"] = np.where(
            unused, passed_over + step, KEPT_AFTER_ARRIVAL * acks * passed_over
        )
        idle = self.state["idle"]
        self.state["idle"] = np.where(unused, idle + 1, KEPT_AFTER_ARRIVAL * acks * idle)
        self.state["tried"] = self.state["tried"] + ~unused
        self.state["worked"] = self.state["worked"] + acks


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
