"""A scheduling problem, and the part of it that a gateway knows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.checks import InputError
from sensched.model.channels import Channels, Fading
from sensched.model.costs import CostTable
from sensched.model.process import Process
from sensched.model.trace import Trace


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a policy is given: the processes, and how many channels and quality levels there are."""

    processes: Sequence[Process]
    channels: int
    levels: int = 0

    @property
    def sensors(self) -> int:
        return len(self.processes)

    @cached_property
    def costs(self) -> CostTable:
        return CostTable(self.processes)

    @cached_property
    def spectral_radii(self) -> np.ndarray:
        return np.array([process.spectral_radius for process in self.processes])

    @property
    def floor(self) -> float:
        """The cost if every sensor got through in every slot."""
        return sum(process.floor for process in self.processes)

    @property
    def names(self) -> list[str]:
        return [process.name or f"sensor {sensor}" for sensor, process in enumerate(self.processes)]


@dataclass(frozen=True, eq=False)
class Scenario:
    processes: Sequence[Process]
    channels: Channels | Trace

    def __post_init__(self) -> None:
        sensors, channels = len(self.processes), self.channels.count
        if channels > sensors:
            raise InputError(
                f"there are more channels (M = {channels}) than sensors (N = {sensors}); each channel "
                "needs a sensor of its own, so choose fewer with channel.count or channel.columns"
            )
        if isinstance(self.channels, Fading) and (rows := len(self.channels.transition)) != sensors:
            raise InputError(f"the fading channels describe {rows} sensors, but there are {sensors}")

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge(self.processes, self.channels.count, self.channels.levels)

    @property
    def training_channels(self) -> Channels:
        return self.channels.for_training() if isinstance(self.channels, Trace) else self.channels
