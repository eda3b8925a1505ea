"""The part of a problem that a gateway knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sensched.problem.cost_table import CostTable
from sensched.problem.filters import Filters
from sensched.problem.grid import Grid
from sensched.problem.radio import Radio
from sensched.problem.sources.protocol import Source
from sensched.problem.tracking import Covariances, HoldingTimes, Tracker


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
