"""Estimates every sensor from the reports of all, with NumPy and SciPy alone."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, number, place_of
from sensched.deploy.readings import REFIT
from sensched.deploy.recent_slots import RecentSlots
from sensched.storage.monitor_file import open_fitted
from sensched.storage.scenario_file import digest
from sensched.storage.scheduler_file import reading_archive, write_archive
from sensched.storage.versions import MONITOR_STATE_FORMAT
from sensched.triggers.fitted import Fitted

log = logging.getLogger(__name__)

# No clock in seconds comes near this.
LATEST = 1e15


@dataclass(frozen=True)
class SensorEstimate:
    """What one sensor reads, in its own units. `estimate["value"]` works too.

    Attributes:
        value: the estimate.
        low, high: the ends of its 95% interval.
        status: "silent" if the sensor has not reported yet, or its heartbeats are overdue. "suspect" if its
            last reading was wild, or it is stuck. Else "ok".
    """

    value: float
    low: float
    high: float
    status: str

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


class Monitor:
    """Give it each report as it arrives, and ask it for estimates at any time. `load_monitor` makes one.

    Times are in seconds, on any one clock. The first report is taken to lie in the middle of its slot.
    A call that is refused raises `InputError` and changes nothing.

    Attributes:
        names: the sensors'.
        slot_seconds: the length of a slot. It is 1 if the recording had no clock, and times then count slots.
        counts_slots: whether that is so.
        heartbeat_seconds: each sensor's heartbeat, by name. It is empty for a run of `sensched train`.
        time: the middle of the newest slot that it has been told of, or None at first.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.names = fitted.names
        self.slot_seconds = fitted.slot_seconds or 1.0
        self.counts_slots = fitted.slot_seconds is None
        self.heartbeat_seconds: dict[str, float] = {}
        if fitted.triggers is not None:
            seconds = self.slot_seconds * fitted.triggers.heartbeats
            self.heartbeat_seconds = dict(zip(self.names, seconds.tolist()))
        self.time: float | None = None
        self._fitted = fitted
        self._identity = digest([fitted.model.entry(), fitted.arrays(), self.slot_seconds])
        self._listener = fitted.listener()
        self._slots = RecentSlots(self._listener)
        self._has_reports = False
        self._warned: set[str] = set()

    @property
    def needs_refit(self) -> bool:
        """Whether the errors have stayed well above the expected ones. A warning says so too."""
        self._slots.evidence(0)
        return bool(self._listener.estimator.needs_refit[0])

    def report(self, name: str, value: float, time: float) -> bool:
        """Take in the reading that a sensor made at `time`. Of several in one slot, the latest counts.

        One that comes late changes the estimates to what they would have been. If it is too late for that,
        it counts only where no newer one of that sensor is known, and as if it were less late.

        Args:
            name: the sensor's.
            value: its reading, in the recording's units.
            time: in seconds.

        Returns:
            False if it came too late to count at all.
        """
        sensor = place_of(name, self.names, "the report")
        value = number(f"the reading of {name}", value, -math.inf)
        age = self._age_of(time)
        if not self._has_reports and not age:
            self.time = float(time)
        self._has_reports = True
        if self._slots.is_outdated(age, sensor, time):
            self._warn_once(
                f"a report of {name} is far older than its last, and is left out: check its clock"
            )
            return False
        if age >= len(self._slots):
            self._warn_once(
                f"a report of {name} is from before all slots that are kept, and counts as less late"
            )
        self._slots.put(age, sensor, value, float(time))
        return True

    def estimate(self, time: float) -> dict[str, SensorEstimate]:
        """Each sensor's estimate for the slot of `time`, by name. That may be one of the recent slots too."""
        age = self._age_of(time)
        if age >= len(self._slots):
            raise InputError(f"the time {time:.15g} lies {age:,} slots before the newest, which is too early")
        evidence = self._slots.evidence(age)
        if self._listener.estimator.needs_refit[0]:
            self._warn_once(REFIT)
        [values], [half_widths] = (array.tolist() for array in self._fitted.method(evidence))
        [statuses] = np.select(
            [evidence.is_silent, evidence.is_suspect], ["silent", "suspect"], "ok"
        ).tolist()
        return {
            name: SensorEstimate(value, value - half_width, value + half_width, status)
            for name, value, half_width, status in zip(self.names, values, half_widths, statuses)
        }

    def interrupt(self) -> None:
        """Say that reports may be missed from the newest slot on, as when the network is down.

        A sensor's silence is then no evidence until it reports again.
        """
        self._slots.interrupt()

    def save_state(self, path: str | Path) -> None:
        """Write all that has changed since loading to `path`, atomically. Any moment will do."""
        header = {"monitor": self._identity, "time": self.time, "has_reports": self._has_reports}
        write_archive(Path(path).expanduser(), MONITOR_STATE_FORMAT, header, self._slots.arrays())

    def restore_state(self, path: str | Path) -> None:
        """Go on exactly where `save_state(path)` left off. If reports were missed since, call `interrupt`."""
        with reading_archive(Path(path), MONITOR_STATE_FORMAT, "a monitor's state") as (header, arrays):
            if header["monitor"] != self._identity:
                raise InputError("this state belongs to another monitor")
            time = None if header["time"] is None else float(header["time"])
            has_reports = bool(header["has_reports"])
            self._slots.restore(arrays)
        self.time, self._has_reports = time, has_reports

    def _age_of(self, time: float) -> int:
        """How many slots `time` lies before the newest one. A later time moves the monitor on."""
        time = number("time, in seconds,", time, -LATEST, LATEST)
        newest = time if self.time is None else self.time
        ahead = math.floor((time - newest) / self.slot_seconds + 0.5)
        self.time = newest + max(ahead, 0) * self.slot_seconds
        if ahead > 0:
            self._slots.move_on(ahead)
        return max(-ahead, 0)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)


def load_monitor(folder: str | Path, slot_seconds: float | None = None) -> Monitor:
    """Open a run for a gateway that takes readings as they come.

    Args:
        folder: a run of `sensched triggers`, or of `sensched train` on a recording. The second learns nothing
            from silence. A copy of the run's monitor.npz or scheduler.npz will do too.
        slot_seconds: the length of a slot, if the run does not say.

    Returns:
        A `Monitor` that has heard nothing yet.
    """
    return Monitor(open_fitted(Path(folder).expanduser(), slot_seconds))
