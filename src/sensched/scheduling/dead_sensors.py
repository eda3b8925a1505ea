"""Tells a dead sensor from a bad channel: it loses packets on channels that deliver for the others."""

import numpy as np

from sensched.problem.radio import IDLE, later_copies

# The success chances of a sensor's losses since its last arrival add up to its strain, and at this strain
# it is a suspect. Testing it sooner would cost a live, unstable sensor its best channel when most in need.
SUSPECT_STRAIN = 14.0
# Each loss adds at least this much, since a dead sensor's losses drag the forecast down.
LEAST_STRAIN = 0.25
# A channel that has delivered within this many uses is taken to work.
RECENT_USES = 3
# A live sensor gathers this much evidence in fewer than one run of losses in e^16.
DEAD_EVIDENCE = 16.0
# Forecasts can be wrong, so the evidence from one loss takes them to lie in this range.
CREDITED_CHANCES = (0.05, 0.8)
# The pause between two probes of a silent sensor grows by this factor, up to so many slots.
PROBE_GROWTH = 1.3
LONGEST_PROBE = 20.0
# However many sensors are dead, probes take at most one transmission in this many.
PROBE_SHARE = 8
# In logs of worths: how far a probe outbids the live sensors, and how far below them a silent one waits.
PROBE_LEAD = 4.0
DEAD_LAG = 20.0
# A probe is sent as if it had at least this chance, and were worth at least e^3 times its price.
PROBE_CHANCE = 0.1
PROBE_MARGIN = 3

Cells = tuple[np.ndarray, np.ndarray]
"""Rollouts and sensors, as an index into the arrays that are kept by sensor."""


class Watch:
    """Follows each sensor's run of losses.

    A sensor with a long run is a *suspect*. It has to give way on a channel that keeps losing, so that
    the others can test that channel. Its losses on working channels are evidence, and with enough of
    that it is *silent*. A silent sensor only gets a *probe* now and then, until a packet arrives.

    The state's arrays by sensor are (R, N + 1), with a last column that idle channels write to.

    Args:
        sensors, channels: N and M.
        loses_commands: whether one lost command can explain the losses of all copies of a packet.
    """

    def __init__(self, sensors: int, channels: int, loses_commands: bool = False) -> None:
        self._loses_commands = loses_commands
        self._least_strain = LEAST_STRAIN
        by_sensor = (1, sensors + 1)
        self.state = {
            "strain": np.zeros(by_sensor),
            # The evidence that the sensor is dead.
            "suspicion": np.zeros(by_sensor),
            # The slots between its probes, and those that are left until the next.
            "interval": np.zeros(by_sensor),
            "wait": np.zeros(by_sensor),
            # Each channel's losses in a row, and the sensor that it carried last.
            "misses": np.zeros((1, channels), np.int64),
            "sender": np.full((1, channels), IDLE),
            "troubled": np.zeros((1, 1), bool),
        }

    def expect(self, success: float) -> None:
        """Live sensors have as little as this chance, so that long runs of losses are usual."""
        self._least_strain = min(success, LEAST_STRAIN)

    @property
    def troubled(self) -> bool:
        """Whether any rollout has a suspect."""
        return bool(self.state["troubled"].any())

    @property
    def strain(self) -> np.ndarray:
        """(R, N): the sum of the success chances of each sensor's losses since its last arrival."""
        return self.state["strain"][:, :-1]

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
        state = self.state
        sender = state["sender"].astype(np.int64, copy=False)
        strain = np.take_along_axis(state["strain"], sender, 1)
        evidence = np.take_along_axis(state["suspicion"], sender, 1)
        suspect = (strain >= SUSPECT_STRAIN) & (evidence < DEAD_EVIDENCE)
        return np.where(suspect & (state["misses"] % RECENT_USES == 0), sender, IDLE)

    def observe(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Take in a slot whose packets had the forecast `chances` (R, M).

        Returns:
            `action`, with a channel idle where its loss is put down to the sensor. That is what
            a forecaster should learn from.
        """
        sent = (np.arange(len(action))[:, None], action)
        arrived = (acks.nonzero()[0], action[acks])
        troubled = self.troubled
        heard = action
        # Nearly all slots are without a suspect, and skip this.
        if troubled:
            heard = np.where(self._blame(sent, acks, chances), IDLE, action)
            for name in ("suspicion", "interval", "wait"):
                self.state[name][arrived] = 0
        strain = self._add_strain(sent, arrived, chances)
        self.state["misses"] = (self.state["misses"] + (action != IDLE)) * ~acks
        self.state["sender"] = action
        if troubled or strain.max() >= SUSPECT_STRAIN:
            self.state["troubled"] = strain.max(1, keepdims=True) >= SUSPECT_STRAIN
        return heard

    def _add_strain(self, sent: Cells, arrived: Cells, chances: np.ndarray) -> np.ndarray:
        strain = self.state["strain"]
        strain[sent] += np.maximum(chances, self._least_strain)
        strain[arrived] = 0
        strain[:, IDLE] = 0
        return strain

    def _blame(self, sent: Cells, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Gather evidence, and say which losses (R, M) are put down to their sensors."""
        state = self.state
        probed = state["suspicion"][sent] >= DEAD_EVIDENCE
        suspect = (state["strain"][sent] >= SUSPECT_STRAIN) & ~probed
        channel_works = state["misses"] < RECENT_USES
        telling = suspect & channel_works & ~acks
        evidence = -np.log1p(-chances.clip(*CREDITED_CHANCES))
        if self._loses_commands:
            evidence = evidence * ~later_copies(np.where(telling, sent[1], IDLE))
        np.add.at(state["suspicion"], sent, telling * evidence)
        self._plan_probes(sent, probed)
        return telling | (probed & ~acks)

    def _plan_probes(self, sent: Cells, probed: np.ndarray) -> None:
        state = self.state
        channels = probed.shape[1]
        longest = np.maximum(LONGEST_PROBE, PROBE_SHARE * self.silent.sum(1, keepdims=True) / channels)
        grown = PROBE_GROWTH * np.maximum(state["interval"][sent], 1)
        intervals = probed * np.minimum(grown, longest)
        state["interval"][sent] = intervals
        state["wait"][sent] = intervals
        state["wait"] = np.maximum(state["wait"] - 1, 0)


def probing_worths(
    log_worths: np.ndarray, log_prices: np.ndarray, silent: np.ndarray, due: np.ndarray
) -> np.ndarray:
    """The log worths (R, N), with silent sensors last in line, or first when their probe is `due`."""
    best_alive = np.where(silent, log_worths.min(), log_worths).max(1, keepdims=True)
    first = np.maximum(best_alive, log_prices + PROBE_MARGIN) + PROBE_LEAD
    last = log_worths.min(1, keepdims=True) - DEAD_LAG
    waiting = np.where(silent, last, log_worths)
    return np.where(due, first, waiting)


def probing_chances(chances: np.ndarray, due: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """The chances (R, N, M), with some for each probe that is `due`, and none for a `barred` link."""
    sensors = np.arange(due.shape[1])
    allowed = sensors[:, None] != barred[:, None]
    return np.maximum(chances, PROBE_CHANCE * due[..., None]) * allowed
