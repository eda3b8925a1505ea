"""Builds the processes that the config group `system` describes.

Each kind has one function in `BUILDERS`. It takes the scenario's seed, and by name the settings of
conf/system/KIND.yaml. It ignores any others, of which the command has warned.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sensched import limits
from sensched.checks import InputError, blame, call, choice, listed, whole
from sensched.problem.scenario import check_size
from sensched.problem.sources.age import Age
from sensched.problem.sources.draws import draw_matrices
from sensched.problem.sources.protocol import Source
from sensched.readers.documents.variables import Variables
from sensched.readers.plants.conversion import source_from
from sensched.readers.plants.plant_file import SETTINGS, read_processes
from sensched.readers.recordings.recording_file import read_recording
from sensched.settings.defaults import preset
from sensched.storage.scenario_file import SHIPPED, frozen_path

Matrices = dict[str, np.ndarray]
"""A, C, W and V of one plant."""
DEFAULT_SENSORS = 6
MAX_DRAWN_ENTRIES = 12_000_000


def build_system(system: Mapping[str, Any], seed: int) -> list[Source]:
    """The processes that an entry of the config group `system` describes. `seed` is `scenario_seed`."""
    kind = choice("system.kind", system["kind"], list(BUILDERS))
    return call("system", BUILDERS[kind], seed, **system)


def seeded_generators(seed: int) -> list[np.random.Generator]:
    """One generator for the processes that are drawn, and one for the channels."""
    return np.random.default_rng(whole("scenario_seed", seed, 0)).spawn(2)


@dataclass(frozen=True)
class PaperSystem:
    """The paper's random plants. Drawing their matrices is quick, and making processes of them is not.

    Attributes:
        sensors: the number of plants.
        dimensions: the sizes of their states, which are dealt out in turn.
        outputs: the rows of each C.
        plant_settings: those that a plant file takes too, such as `cost`.
    """

    sensors: int
    dimensions: list[int]
    outputs: int
    plant_settings: dict[str, Any]

    @classmethod
    def from_settings(cls, *, sensors: Any, dimension: Any, outputs: Any, **others: Any) -> Self:
        system = cls(
            dimensions=[limits.size("system.dimension", size) for size in listed(dimension or 0)],
            outputs=limits.size("system.outputs", outputs),
            sensors=limits.size("system.sensors", sensors),
            plant_settings=_plant_settings(others),
        )
        entries = system.sensors * (np.mean(np.square(system.dimensions)) + system.outputs**2)
        settings = "system.sensors, system.dimension or system.outputs"
        limits.check_total(entries, MAX_DRAWN_ENTRIES, "entries in the plants' matrices", settings)
        return system

    @property
    def all_sensors(self) -> int:
        """A plant that is split has a sensor for each output."""
        return self.sensors * (self.outputs if "split" in self.plant_settings else 1)

    def draw(self, rng: np.random.Generator) -> list[Matrices]:
        sizes = [self.dimensions[sensor % len(self.dimensions)] for sensor in range(self.sensors)]
        return [draw_matrices(rng, size, self.outputs) for size in sizes]

    def processes(self, plants: list[Matrices], seed: int) -> list[Source]:
        """For a control loop, each plant gets one input, drawn like C, and unit weights."""
        rng = np.random.default_rng([seed, 1])
        settings = {"name": "", **self.plant_settings}
        processes = []
        for sensor, matrices in enumerate(plants):
            B = rng.uniform(0, 1, (len(matrices["A"]), 1))
            variables = Variables({**matrices, "B": B, "Q": 1, "R": 1, "time": "discrete"})
            with blame(f"drawn process {sensor} (another scenario_seed or more system.outputs may help)"):
                processes.append(source_from(variables, settings, True))
        return processes


def paper_processes(seed: int, /, **settings: Any) -> list[Source]:
    """The first draw, whatever the channels are."""
    rng, _ = seeded_generators(seed)
    system = call("system", PaperSystem.from_settings, **settings)
    return system.processes(system.draw(rng), seed)


def frozen_processes(seed: int, /, *, name: str, **others: Any) -> list[Source]:
    return read_processes(frozen_path(name), **_plant_settings(others))


def published_processes(seed: int, /, *, names: Any, weights: Any = None, **others: Any) -> list[Source]:
    published = read_processes(SHIPPED / "plants.yaml", **_plant_settings(others))
    by_name = {plant.name: plant for plant in published}
    processes = [by_name[choice("system.names", name, list(by_name))] for name in listed(names)]
    return _labelled(processes, names, weights)


def file_processes(
    seed: int, /, *, path: Any, names: Any = None, weights: Any = None, **others: Any
) -> list[Source]:
    processes = []
    for file in listed(path):
        processes += read_processes(file, **_plant_settings(others))
    return _labelled(processes, names, weights)


def age_processes(
    seed: int,
    /,
    *,
    scale: Any,
    power: Any,
    base: Any,
    sensors: Any = None,
    names: Any = None,
    weights: Any = None,
    sends: Any = None,
    cost: Any = None,
    **_: Any,
) -> list[Source]:
    if sends not in (None, "estimates") or cost not in (None, "age"):
        raise InputError("system=age has no plant, so system.sends and system.cost do not apply")
    count = _sensor_count(sensors, scale=scale, power=power, base=base, names=names)
    columns = [value if isinstance(value, list) else count * [value] for value in (scale, power, base)]
    processes: list[Source] = []
    for sensor, values in enumerate(zip(*columns)):
        with blame(f"system.scale, system.power and system.base of sensor {sensor}"):
            processes.append(Age(*values))
    return _labelled(processes, names, weights)


def recorded_processes(seed: int, /, *, path: Any, **settings: Any) -> list[Source]:
    # An older run lacks the later settings.
    known = {
        name: settings[name] for name in preset("system", "recording").keys() & settings.keys() - {"kind"}
    }
    return [read_recording(path, **known)]


BUILDERS: dict[str, Callable[..., list[Source]]] = {
    "paper": paper_processes,
    "frozen": frozen_processes,
    "plants": published_processes,
    "file": file_processes,
    "age": age_processes,
    "recording": recorded_processes,
}


def _plant_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that take the place of what a plant file says."""
    return {name: settings[name] for name in SETTINGS if settings.get(name) is not None}


def _sensor_count(sensors: Any, **settings: Any) -> int:
    """Each of the `settings` is one value for all sensors, or a list with one for each."""
    counts = {f"system.{name}": len(value) for name, value in settings.items() if isinstance(value, list)}
    if sensors is not None:
        counts["system.sensors"] = limits.size("system.sensors", sensors)
    count = agreed_count("sensors", counts, DEFAULT_SENSORS)
    check_size(count, 1)
    return count


def _labelled(processes: list[Source], names: Any, weights: Any) -> list[Source]:
    if not processes:
        raise InputError("the system has no processes: check system.path or system.names")
    if names is not None:
        processes = _each_with("name", [str(name) for name in listed(names)], processes)
    if weights is not None:
        processes = _each_with("weight", listed(weights), processes)
    return processes


def _each_with(field: str, values: list[Any], processes: list[Any]) -> list[Source]:
    with blame(f"system.{field}s"):
        if len(values) != len(processes):
            raise InputError(f"there are {len(values)} entries for {len(processes)} processes")
        return [dataclasses.replace(process, **{field: value}) for process, value in zip(processes, values)]


def agreed_count(things: str, counts: dict[str, int], default: int) -> int:
    """The one number of `things` in `counts`, which maps settings to what they imply, or else `default`."""
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {setting}" for setting, count in counts.items())
        raise InputError(f"the settings disagree on the number of {things}: {found}")
    return next(iter(counts.values()), default)
