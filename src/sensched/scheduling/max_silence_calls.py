"""Keeps `radio.max_silence` at little cost, and follows up a sensor that has not answered.

Left to the limit alone, a sensor that matters little would need dozens of its periods to be found dead.
Shapes use R rollouts, N sensors and M channels.
"""

from collections.abc import Callable

import numpy as np

from sensched.problem.parts.max_silence import overdue, with_calls
from sensched.problem.radio import sends
from sensched.scheduling.chances import for_each_sensor, of_senders
from sensched.scheduling.dead_sensors import SUSPECT_STRAIN, Watch

# A sensor is followed up at most once in so many slots, so that the others can show that the channels work.
LEAST_PAUSE = 4


class Recalls:
    """Adds the calls that are due to an action.

    Args:
        limit: the longest silence.
        watch: knows each sensor's run of losses.
    """

    def __init__(self, limit: int, watch: Watch) -> None:
        self._limit = limit
        self._watch = watch

    def added_to(
        self,
        action: np.ndarray,
        uncalled: np.ndarray,
        may_send: np.ndarray,
        chances: np.ndarray,
        log_worths: Callable[[], np.ndarray],
    ) -> np.ndarray:
        """Each call takes the channel whose packet has the least worth times chance."""
        is_called = sends(action, uncalled.shape[1]) > 0
        due = overdue(self._limit, uncalled, action)
        has_room = due.sum(1, keepdims=True) < action.shape[1]
        followed_up = self._followed_up(uncalled, may_send & ~is_called & has_room)
        if not (followed_up | due & ~is_called).any():
            return action
        stakes = np.take_along_axis(log_worths(), action, 1) + np.log(of_senders(chances, action) + 1e-12)
        action = with_calls(action, due | followed_up, stakes)
        _give_best_channel(action, followed_up & (self._watch.strain >= SUSPECT_STRAIN), chances)
        return action

    def _followed_up(self, uncalled: np.ndarray, free: np.ndarray) -> np.ndarray:
        """(R, N): at most one of the `free` sensors. Unlikely losses shorten a pause."""
        strain = self._watch.strain
        pauses = np.maximum(self._limit * np.exp(-strain), LEAST_PAUSE)
        lateness = np.where(free & (strain > 0) & ~self._watch.silent, (uncalled + 1) / pauses, 0)
        latest = np.arange(uncalled.shape[1]) == lateness.argmax(1)[:, None]
        return latest & (lateness >= 1)


def _give_best_channel(action: np.ndarray, suspects: np.ndarray, chances: np.ndarray) -> None:
    """Only a loss on a channel that works tells against a suspect. So it swaps places, in `action`."""
    chances = for_each_sensor(chances, suspects.shape[1])
    for rollout, sensor in np.argwhere(suspects):
        row = action[rollout]
        best = chances[rollout, sensor].argmax()
        row[row == sensor] = row[best]
        row[best] = sensor
