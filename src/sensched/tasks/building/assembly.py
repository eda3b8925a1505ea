"""Builds the concrete scenario that the settings `system`, `channel` and `radio` describe."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from sensched.analysis.stability import meets_paper_condition
from sensched.checks import InputError, blame, choice, listed, whole
from sensched.problem.channels.protocol import Channels
from sensched.problem.radio import Radio
from sensched.problem.scenario import Scenario, check_size
from sensched.problem.sources.age import Age
from sensched.problem.sources.draws import draw_matrices
from sensched.readers.documents.variables import Variables
from sensched.readers.plants.conversion import source_from
from sensched.readers.plants.plant_file import SETTINGS, read_processes
from sensched.storage.scenario_file import read_radio
from sensched.storage.shipped import SHIPPED, frozen_path
from sensched.targets import is_named
from sensched.tasks.building.channels import build_channels

log = logging.getLogger(__name__)

Config = dict[str, Any]
MAX_DRAWS = 200


def build_scenario(config: Config) -> Scenario:
    """Whatever is drawn is drawn again, a limited number of times, until the paper's condition holds."""
    system, channel = config["system"], config["channel"]
    system_rng, channel_rng = generators(config)
    given = None if system["kind"] == "paper" else build_processes(config)
    channels, drawn_channels = None, True
    for _ in range(MAX_DRAWS):
        matrices = [] if given else _draw_system(system, system_rng)
        if channels is None or drawn_channels:
            before = channel_rng.bit_generator.state
            channels = build_channels(channel, len(given or matrices), channel_rng)
            drawn_channels = channel_rng.bit_generator.state != before and _draws_recovery(channel)
        radius = max(one.spectral_radius for one in given) if given else _largest_radius(matrices)
        if _is_acceptable(radius, channels) or (given and not drawn_channels):
            break
    assert channels is not None
    return Scenario(given or _drawn_processes(config, matrices), channels, build_radio(config))


def _draws_recovery(channel: Config) -> bool:
    """Drawing only p again cannot meet a condition on q.

    A user's model is built once, so that a resume can.
    """
    return channel.get("q") is None and not is_named(channel)


def _is_acceptable(radius: float, channels: Channels) -> bool:
    """A survey is what it is, and only a law that holds for ever can be tested."""
    laws: Any = getattr(channels, "laws", tuple)()
    return len(laws) != 1 or laws[0].round_slots is not None or meets_paper_condition(radius, laws[0])


def build_radio(config: Config) -> Radio:
    """What the settings leave open is taken from the scenario file that the channels come from."""
    channel, given = config["channel"], config.get("radio") or {}
    path = frozen_path(channel["name"]) if channel.get("kind") == "frozen" else channel.get("path")
    stored = read_radio(str(path)).entry() if channel.get("kind") in ("frozen", "file") else {}
    return Radio(**stored | {name: given[name] for name in Radio().entry() if given.get(name) is not None})


def build_processes(config: Config) -> list[Any]:
    system = config["system"]
    kind = choice("system.kind", system["kind"], ("paper", "frozen", "plants", "file", "age"))
    settings = {name: system.get(name) for name in SETTINGS}
    if kind == "paper":
        return _drawn_processes(config, _draw_system(system, generators(config)[0]))
    if kind == "frozen":
        return read_processes(frozen_path(system["name"]), **settings)
    if kind == "age":
        processes = _ages(system)
    elif kind == "plants":
        plants = {plant.name: plant for plant in read_processes(SHIPPED / "plants.yaml", **settings)}
        processes = [plants[choice("system.names", name, list(plants))] for name in listed(system["names"])]
    else:
        processes = [
            process for path in listed(system["path"]) for process in read_processes(path, **settings)
        ]
    if not processes:
        raise InputError("the system has no processes: check system.path or system.names")
    return _labelled(
        _labelled(processes, "name", system["names"], str), "weight", system.get("weights"), lambda x: x
    )


def generators(config: Config) -> list[np.random.Generator]:
    return np.random.default_rng(whole("scenario_seed", config["scenario_seed"], 0)).spawn(2)


def _ages(system: Config) -> list[Any]:
    if system.get("sends") not in (None, "estimates") or system.get("cost") not in (None, "age"):
        raise InputError("system=age has no plant, so system.sends and system.cost do not apply")
    names = ("scale", "power", "base")
    counts = {name: len(system[name]) for name in (*names, "names") if isinstance(system[name], list)}
    counts |= {} if system["sensors"] is None else {"sensors": whole("system.sensors", system["sensors"])}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in system.{name}" for name, count in counts.items())
        raise InputError(f"the settings disagree on the number of sensors: {found}")
    check_size(count := next(iter(counts.values()), 6), 1)
    columns = [system[name] if name in counts else count * [system[name]] for name in names]
    return [_age(sensor, *values) for sensor, values in enumerate(zip(*columns))]


def _age(sensor: int, *values: Any) -> Age:
    with blame(f"system.scale, system.power and system.base of sensor {sensor}"):
        return Age(*values)


def _draw_system(system: Config, rng: np.random.Generator) -> list[dict[str, Any]]:
    dimensions = [whole("system.dimension", size) for size in listed(system["dimension"] or 0)]
    outputs, sensors = whole("system.outputs", system["outputs"]), whole("system.sensors", system["sensors"])
    check_size(sensors, 1)
    return [draw_matrices(rng, dimensions[sensor % len(dimensions)], outputs) for sensor in range(sensors)]


def _largest_radius(matrices: list[dict[str, Any]]) -> float:
    """A drawn A is symmetric."""
    return max(float(np.abs(np.linalg.eigvalsh(one["A"])).max()) for one in matrices)


def _drawn_processes(config: Config, matrices: list[dict[str, Any]]) -> list[Any]:
    """For a control loop, each gets one input, drawn like C, and unit weights."""
    settings = {name: value for name in SETTINGS if (value := config["system"].get(name)) is not None}
    rng, processes = np.random.default_rng([config["scenario_seed"], 1]), []
    for sensor, one in enumerate(matrices):
        loop = {"B": rng.uniform(0, 1, (len(one["A"]), 1)), "Q": 1, "R": 1, "time": "discrete"}
        with blame(f"drawn process {sensor} (another scenario_seed or more system.outputs may help)"):
            processes.append(source_from(Variables(one | loop), {"name": ""} | settings, True))
    return processes


def _labelled(processes: list[Any], field: str, values: Any, convert: Callable[[Any], Any]) -> list[Any]:
    if values is None:
        return processes
    with blame(f"system.{field}s"):
        if len(values := listed(values)) != len(processes):
            raise InputError(f"there are {len(values)} entries for {len(processes)} processes")
        return [dataclasses.replace(one, **{field: convert(value)}) for one, value in zip(processes, values)]
