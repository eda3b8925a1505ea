"""A scheduling problem, and the part of it that a gateway knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError, blame
from sensched.model.age import Age
from sensched.model.channels import Adopted, Channels
from sensched.model.costs import CostTable
from sensched.model.grid import Grid
from sensched.model.radio import Radio
from sensched.model.source import Source
from sensched.model.tracking import Covariances, Filters, HoldingTimes, Tracker

MAX_SENSORS, MAX_CHANNELS, MAX_LINKS = 20_000, 2000, 250_000


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a policy is told. It holds nothing of how well the channels deliver.

    Attributes:
        processes: the source behind each sensor.
        channels: M, the number of channels.
        levels: how many quality levels the radio reports, or 0.
        radio: the price, the budget and whether a sensor may use several channels.
        per_link: whether the chance of success depends on the sensor, and has to be learned for each link.
        costs: `costs(holding_times)` is each sensor's cost, for an array (..., N).
        tracker: `tracker.costs(observation)` is the same, and also holds for raw measurements.
    """

    processes: Sequence[Source]
    channels: int
    levels: int = 0
    radio: Radio = field(default_factory=Radio)
    per_link: bool = False
    sensor_labels: Sequence[str] | None = None

    @property
    def sensors(self) -> int:
        return len(self.processes)

    @cached_property
    def costs(self) -> CostTable:
        return CostTable(self.processes)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.processes, self.channels)

    @cached_property
    def raw(self) -> bool:
        """Whether any sensor sends raw measurements."""
        return any(process.raw for process in self.processes)

    @cached_property
    def filters(self) -> Filters:
        return Filters(self.processes)

    @cached_property
    def tracker(self) -> Tracker:
        return Covariances(self.filters) if self.raw else HoldingTimes(self.costs)

    @cached_property
    def spectral_radii(self) -> np.ndarray:
        return np.array([process.spectral_radius for process in self.processes])

    @cached_property
    def prices(self) -> np.ndarray:
        return self.radio.prices(self.sensors)

    @cached_property
    def floor(self) -> float:
        """The cost if every sensor got through in every slot, for free."""
        return sum(process.floor for process in self.processes)

    @property
    def names(self) -> list[str]:
        labels = self.sensor_labels or [f"sensor {sensor}" for sensor in range(self.sensors)]
        return [process.name or label for process, label in zip(self.processes, labels)]

    @property
    def cost_name(self) -> str:
        names = {process.cost_name for process in self.processes}
        return names.pop() if len(names) == 1 else "cost"


@dataclass(frozen=True, eq=False)
class Scenario:
    """A whole problem: what the sensors cost, which packets arrive, and what may be sent.

    Args:
        processes: a `Process`, `Loop` or `Age` for each sensor. A plain function is a cost of age.
        channels: a channel model, such as `GilbertElliott`, `Links` or `Trace`.
        radio: a `Radio`. The default is the paper's.

    Attributes:
        knowledge: the part of the problem that a policy is given.

    Example:
        >>> from sensched import GilbertElliott, Process
        >>> Scenario([Process(1.1, 1, 1, 1), lambda age: age**2], GilbertElliott(0.1, 0.8)).knowledge.sensors
        2
    """

    processes: Sequence[Source]
    channels: Channels
    radio: Radio = field(default_factory=Radio)

    def __post_init__(self) -> None:
        check_size(len(self.processes), 1)
        vars(self)["processes"] = [_source(sensor, one) for sensor, one in enumerate(self.processes)]
        if Channels not in type(self.channels).__mro__:
            vars(self)["channels"] = Adopted(self.channels)
        if not self.channels.count:
            raise InputError("a channel model must set `count`, its number of channels")
        sensors, channels = len(self.processes), self.channels.count
        check_size(sensors, channels, self.channels.sensors is not None)
        if self.channels.sensors not in (None, sensors):
            raise InputError(
                f"the channels describe {self.channels.sensors} sensors, but there are {sensors}"
            )
        if channels > sensors and self.radio.plain:
            raise InputError(
                f"there are more channels (M = {channels}) than sensors (N = {sensors}); each channel "
                "needs a sensor of its own, so choose fewer with channel.count or channel.columns"
            )
        self.radio.check_fits(sensors)

    @cached_property
    def knowledge(self) -> Knowledge:
        channels = self.channels
        per_link = channels.sensors is not None and not channels.levels
        return Knowledge(
            self.processes, channels.count, channels.levels, self.radio, per_link, channels.sensor_labels()
        )

    @property
    def training_channels(self) -> Channels:
        return self.channels.for_training()


def check_size(sensors: int, channels: int, per_pair: bool = False) -> None:
    """Refuse a problem that is past the limits, before anything is drawn or solved."""
    for what, count, limit in (
        ("sensors", sensors, MAX_SENSORS),
        ("channels", channels, MAX_CHANNELS),
        ("pairs of sensor and channel with a chance of their own", per_pair * sensors * channels, MAX_LINKS),
    ):
        if count > limit:
            raise InputError(f"too large: there are {count:,} {what}, and the limit is {limit:,}")
    if not sensors:
        raise InputError("a scenario needs at least one process")


def _source(sensor: int, given: Any) -> Source:
    if hasattr(given, "log_rises"):
        return given
    with blame(f"process {sensor}"):
        if not callable(given):
            raise InputError("it must be a Process, a Loop, an Age or a function of age")
        return Age.from_function(given)
