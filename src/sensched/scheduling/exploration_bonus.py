"""Makes a policy try what its forecasts would keep it from, since only a packet can correct a forecast."""

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling.protocol import State

# An outage that nobody has looked at for so many slots is taken to be over.
OUTAGE_SLOTS = 200.0
# A channel that has been passed over in so many slots begins to look better, and after twice as many
# perfect. So one that has recovered is found.
RETRY_AFTER = 1000.0
# A slot in which nobody sends counts for so much. Rare packets are too expensive to spend many on a guess.
QUIET_SLOT = 0.02
# The share of those slots that a channel keeps after an arrival. A loss ends the bonus at once.
KEPT_AFTER_ARRIVAL = 0.8
# Over the root of a channel's packets, this is about two standard errors of its chance.
OPTIMISM = 0.9


class ExplorationBonus:
    """Changes the chances (R, N or 1, M) that a policy decides by. This base changes nothing.

    That suits problems in which the forecasts stay fresh by themselves.
    """

    def __init__(self) -> None:
        self.state: State = {}

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        """The chances for any decision."""
        return chances

    def for_suspects(self, chances: np.ndarray, rollouts: np.ndarray) -> np.ndarray:
        """The chances of those `rollouts` that decide again, because a sensor may have failed."""
        return chances

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        """Take in any slot."""

    def observe_suspects(self, action: np.ndarray, acks: np.ndarray, blamed: np.ndarray) -> None:
        """Take in a slot with a suspect. `blamed` (R, M) marks the losses that are put down to a sensor."""


def exploration_bonus_for(knowledge: Knowledge) -> ExplorationBonus:
    if knowledge.per_link:
        return FailedLinkPenalty(knowledge.sensors, knowledge.channels)
    # Reported levels tell when a channel has recovered.
    if knowledge.radio.idles and not knowledge.levels:
        return IdleChannelBonus(knowledge.channels_in_use)
    return ExplorationBonus()


class IdleChannelBonus(ExplorationBonus):
    """A channel looks better if it has been tried less than the others, or has long been idle."""

    def __init__(self, channels: int) -> None:
        self.state = {name: np.zeros((1, channels)) for name in ("idle", "passed_over", "tried", "worked")}

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        idle = self.state["idle"][:, None]
        tried = self.state["tried"][:, None] + 1
        usual = self.state["worked"][:, None] / tried
        chances = np.maximum(chances, usual * np.minimum(idle / OUTAGE_SLOTS, 1))
        neglect = (self.state["passed_over"][:, None] / RETRY_AFTER - 1).clip(0, 1)
        # The best known channel gets no bonus, so that this changes where a packet goes, and not when.
        bonus = OPTIMISM / np.sqrt(tried)
        bonus -= bonus.min(2, keepdims=True)
        return np.minimum(chances + (1 - chances) * neglect + bonus, 1)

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


class FailedLinkPenalty(ExplorationBonus):
    """The links that a suspect has tried in vain give way to its others, until it is heard again.

    The forecaster is not told of those losses, and would offer the same link for ever.
    """

    def __init__(self, sensors: int, channels: int) -> None:
        # Stored files know the penalty, a count of losses on each link, by this key.
        self.state = {"doubt": np.zeros((sensors, 1, channels))}

    def for_suspects(self, chances: np.ndarray, rollouts: np.ndarray) -> np.ndarray:
        penalty = self.state["doubt"][:, rollouts].swapaxes(0, 1)
        return chances / (1 + penalty - penalty.min(2, keepdims=True))

    def observe_suspects(self, action: np.ndarray, acks: np.ndarray, blamed: np.ndarray) -> None:
        penalty = self.state["doubt"]
        rollouts, channels = blamed.nonzero()
        penalty[action[blamed], rollouts, channels] += 1
        rollouts, _ = acks.nonzero()
        penalty[action[acks], rollouts] = 0
