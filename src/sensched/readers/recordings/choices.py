"""What the user says about a file of readings. conf/system/recording.yaml explains each setting."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from sensched.checks import InputError, flag, listed, number, real_array

LONG = "if each row is one reading, set system.sensor and system.value"


@dataclass(frozen=True)
class Choices:
    """Building it checks each value. `sensor`, `value` and `missing` become tuples."""

    columns: Any = None
    sensor: Any = None
    value: Any = None
    clock: Any = None
    sample_time: float | None = None
    missing: Any = None
    sheet: Any = None
    hold: bool | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        own.update(columns=_names(self.columns) or None, sensor=_names(self.sensor), value=_names(self.value))
        if bool(self.sensor) != bool(self.value):
            raise InputError("for a row per reading, give both system.sensor and system.value")
        if self.sample_time is not None:
            own["sample_time"] = number("system.sample_time", self.sample_time, strict=True)
        is_empty = self.missing is None or (isinstance(self.missing, list | tuple) and not self.missing)
        own["missing"] = (
            () if is_empty else tuple(real_array("system.missing", self.missing).ravel().tolist())
        )
        if self.hold is not None:
            flag("system.hold", self.hold)
        try:
            self.timezone is None or ZoneInfo(self.timezone)
        except (LookupError, ValueError, TypeError, OSError):
            raise InputError(
                f"system.timezone must be a name such as Europe/Paris, not {self.timezone!r}"
            ) from None

    @property
    def clock_names(self) -> tuple[str, ...]:
        return () if self.clock is False else _names(self.clock)

    @property
    def reading_names(self) -> tuple[str, ...]:
        """The columns that say what was read, and whose it is. If there are none, any column may."""
        return (*self.sensor, *self.value) or self.columns or ()

    @property
    def expected_names(self) -> list[str]:
        """Those that the header should hold."""
        return [*self.reading_names, *self.clock_names]


def _names(given: Any) -> tuple[str, ...]:
    return () if given is None else tuple(dict.fromkeys(str(name) for name in listed(given)))
