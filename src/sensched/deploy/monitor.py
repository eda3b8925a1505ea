"""Estimates every sensor from the reports of all, with NumPy and SciPy alone."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, nearest, number, some
from sensched.problem.parts.protocol import State, is_like
from sensched.storage.monitor_file import MONITOR_FILE, load_fitted
from sensched.storage.scenario_file import digest
from sensched.storage.scheduler_file import reading_archive, write_archive
from sensched.storage.versions import MONITOR_STATE_FORMAT
from sensched.triggers.fitted import Fitted

# A sensor is silent after so many heartbeats without a report. A single one may have been lost.
SILENT_HEARTBEATS = 2
# No clock in seconds comes near this, and no reading. Larger ones would overflow the filter.
LARGEST = 1e15


@dataclass(frozen=True)
class SensorEstimate:
    """What one sensor reads, in its own units. `estimate["value"]` works too.

    Attributes:
        value: the estimate.
        low, high: the ends of its 95% interval.
        status: "ok", or "silent" if the sensor's heartbeats are overdue.
    """

    value: float
    low: float
    high: float
    status: str

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


class Monitor:
    """Give it each report as it arrives, and ask it for estimates at any time. `load_monitor` makes one.

    Times are in seconds, on any one clock. The first time that it is told is the middle of its first slot.
    A call that is refused raises `InputError` and changes nothing.

    Attributes:
        names: the sensors'.
        slot_seconds: the length of a slot. It is 1 if the recording had no clock, and times then count slots.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.names = fitted.names
        self.slot_seconds = fitted.slot_seconds or 1.0
        self._fitted = fitted
        self._sensors = {name: sensor for sensor, name in enumerate(self.names)}
        self._identity = digest([fitted.entry(), fitted.estimator.network.arrays()])
        self._listener = fitted.listener()
        # The middle of the open slot, and the reports in it. The listener has had all earlier slots.
        self._middle: float | None = None
        self._values = np.zeros((1, len(self.names)))
        self._heard = np.zeros((1, len(self.names)), bool)

    def report(self, name: str, value: float, time: float) -> None:
        """Take in a sensor's reading. Of several in one slot, the last counts."""
        sensor = self._sensor(name)
        value = number(f"the reading of {name}", value, -LARGEST, LARGEST)
        self._move_to(time)
        self._values[0, sensor] = value
        self._heard[0, sensor] = True

    def estimate(self, time: float) -> dict[str, SensorEstimate]:
        """Each sensor's estimate, by name. A sensor that has not reported by `time` counts as unchanged."""
        self._move_to(time)
        # More reports may come in this slot, so it stays open.
        before = self._listener.state_dict()
        evidence = self._listener.step(self._values, self._heard)
        is_silent = self._listener.history["waits"][0] > SILENT_HEARTBEATS * self._fitted.triggers.heartbeats
        self._listener.load_state_dict(before)
        [values], [half_widths] = (array.tolist() for array in self._fitted.estimator(evidence))
        return {
            name: SensorEstimate(value, value - half_width, value + half_width, "silent" if silent else "ok")
            for name, value, half_width, silent in zip(self.names, values, half_widths, is_silent)
        }

    def save_state(self, path: str | Path) -> None:
        """Write all that has changed since loading to `path`, atomically. Any moment will do."""
        header = {"monitor": self._identity, "time": self._middle}
        write_archive(Path(path).expanduser(), MONITOR_STATE_FORMAT, header, self._arrays())

    def restore_state(self, path: str | Path) -> None:
        """Go on exactly where `save_state(path)` left off."""
        with reading_archive(Path(path), MONITOR_STATE_FORMAT, "a monitor's state") as (header, arrays):
            if header["monitor"] != self._identity:
                raise InputError("this state belongs to another monitor")
            if not all(is_like(arrays[name], own) for name, own in self._arrays().items()):
                raise InputError("the file is damaged")
            self._middle = None if header["time"] is None else float(header["time"])
        self._listener.load_state_dict(arrays)
        self._values, self._heard = arrays["values"], arrays["heard"]

    def _arrays(self) -> State:
        return self._listener.state_dict() | {"values": self._values, "heard": self._heard}

    def _sensor(self, name: str) -> int:
        if name not in self._sensors:
            near = nearest(str(name), self.names)
            advice = f"did you mean {near}?" if near else f"the sensors are {some(self.names)}"
            raise InputError(f"there is no sensor {name!r}; {advice}")
        return self._sensors[name]

    def _move_to(self, time: float) -> None:
        """Close all slots that end before `time`."""
        time = number("time, in seconds,", time, -LARGEST, LARGEST)
        middle = time if self._middle is None else self._middle
        slots = math.floor((time - middle) / self.slot_seconds + 0.5)
        if slots < 0:
            raise InputError(f"the time {time:.15g} lies before the present slot, which is at {middle:.15g}")
        self._middle = middle + slots * self.slot_seconds
        if slots:
            self._listener.step(self._values, self._heard)
            self._listener.wait(slots - 1)
            self._heard = np.zeros_like(self._heard)


def load_monitor(folder: str | Path) -> Monitor:
    """Open the result of `sensched triggers` for a gateway.

    Args:
        folder: the run's folder, or a copy of its monitor.npz.

    Returns:
        A `Monitor` that has heard nothing yet.
    """
    path = Path(folder).expanduser()
    return Monitor(load_fitted(path / MONITOR_FILE if path.is_dir() else path))
