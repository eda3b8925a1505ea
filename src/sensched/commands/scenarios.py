"""Builds the concrete scenario that the groups `system` and `channel` describe."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from sensched.analysis.stability import meets_paper_condition, stability
from sensched.checks import InputError, blame, choice, distributions, number, probabilities, whole
from sensched.files.logs import Link, common_slots, read_log
from sensched.files.plants import read_processes
from sensched.files.scenarios import SHIPPED, frozen_path, read_channels
from sensched.model.channels import Channels, Fading, GilbertElliott, HiddenMarkov
from sensched.model.draws import draw_matrices
from sensched.model.process import Process, spectral_radius
from sensched.model.scenario import Scenario
from sensched.model.trace import Trace

log = logging.getLogger(__name__)

Config = dict[str, Any]
DEFAULT_CHANNELS = 3
MAX_DRAWS = 200


def build_scenario(config: Config) -> Scenario:
    """Whatever is drawn is drawn again, a limited number of times, until the paper's condition holds."""
    system, channel = config["system"], config["channel"]
    system_rng, channel_rng = generators(config)
    given = None if system["kind"] == "paper" else build_processes(config)
    drawn_channels = any(channel.get(name, 0) is None for name in ("q", "success"))
    channels = None
    for _ in range(MAX_DRAWS if given is None or drawn_channels else 1):
        matrices = [] if given else _draw_system(system, system_rng)
        if channels is None or drawn_channels:
            channels = build_channels(channel, len(given or matrices), channel_rng)
        radius = max(
            spectral_radius(A) for A in [one.A for one in given or []] + [one["A"] for one in matrices]
        )
        if not isinstance(channels, GilbertElliott) or meets_paper_condition(radius, channels):
            break
    assert channels is not None
    return Scenario(given or _drawn_processes(matrices), channels)


def warn_if_unstable(scenario: Scenario) -> None:
    radius, channels = scenario.knowledge.spectral_radii.max(), scenario.channels
    if isinstance(channels, GilbertElliott) and not meets_paper_condition(radius, channels):
        test = stability(radius, channels)
        verdict = {
            True: "it passes the exact test, so a good scheduler still has a finite cost",
            False: "it fails the exact test too, so no scheduler has a finite cost",
            None: "there are too many channels for the exact test",
        }[test.stable]
        product = 1 - test.paper_margin
        log.warning("the scenario fails the paper's stability condition (%.3g >= 1); %s", product, verdict)


def build_processes(config: Config) -> list[Process]:
    system = config["system"]
    kind = choice("system.kind", system["kind"], ("paper", "frozen", "plants", "file"))
    if kind == "paper":
        return _drawn_processes(_draw_system(system, generators(config)[0]))
    if kind == "frozen":
        return read_processes(frozen_path(system["name"]))
    if kind == "plants":
        plants = {plant.name: plant for plant in read_processes(SHIPPED / "plants.yaml")}
        processes = [plants[choice("system.names", name, list(plants))] for name in _listed(system["names"])]
    else:
        settings = {name: system[name] for name in ("time", "sample_time", "W", "V")}
        processes = [
            process for path in _listed(system["path"]) for process in read_processes(path, **settings)
        ]
    if not processes:
        raise InputError("the system has no processes: check system.path or system.names")
    return _labelled(
        _labelled(processes, "name", system["names"], str), "weight", system["weights"], lambda x: x
    )


def build_channels(channel: Config, sensors: int, rng: np.random.Generator) -> Channels | Trace:
    kinds = ("gilbert_elliott", "bernoulli", "markov", "fading", "frozen", "file", "trace")
    kind = choice("channel.kind", channel["kind"], kinds)
    if kind in ("frozen", "file"):
        return read_channels(channel["path"] if kind == "file" else frozen_path(channel["name"]))
    if kind == "trace":
        links = read_links(channel)
        with blame(channel["path"]):
            names = tuple(link.name for link in links)
            return Trace(common_slots(links), names, channel["train_fraction"], channel["train_on"])
    if kind == "fading":
        return _fading(channel, sensors, rng)
    if kind == "markov":
        distributions("channel.transition", channel["transition"])
        transition, loss = _per_channel(channel, {"transition": 2, "loss": 1}, rng)
        with blame("channel.transition and channel.loss"):
            return HiddenMarkov(transition, loss)
    if kind == "bernoulli":
        return GilbertElliott.bernoulli(*_per_channel(channel, {"success": 0}, rng))
    return GilbertElliott(*_per_channel(channel, {"p": 0, "q": 0}, rng))


def read_links(channel: Config) -> list[Link]:
    return read_log(
        **{
            name: channel[name]
            for name in ("path", "columns", "layout", "counter", "link", "counter_bits", "where")
        }
    )


def generators(config: Config) -> list[np.random.Generator]:
    return np.random.default_rng(whole("scenario_seed", config["scenario_seed"], 0)).spawn(2)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _draw_system(system: Config, rng: np.random.Generator) -> list[dict[str, Any]]:
    dimensions = [whole("system.dimension", size) for size in _listed(system["dimension"] or 0)]
    outputs, sensors = whole("system.outputs", system["outputs"]), whole("system.sensors", system["sensors"])
    return [draw_matrices(rng, dimensions[sensor % len(dimensions)], outputs) for sensor in range(sensors)]


def _drawn_processes(matrices: list[dict[str, Any]]) -> list[Process]:
    with blame("a drawn process is numerically unobservable; raise system.outputs or change scenario_seed"):
        return [Process(**one) for one in matrices]


def _labelled(
    processes: list[Process], field: str, values: Any, convert: Callable[[Any], Any]
) -> list[Process]:
    if values is None:
        return processes
    with blame(f"system.{field}s"):
        if len(values := _listed(values)) != len(processes):
            raise InputError(f"there are {len(values)} entries for {len(processes)} processes")
        return [dataclasses.replace(one, **{field: convert(value)}) for one, value in zip(processes, values)]


def _per_channel(channel: Config, ranks: dict[str, int], rng: np.random.Generator) -> list[np.ndarray]:
    """Each named setting with a first axis of channels. `ranks` has the axes of one channel's value."""
    given = {
        name: probabilities(f"channel.{name}", channel[name]) for name in ranks if channel[name] is not None
    }
    counts = {name: len(channel[name]) for name in given if np.ndim(channel[name]) > ranks[name]}
    if channel["count"] is not None:
        counts["count"] = whole("channel.count", channel["count"])
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in channel.{name}" for name, count in counts.items())
        raise InputError(f"the settings disagree on the number of channels: {found}")
    count = next(iter(counts.values()), DEFAULT_CHANNELS)
    values = {name: given[name] if name in given else rng.random(count) for name in ranks}
    return [
        value if name in counts or name not in given else np.stack(count * [np.asarray(channel[name], float)])
        for name, value in values.items()
    ]


def _fading(channel: Config, sensors: int, rng: np.random.Generator) -> Fading:
    loss = probabilities("channel.loss", channel["loss"])
    pairs, levels = (sensors, whole("channel.count", channel["count"])), len(loss)
    persistence = number("channel.persistence", channel["persistence"], 0, 1)

    def for_all_pairs(name: str, shape: tuple[int, ...]) -> np.ndarray:
        if (value := distributions(f"channel.{name}", channel[name])).shape not in (shape, pairs + shape):
            raise InputError(f"channel.{name} must have shape {shape} or {pairs + shape}, not {value.shape}")
        return np.broadcast_to(value, pairs + shape)

    if channel["transition"] is not None:
        if channel["distribution"] is not None or persistence:
            raise InputError("give channel.transition, or channel.distribution and persistence, not both")
        return Fading(for_all_pairs("transition", (levels, levels)), loss)
    drawn = channel["distribution"] is None
    fresh = (rng.dirichlet(np.ones(levels), pairs) if drawn else for_all_pairs("distribution", (levels,)))[
        :, :, None
    ]
    return Fading(persistence * np.eye(levels) + (1 - persistence) * fresh if persistence else fresh, loss)
