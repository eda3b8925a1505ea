"""Tells a dead sensor from a bad channel: it loses packets on channels that deliver for the others."""

import numpy as np

from sensched.problem.radio import IDLE

# The success chances of a sensor's losses since its last arrival add up to its strain.
# Testing a suspect sooner would cost a live, unstable sensor its best channel when it needs it most.
SUSPECT_STRAIN, LEAST_STRAIN = 14.0, 0.25
# A channel that has delivered within this many uses is taken to work.
RECENT_USES = 3
# A live sensor gathers this much evidence in fewer than one run of losses in e^16.
DEAD_EVIDENCE, CREDITED_CHANCES = 16.0, (0.05, 0.8)
PROBE_GROWTH, LONGEST_PROBE = 1.3, 20.0
# However many sensors are dead, probes take at most one transmission in this many.
PROBE_SHARE = 8


class Watch:
    """Follows each sensor's run of losses.

    A sensor with a long run is a suspect, and has to give way on a channel that keeps losing, so that
    the others can test it. Its losses on working channels are evidence, and enough makes it silent.
    Arrays by sensor have a last column for idle channels.
    """

    def __init__(self, sensors: int, channels: int) -> None:
        self.state = {
            name: np.zeros((1, sensors + 1)) for name in ("strain", "suspicion", "interval", "wait")
        }
        self.state |= {"misses": np.zeros((1, channels), np.int64), "sender": np.full((1, channels), IDLE)}
        self.state["troubled"] = np.zeros((1, 1), bool)

    @property
    def troubled(self) -> bool:
        """Whether any rollout has a suspect."""
        return bool(self.state["troubled"].any())

    @property
    def silent(self) -> np.ndarray:
        """(R, N): which sensors seem dead."""
        return self.state["suspicion"][:, :-1] >= DEAD_EVIDENCE

    @property
    def due(self) -> np.ndarray:
        """(R, N): which of them are to be probed now."""
        return self.silent & (self.state["wait"][:, :-1] <= 0)

    @property
    def barred(self) -> np.ndarray:
        """(R, M): the suspect that must leave each channel to another for a slot, or IDLE."""
        state, sender = self.state, self.state["sender"].astype(np.int64, copy=False)
        strain, evidence = (np.take_along_axis(state[name], sender, 1) for name in ("strain", "suspicion"))
        suspect = (strain >= SUSPECT_STRAIN) & (evidence < DEAD_EVIDENCE)
        return np.where(suspect & (state["misses"] % RECENT_USES == 0), sender, IDLE)

    def observe(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Take in a slot with the forecast `chances` (R, M).

        Losses that are the sensor's come back as idle.
        """
        state, rows = self.state, np.arange(len(action))[:, None]
        strain, arrived = state["strain"], (acks.nonzero()[0], action[acks])
        blamed = self._blame(action, acks, chances) if self.troubled else None
        strain[rows, action] += np.maximum(chances, LEAST_STRAIN)
        strain[arrived] = strain[:, -1] = 0
        state["misses"], state["sender"] = (state["misses"] + (action != IDLE)) * ~acks, action
        if blamed is not None:
            state["suspicion"][arrived] = state["interval"][arrived] = state["wait"][arrived] = 0
        if blamed is not None or strain.max() >= SUSPECT_STRAIN:
            state["troubled"] = strain.max(1, keepdims=True) >= SUSPECT_STRAIN
        return action if blamed is None else np.where(blamed, IDLE, action)

    def _blame(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        state, where = self.state, (np.arange(len(action))[:, None], action)
        probed = state["suspicion"][where] >= DEAD_EVIDENCE
        telling = (
            (state["strain"][where] >= SUSPECT_STRAIN) & (state["misses"] < RECENT_USES) & ~acks & ~probed
        )
        np.add.at(state["suspicion"], where, telling * -np.log1p(-chances.clip(*CREDITED_CHANCES)))
        longest = np.maximum(LONGEST_PROBE, PROBE_SHARE * self.silent.sum(1, keepdims=True) / action.shape[1])
        intervals = np.minimum(PROBE_GROWTH * np.maximum(state["interval"][where], 1), longest)
        state["interval"][where] = state["wait"][where] = probed * intervals
        state["wait"] = np.maximum(state["wait"] - 1, 0)
        return telling | (probed & ~acks)
