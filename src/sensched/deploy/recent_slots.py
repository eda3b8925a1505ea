"""The reports of a monitor's last slots. They are kept so that a late one can be put in its place."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sensched.problem.parts.protocol import State, is_like
from sensched.triggers.listener import Evidence, ReportListener

KEPT_SLOTS = 64
NEVER = -1e300


@dataclass
class _Slot:
    """The reports of one slot.

    Attributes:
        values, times: (N,). The time is NEVER for a sensor that has not reported.
        interrupted: whether reports may have been missed after this slot.
        before: the listener's state as the slot began, or None if an earlier slot has changed since.
    """

    values: np.ndarray
    times: np.ndarray
    interrupted: bool = False
    before: State | None = None


class RecentSlots:
    """Runs a `listener` of one rollout, and runs it again where a slot has changed.

    A slot's *age* counts back from the newest, which has 0.
    """

    def __init__(self, listener: ReportListener) -> None:
        self._listener = listener
        self._sensors = listener.history["last"].shape[1]
        self._slots = deque([self._empty(listener.state_dict())])
        # When each sensor made the newest of its reports.
        self._latest = np.full(self._sensors, NEVER)

    def __len__(self) -> int:
        return len(self._slots)

    def is_outdated(self, age: int, sensor: int, time: float) -> bool:
        """Whether a report is from before all slots, and its sensor has made a later one."""
        return age >= len(self) and bool(time <= self._latest[sensor])

    def put(self, age: int, sensor: int, value: float, time: float) -> None:
        """Enter a report. One from before all slots goes into the oldest."""
        place = max(len(self) - 1 - age, 0)
        slot = self._slots[place]
        if time < slot.times[sensor] or (time, value) == (slot.times[sensor], slot.values[sensor]):
            return
        slot.values[sensor], slot.times[sensor] = value, time
        self._latest[sensor] = max(self._latest[sensor], time)
        for later in range(place + 1, len(self)):
            self._slots[later].before = None

    def interrupt(self) -> None:
        self._slots[-1].interrupted = True

    def move_on(self, slots: int) -> None:
        """Add so many new slots, and forget the oldest."""
        if slots > KEPT_SLOTS:
            self._play(len(self) - 1)
            self._listener.wait(slots - KEPT_SLOTS)
            self._slots = deque([self._empty(self._listener.state_dict())])
            slots = KEPT_SLOTS - 1
        for _ in range(slots):
            self._play(len(self) - 1)
            self._slots.append(self._empty(self._listener.state_dict()))
            if len(self) > KEPT_SLOTS:
                self._slots.popleft()

    def evidence(self, age: int) -> Evidence:
        """After the slot of this `age`."""
        return self._play(len(self) - 1 - age)

    def arrays(self) -> State:
        """The state before the oldest slot, and the reports since."""
        assert self._slots[0].before is not None
        names = ("values", "times", "interrupted")
        slots = {name: np.array([getattr(slot, name) for slot in self._slots]) for name in names}
        return self._slots[0].before | slots | {"latest": self._latest}

    def restore(self, arrays: State) -> None:
        """Go on from those `arrays()`. Raises ValueError, and changes nothing, if they do not fit."""
        count = len(arrays["interrupted"])
        expected = self.arrays()
        for name in ("values", "times", "interrupted"):
            expected[name] = expected[name][:1].repeat(count, 0)
        if not 0 < count <= KEPT_SLOTS or not all(
            is_like(arrays[name], own) for name, own in expected.items()
        ):
            raise ValueError
        self._slots = deque(map(_Slot, arrays["values"], arrays["times"], arrays["interrupted"].tolist()))
        self._slots[0].before = {name: arrays[name] for name in self._listener.state_dict()}
        self._latest = arrays["latest"]

    def _empty(self, before: State) -> _Slot:
        return _Slot(np.zeros(self._sensors), np.full(self._sensors, NEVER), before=before)

    def _play(self, last: int) -> Evidence:
        """Take the listener to the end of the slot at the place `last`, from the nearest known state."""
        first = next(place for place in range(last, -1, -1) if self._slots[place].before is not None)
        self._listener.load_state_dict(self._slots[first].before or {})
        for place in range(first, last + 1):
            slot = self._slots[place]
            slot.before = self._listener.state_dict()
            evidence = self._listener.step(slot.values[None], slot.times[None] > NEVER)
            if slot.interrupted:
                self._listener.interrupt()
        return evidence
