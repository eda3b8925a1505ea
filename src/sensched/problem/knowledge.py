"""The part of a problem that a gateway knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.action import Action, with_all_choices
from sensched.problem.cost_table import CostTable
from sensched.problem.extension.protocol import Extension, writes
from sensched.problem.filters import Filters
from sensched.problem.grid import Grid
from sensched.problem.parts.extension import ExtensionPart
from sensched.problem.parts.hopping import Hops
from sensched.problem.parts.kinds import PARTS
from sensched.problem.pipeline import Pipeline
from sensched.problem.radio import Radio
from sensched.problem.sources.protocol import Source, count_sensors
from sensched.problem.tracking import Covariances, HoldingTimes, JointCovariances, Tracker


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a policy is told. It holds nothing of how well the channels deliver.

    There are P processes and N sensors. A process has a cost. A sensor sends packets about one
    process, and has a holding time, a price and a budget. In the paper each process has one sensor.

    Attributes:
        processes: the P sources.
        channels: M, the number of channels. Under hopping, the timeslots of a slot that carry packets.
        levels: how many quality levels the radio reports, or 0.
        radio: the rules of sending.
        per_link: whether the chance of success depends on the sensor, and has to be learned for each link.
        sensor_labels: what the channel model calls each sensor, if it has names for them.
        hops: under hopping, which channel each timeslot uses.
        extension: the problem's `Extension`, if it has one.
    """

    processes: Sequence[Source]
    channels: int
    levels: int = 0
    radio: Radio = field(default_factory=Radio)
    per_link: bool = False
    sensor_labels: Sequence[str] | None = None
    hops: Hops | None = None
    extension: Extension | None = None

    @cached_property
    def pipeline(self) -> Pipeline:
        """The parts of this problem, which take its state from one slot to the next."""
        return Pipeline(part for kind in PARTS if (part := kind.of(self)))

    @cached_property
    def extension_part(self) -> ExtensionPart:
        """The part that runs the `extension`. Ask only if there is one."""
        return next(part for part in self.pipeline.parts if isinstance(part, ExtensionPart))

    # Actions. Each is an `Action` if there are `choices`, and else a plain array of calls.

    @property
    def choices(self) -> dict[str, int]:
        """For each choice that an extension adds to a call, how many values it has."""
        counts = {} if self.extension is None else self.extension.choices
        return {name: int(count) for name, count in counts.items()}

    def list_actions(self) -> Any:
        """All allowed actions, one in each row."""
        calls = self.radio.list_actions(self.sensors, self.channels)
        return with_all_choices(calls, self.choices) if self.choices else calls

    def random_action(self, rng: np.random.Generator, rollouts: int = 1) -> Any:
        """An allowed action for each rollout, drawn at random."""
        draws = [self.radio.random_action(self.sensors, self.channels, rng) for _ in range(rollouts)]
        calls = np.concatenate(draws)
        choices = {name: rng.integers(count, size=calls.shape) for name, count in self.choices.items()}
        return Action(calls, **choices) if choices else calls

    # Sensors, and the processes that they watch.

    @cached_property
    def process_of(self) -> np.ndarray:
        """(N,): the process that each sensor watches. Sensors are numbered through the processes in order."""
        counts = [count_sensors(process) for process in self.processes]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def first_sensors(self) -> np.ndarray:
        """(P,): the number of each process's first sensor."""
        return np.searchsorted(self.process_of, np.arange(len(self.processes)))

    @cached_property
    def sensors(self) -> int:
        """N, the number of sensors."""
        return len(self.process_of)

    @cached_property
    def one_sensor_each(self) -> bool:
        """Whether sensor i is the only one of process i, as in the paper."""
        return self.sensors == len(self.processes)

    @property
    def own_processes(self) -> Sequence[Source]:
        """For each sensor, the process that it alone watches.

        Whatever takes a sensor's holding time for the state of a process starts from here, and so
        is refused if sensors share a process.
        """
        if not self.one_sensor_each:
            counts = np.bincount(self.process_of)
            name = self.process_names[counts.argmax()]
            raise InputError(f"this needs one sensor on each process, but {name} has {counts.max()}")
        return self.processes

    @property
    def names(self) -> list[str]:
        """What tables and figures call each sensor. The only sensor of a process takes its name."""
        given: list[str] = []
        for process in self.processes:
            given += [process.name] if count_sensors(process) == 1 else process.sensor_names
        labels = self.sensor_labels or [f"sensor {sensor}" for sensor in range(self.sensors)]
        return [name or label for name, label in zip(given, labels)]

    @property
    def process_names(self) -> list[str]:
        """What tables and figures call each process."""
        if self.one_sensor_each:
            return self.names
        return [process.name or f"process {index}" for index, process in enumerate(self.processes)]

    @property
    def partly_seen(self) -> bool:
        """Whether a slot may leave a link or a channel unused, and so show nothing of it."""
        return self.per_link or self.radio.idles or self.hops is not None

    @property
    def channels_in_use(self) -> int:
        """How many channels have a success chance to be learned. Without hopping, M."""
        return self.channels if self.hops is None else len(self.hops.visited)

    # Costs by process.

    @property
    def cost_is_replaced(self) -> bool:
        """Whether an extension's cost takes the place of the processes'."""
        return self.extension is not None and self.extension.replaces_cost

    @property
    def has_floor(self) -> bool:
        """Whether no policy costs less than the `floor`. An extension's own cost may well be negative."""
        return self.extension is None or not writes(self.extension, "cost")

    @cached_property
    def floors(self) -> np.ndarray:
        """(P,): each process's cost if all of its packets arrived."""
        return np.array([process.floor for process in self.processes])

    @cached_property
    def floor(self) -> float:
        """The cost if every sensor got through in every slot, for free."""
        return sum(process.floor for process in self.processes)

    @cached_property
    def process_radii(self) -> np.ndarray:
        """(P,): the spectral radius of each process."""
        return np.array([process.spectral_radius for process in self.processes])

    @property
    def cost_name(self) -> str:
        """What the cost is, for the titles of tables."""
        if self.extension is not None:
            return "cost"
        names = {getattr(process, "cost_name", "cost") for process in self.processes}
        return names.pop() if len(names) == 1 else "cost"

    @cached_property
    def raw(self) -> bool:
        """Whether any sensor sends raw measurements."""
        return any(process.raw for process in self.processes)

    @cached_property
    def filters(self) -> Filters:
        """The gateway's Kalman filter of each process, for raw measurements."""
        return Filters(self.processes)

    @property
    def joint_filters(self) -> Filters:
        """Another name for `filters`."""
        return self.filters

    @cached_property
    def tracker(self) -> Tracker:
        """Follows the costs from slot to slot: `tracker.costs(observation)` is each process's cost."""
        if not self.one_sensor_each:
            return JointCovariances(self.filters)
        return Covariances(self.filters) if self.raw else HoldingTimes(self.costs)

    def with_prices(self, costs: np.ndarray, action: np.ndarray) -> np.ndarray:
        """(R, P): the processes' `costs`, each with what its sensors pay for `action` (R, M)."""
        if self.radio.price is None:
            return costs
        paid = self.radio.charge(action, self.sensors)
        if self.one_sensor_each:
            return costs + paid
        return costs + np.add.reduceat(paid, self.first_sensors, axis=1)

    def process_waits(self, holding_times: np.ndarray) -> np.ndarray:
        """(R, P): the slots since any sensor of each process was heard, from the `holding_times` (R, N)."""
        if self.one_sensor_each:
            return holding_times
        return np.minimum.reduceat(holding_times, self.first_sensors, axis=1)

    # By sensor.

    @cached_property
    def prices(self) -> np.ndarray:
        """(N,): what one call of each sensor costs."""
        return self.radio.prices(self.sensors)

    @cached_property
    def costs(self) -> CostTable:
        """`costs(holding_times)` is the cost of each sensor's own process, for an array (..., N)."""
        return CostTable(self.own_processes)

    @cached_property
    def grid(self) -> Grid:
        """The holding times at which policies keep their tables."""
        return Grid(self.own_processes, self.channels)

    @cached_property
    def spectral_radii(self) -> np.ndarray:
        """(N,): the spectral radius of each sensor's own process."""
        return np.array([process.spectral_radius for process in self.own_processes])
