"""A scheduling problem: its processes, its channels and its radio."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from sensched.checks import InputError, blame, counted
from sensched.limits import LARGEST
from sensched.problem.channels.own import Adopted
from sensched.problem.channels.protocol import Channels
from sensched.problem.extension.checks import check_methods, extended
from sensched.problem.extension.protocol import Extension
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops
from sensched.problem.parts.max_silence import check_limit
from sensched.problem.radio import Radio
from sensched.problem.sources.age import Age
from sensched.problem.sources.protocol import Source, count_sensors
from sensched.problem.sources.recording import Recording
from sensched.problem.sources.shared import SharedProcess
from sensched.targets import name_of

MAX_SENSORS = LARGEST["system.sensors"]
MAX_CHANNELS = LARGEST["channel.count"]
MAX_LINKS = 250_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """A whole problem: what the sensors cost, which packets arrive, and what may be sent.

    Args:
        processes: each a `Process`, `Loop` or `Age`, with its sensor, or a `SharedProcess` with several.
            A plain function is a cost of age. A `Recording` stands alone.
        channels: a channel model, such as `GilbertElliott`, `Links` or `Trace`.
        radio: a `Radio`. The default is the paper's.
        extension: a subclass of `Extension`, or a `functools.partial` of one with its settings.

    Attributes:
        knowledge: the part of the problem that a policy is given.
        name: what tables and results call it; see `named`.

    Examples:
        >>> from sensched import GilbertElliott, Process
        >>> Scenario([Process(1.1, 1, 1, 1), lambda age: age**2], GilbertElliott(0.1, 0.8)).knowledge.sensors
        2
    """

    processes: Sequence[Source]
    channels: Channels
    radio: Radio = field(default_factory=Radio)
    extension: Callable[..., Extension] | None = None
    # It is no argument, so that `dataclasses.replace` drops it: a changed scenario is another one.
    name: str = field(init=False, default="")

    def __post_init__(self) -> None:
        given = [self.processes] if isinstance(self.processes, SharedProcess) else self.processes
        check_size(len(given), 1)
        processes = [_source(index, one) for index, one in enumerate(given)]
        if len(processes) > 1 and any(isinstance(process, Recording) for process in processes):
            raise InputError("a recording is scored on its own values, so it must be the only process")
        vars(self).update(processes=processes, channels=_model(self.channels))
        sensors = sum(count_sensors(process) for process in self.processes)
        for count in (self.channels.count, self._calls):
            check_size(sensors, count, self.channels.sensors is not None)
        if self.channels.sensors not in (None, sensors):
            raise InputError(
                f"the channels describe {self.channels.sensors} sensors, but there are {sensors}"
            )
        radio = self.radio if self.extension is None else self.knowledge.radio
        radio.check_fits(sensors, self._calls)
        check_limit(self.radio, sensors, self._calls)
        if self.channels.sees_idle and self._hops is not None and self._hops.revisits:
            raise InputError(
                "a channel model with `sees_idle` takes one step in a slot, and would miss a second packet "
                "on a channel: let radio.hopping and radio.timeslots give each timeslot a channel of its own"
            )
        if self.radio.delay and self.channels.levels:
            raise InputError(
                "radio.delay does not go with channels that report levels: "
                "a slot would be decided before its levels are known"
            )
        name = f"{counted(sensors, 'sensor')} on {counted(self.channels.count, 'channel')}"
        if self.extension is not None:
            check_methods(self.knowledge)
            name += f", with {type(self.knowledge.extension).__name__}"
        vars(self)["name"] = name

    def named(self, name: str) -> Self:
        """The same scenario, under the `name` that tables and results are to give it."""
        renamed = copy.copy(self)
        vars(renamed)["name"] = str(name)
        return renamed

    @cached_property
    def _hops(self) -> Hops | None:
        return None if self.radio.hopping is None else self.radio.hops_over(self.channels.labels())

    @property
    def _calls(self) -> int:
        """M, the calls in a slot."""
        return self.channels.count if self._hops is None else self._hops.packets

    @cached_property
    def knowledge(self) -> Knowledge:
        channels = self.channels
        per_link = channels.sensors is not None and not channels.levels
        # A policy is told the model of a recording, and none of its values.
        processes = self.processes if self.recording is None else [self.recording.model]
        knowledge = Knowledge(
            processes,
            self._calls,
            channels.levels,
            self.radio,
            per_link,
            channels.sensor_labels(),
            self._hops,
        )
        return knowledge if self.extension is None else extended(knowledge, self.extension)

    def call_labels(self) -> list[str]:
        """What tables and figures call the M columns of an action: the channels, or else the timeslots."""
        if self._hops is None:
            return self.channels.labels()
        return [f"timeslot {place}" for place in range(self._hops.command_timeslots, self._hops.timeslots)]

    @property
    def recording(self) -> Recording | None:
        """The recorded values on which policies are scored, if there are any."""
        first = self.processes[0]
        return first if isinstance(first, Recording) else None

    @property
    def training_channels(self) -> Channels:
        """The channels that training may see: of a log or a survey, its first part."""
        return self.channels.for_training()


def check_size(sensors: int, channels: int, per_pair: bool = False) -> None:
    """Refuse a problem that is past the limits, before anything is drawn or solved."""
    links = sensors * channels if per_pair else 0
    for what, count, limit in (
        ("sensors", sensors, MAX_SENSORS),
        ("channels", channels, MAX_CHANNELS),
        ("pairs of sensor and channel with a chance of their own", links, MAX_LINKS),
    ):
        if count > limit:
            raise InputError(f"too large: there are {count:,} {what}, and the limit is {limit:,}")
    if not sensors:
        raise InputError("a scenario needs at least one process")


def _model(given: Any) -> Channels:
    # isinstance refuses a protocol, and would not tell whether the defaults are inherited.
    inherits = Channels in type(given).__mro__
    channels = given if inherits else Adopted(given)
    if not channels.count:
        raise InputError("a channel model must set `count`, its number of channels")
    return channels


def _source(index: int, given: Any) -> Source:
    with blame(f"process {index}"):
        if hasattr(given, "log_rises"):
            missing = [name for name in ("floor", "spectral_radius", "raw") if not hasattr(given, name)]
            if missing:
                raise InputError(f"it has no {missing[0]}: inherit from {name_of(Source)}, and follow it")
            return given
        if not callable(given):
            raise InputError("it must be a Process, a Loop, an Age or a function of age")
        return Age.from_function(given)
