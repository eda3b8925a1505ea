"""Keeps `radio.max_silence`: every sensor is called at least once in so many slots.

Shapes use R rollouts, N sensors and M channels. `uncalled` (R, N) counts the slots since each last call.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sensched.checks import InputError
from sensched.problem.parts.protocol import Part, State
from sensched.problem.radio import IDLE, ROUNDING, Radio, later_copies, sends

if TYPE_CHECKING:
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation


@dataclass(frozen=True, eq=False)
class MaxSilence(Part):
    """Puts overdue sensors into any policy's action, in place of those that were called most recently."""

    arrays = ("uncalled",)

    limit: int
    sensors: int

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        limit = knowledge.radio.max_silence
        return None if limit is None else cls(limit, knowledge.sensors)

    def start(self, rollouts: int) -> State:
        return {"uncalled": np.zeros((rollouts, self.sensors), np.int64)}

    def restrict(self, state: State, action: np.ndarray) -> np.ndarray:
        uncalled = state["uncalled"]
        due = overdue(self.limit, uncalled, action)
        if not due.any():
            return action
        return with_calls(action, due, stakes=np.take_along_axis(uncalled, action, 1))

    def decide(self, state: State, action: np.ndarray) -> State:
        return {"uncalled": np.where(sends(action, self.sensors) > 0, 0, state["uncalled"] + 1)}

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        """Each sensor's share of the limit. Scored on a radio without the limit, nobody is ever due."""
        if observation.uncalled is None:
            return [np.zeros(observation.holding_times.shape)]
        return [np.minimum(observation.uncalled / self.limit, 1)]


def check_limit(radio: Radio, sensors: int, channels: int) -> None:
    """Refuse a limit that the channels, or the budget, cannot meet."""
    if radio.max_silence is None:
        return
    one_round = math.ceil(sensors / channels)
    if radio.max_silence < one_round:
        raise InputError(
            f"radio.max_silence={radio.max_silence} cannot be met: with {channels} calls in a slot, "
            f"it takes {one_round} slots to call all {sensors} sensors"
        )
    # Sensors that fall due together queue up, so a call may come a round before its deadline.
    least = math.ceil(1 / radio.shares(sensors).min() - ROUNDING) + one_round - 1
    if radio.budgeted and radio.max_silence < least:
        raise InputError(
            f"radio.max_silence={radio.max_silence} could call a sensor more often than radio.budget "
            f"allows: it must be at least {least}"
        )


def silences(schedule: np.ndarray, sensors: int) -> np.ndarray:
    """(N,): the most slots from one call of each sensor to its next, in a periodic `schedule` (length, M)."""
    longest = np.full(sensors, np.inf)
    for sensor in np.setdiff1d(schedule, IDLE):
        slots = np.flatnonzero((schedule == sensor).any(1))
        longest[sensor] = np.diff(slots, append=slots[0] + len(schedule)).max()
    return longest


def keeps_limit(limit: int | None, schedule: np.ndarray, sensors: int) -> bool:
    """Whether a periodic schedule calls every sensor at least once in `limit` slots."""
    return limit is None or bool(silences(schedule, sensors).max() <= limit)


def check_silences(limit: int | None, schedule: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a periodic schedule that breaks the limit. `names` are the sensors'."""
    if keeps_limit(limit, schedule, len(names)):
        return
    longest = silences(schedule, len(names))
    name = names[int(longest.argmax())]
    how = f"never calls {name}" if longest.max() == np.inf else f"lets {name} wait {longest.max():.0f} slots"
    raise InputError(f"the periodic schedule {how}, against radio.max_silence={limit}")


def overdue(limit: int, uncalled: np.ndarray, action: np.ndarray) -> np.ndarray:
    """(R, N): the sensors that this slot must call, or some deadline will be missed.

    They are those with the earliest deadlines. Of equals, those that `action` calls anyway come first.
    """
    sensors = uncalled.shape[1]
    channels = action.shape[1]
    slots_to_spare = limit - 1 - uncalled
    if channels * slots_to_spare.min() >= sensors:
        return np.zeros(uncalled.shape, bool)
    order = np.lexsort((sends(action, sensors) == 0, slots_to_spare), axis=1)
    later_calls = channels * np.take_along_axis(slots_to_spare, order, 1)
    needed_now = (np.arange(1, sensors + 1) - later_calls).max(1, keepdims=True)
    return order.argsort(1) < np.minimum(needed_now, channels)


def with_calls(action: np.ndarray, due: np.ndarray, stakes: np.ndarray) -> np.ndarray:
    """`action`, changed so that it calls each sensor that is `due` (R, N), as far as it has room.

    An idle channel is taken first, then one with a second copy, and then that with the least `stakes` (R, M).
    """
    missing = due & (sends(action, due.shape[1]) == 0)
    if not missing.any():
        return action
    action = action.copy()
    is_free = later_copies(action) | (action == IDLE)
    is_kept = np.take_along_axis(due, action, 1) & ~is_free
    order = np.lexsort((stakes, action != IDLE, ~is_free, is_kept), axis=1)
    for rollout in np.flatnonzero(missing.any(1)):
        channels = order[rollout, : np.count_nonzero(~is_kept[rollout])]
        callers = np.flatnonzero(missing[rollout])[: len(channels)]
        action[rollout, channels[: len(callers)]] = callers
    return action
