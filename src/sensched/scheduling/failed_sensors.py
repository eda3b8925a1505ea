"""Tells a failed sensor from a bad channel: it loses packets on channels that deliver for the others.

Shapes use R rollouts, N sensors and M channels.
"""

from collections.abc import Callable

import numpy as np

from sensched import compat
from sensched.problem.parts.max_silence import overdue, with_calls
from sensched.problem.radio import IDLE, later_copies, sends
from sensched.scheduling.chances import for_each_sensor, of_senders

# A sensor is a suspect once so many of its packets were expected to arrive, and none did.
# Testing it sooner would cost a live, unstable sensor its best channel when most in need.
SUSPECT_MISSED = 14.0
# Each loss counts for at least this much of an arrival, since a failed sensor drags the forecast down.
LEAST_MISSED = 0.25
# A channel that has delivered within this many uses is taken to work.
RECENT_USES = 3
# A live sensor gathers this much evidence in fewer than one run of losses in e^16.
FAILURE_EVIDENCE = 16.0
# Forecasts can be wrong, so the evidence from one loss takes them to lie in this range.
CREDITED_CHANCES = (0.05, 0.8)
# The pause between two probes of a failed sensor grows by this factor, up to so many slots.
PROBE_GROWTH = 1.3
LONGEST_PROBE = 20.0
# However many sensors have failed, probes take at most one transmission in this many.
PROBE_SHARE = 8
# In log values: how far a probe outbids the live sensors, and how far below them a failed one waits.
PROBE_LEAD = 4.0
FAILED_LAG = 20.0
# A probe is sent as if it had at least this chance, and were worth at least e^3 times its price.
PROBE_CHANCE = 0.1
PROBE_MARGIN = 3
# A sensor is followed up at most once in so many slots, so that the others can show that the channels work.
LEAST_PAUSE = 4

Cells = tuple[np.ndarray, np.ndarray]
"""Rollouts and sensors, as an index into the arrays that are kept by sensor."""


class FailureDetector:
    """Follows each sensor's run of losses.

    A sensor with a long run is a *suspect*. It has to give way on a channel that keeps losing, so that
    the others can test that channel. Its losses on working channels are evidence, and with enough of
    that it counts as *failed*. It then only gets a *probe* now and then, until a packet arrives.

    The state's arrays by sensor are (R, N + 1), with a last column that idle channels write to.

    Args:
        sensors, channels: N and M.
        loses_commands: whether one lost command can explain the losses of all copies of a packet.
    """

    def __init__(self, sensors: int, channels: int, loses_commands: bool = False) -> None:
        self._loses_commands = loses_commands
        self._least_missed = LEAST_MISSED
        by_sensor = (1, sensors + 1)
        self.state = {
            # See `missed_arrivals`.
            "strain": np.zeros(by_sensor),
            # The evidence that the sensor has failed.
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
        self._least_missed = min(success, LEAST_MISSED)

    @property
    def has_suspects(self) -> bool:
        """Whether any rollout has a suspect."""
        return bool(self.state["troubled"].any())

    @property
    def missed_arrivals(self) -> np.ndarray:
        """(R, N): the sum of the success chances of each sensor's losses since its last arrival."""
        return self.state["strain"][:, :-1]

    @property
    def failed(self) -> np.ndarray:
        """(R, N): which sensors seem to have failed."""
        return self.state["suspicion"][:, :-1] >= FAILURE_EVIDENCE

    @property
    def due(self) -> np.ndarray:
        """(R, N): which of them are to be probed now."""
        return self.failed & (self.state["wait"][:, :-1] <= 0)

    @property
    def barred(self) -> np.ndarray:
        """(R, M): the suspect that must leave each channel to another for a slot, or IDLE."""
        state = self.state
        sender = state["sender"].astype(np.int64, copy=False)
        missed = np.take_along_axis(state["strain"], sender, 1)
        evidence = np.take_along_axis(state["suspicion"], sender, 1)
        suspect = (missed >= SUSPECT_MISSED) & (evidence < FAILURE_EVIDENCE)
        return np.where(suspect & (state["misses"] % RECENT_USES == 0), sender, IDLE)

    def follow_up(self, limit: int, uncalled: np.ndarray, free: np.ndarray) -> np.ndarray:
        """(R, N): at most one of the `free` sensors, to be called early because it has not answered.

        Called only once in `limit` slots, a sensor would need dozens of those to be found failed.
        """
        missed = self.missed_arrivals
        pauses = np.maximum(limit * np.exp(-missed), LEAST_PAUSE)
        lateness = np.where(free & (missed > 0) & ~self.failed, (uncalled + 1) / pauses, 0)
        latest = np.arange(uncalled.shape[1]) == lateness.argmax(1)[:, None]
        return latest & (lateness >= 1)

    def observe(self, action: np.ndarray, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Take in a slot whose packets had the forecast `chances` (R, M).

        Returns:
            `action`, with a channel idle where its loss is put down to the sensor. That is what
            a forecaster should learn from.
        """
        sent = (np.arange(len(action))[:, None], action)
        arrived = (acks.nonzero()[0], action[acks])
        had_suspects = self.has_suspects
        heard = action
        # Nearly all slots are without a suspect, and skip this.
        if had_suspects:
            heard = np.where(self._blame(sent, acks, chances), IDLE, action)
            for name in ("suspicion", "interval", "wait"):
                self.state[name][arrived] = 0
        missed = self._add_missed(sent, arrived, chances)
        self.state["misses"] = (self.state["misses"] + (action != IDLE)) * ~acks
        self.state["sender"] = action
        if had_suspects or missed.max() >= SUSPECT_MISSED:
            self.state["troubled"] = missed.max(1, keepdims=True) >= SUSPECT_MISSED
        return heard

    def _add_missed(self, sent: Cells, arrived: Cells, chances: np.ndarray) -> np.ndarray:
        missed = self.state["strain"]
        missed[sent] += np.maximum(chances, self._least_missed)
        missed[arrived] = 0
        missed[:, IDLE] = 0
        return missed

    def _blame(self, sent: Cells, acks: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Gather evidence, and say which losses (R, M) are put down to their sensors."""
        state = self.state
        probed = state["suspicion"][sent] >= FAILURE_EVIDENCE
        suspect = (state["strain"][sent] >= SUSPECT_MISSED) & ~probed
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
        longest = np.maximum(LONGEST_PROBE, PROBE_SHARE * self.failed.sum(1, keepdims=True) / channels)
        grown = PROBE_GROWTH * np.maximum(state["interval"][sent], 1)
        intervals = probed * np.minimum(grown, longest)
        state["interval"][sent] = intervals
        state["wait"][sent] = intervals
        state["wait"] = np.maximum(state["wait"] - 1, 0)

    silent = compat.OldAttribute("failed")
    troubled = compat.OldAttribute("has_suspects")


def probing_values(
    log_values: np.ndarray, log_prices: np.ndarray, failed: np.ndarray, due: np.ndarray
) -> np.ndarray:
    """The log values (R, N), with failed sensors last in line, or first when their probe is `due`."""
    best_alive = np.where(failed, log_values.min(), log_values).max(1, keepdims=True)
    first = np.maximum(best_alive, log_prices + PROBE_MARGIN) + PROBE_LEAD
    last = log_values.min(1, keepdims=True) - FAILED_LAG
    waiting = np.where(failed, last, log_values)
    return np.where(due, first, waiting)


def with_due_calls(
    action: np.ndarray,
    limit: int,
    uncalled: np.ndarray,
    detector: FailureDetector,
    may_send: np.ndarray,
    chances: np.ndarray,
    log_values: Callable[[], np.ndarray],
) -> np.ndarray:
    """`action` with the calls that a longest silence of `limit` slots demands, and with any follow-up.

    Each takes the channel whose packet has the least value times chance. `uncalled`, `may_send` and
    `log_values()` are (R, N).
    """
    is_called = sends(action, uncalled.shape[1]) > 0
    due = overdue(limit, uncalled, action)
    has_room = due.sum(1, keepdims=True) < action.shape[1]
    followed_up = detector.follow_up(limit, uncalled, may_send & ~is_called & has_room)
    if not (followed_up | due & ~is_called).any():
        return action
    stakes = np.take_along_axis(log_values(), action, 1) + np.log(of_senders(chances, action) + 1e-12)
    action = with_calls(action, due | followed_up, stakes)
    # Only a loss on a channel that works tells against a suspect, so it swaps to its best one.
    for rollout, sensor in np.argwhere(followed_up & (detector.missed_arrivals >= SUSPECT_MISSED)):
        row = action[rollout]
        best = for_each_sensor(chances, uncalled.shape[1])[rollout, sensor].argmax()
        row[row == sensor] = row[best]
        row[best] = sensor
    return action
