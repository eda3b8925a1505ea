"""Builds the concrete scenario that the settings `system`, `channel`, `radio` and `extension` describe."""

import logging
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from sensched.analysis.stability import meets_paper_condition
from sensched.checks import InputError, call, some, tell
from sensched.problem.channels.protocol import Channels
from sensched.problem.radio import Radio
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import Source, count_sensors
from sensched.settings.defaults import preset
from sensched.settings.scenario_names import named_by
from sensched.storage.extension_entries import extension_section
from sensched.storage.scenario_file import frozen_path, read_extension_entry, read_radio
from sensched.storage.versions import to_json
from sensched.targets import TARGET, imported, is_named, last_word
from sensched.tasks.building.channels import DEFAULT_CHANNELS, Settings, build_channels
from sensched.tasks.building.systems import Matrices, PaperSystem, build_system, seeded_generators

log = logging.getLogger(__name__)

Config = Mapping[str, Any]
MAX_DRAWS = 200


def build_scenario(config: Config) -> Scenario:
    """The scenario of a config with `system`, `channel`, `scenario_seed`, and perhaps more.

    Whatever is drawn is drawn again, a limited number of times, until the paper's condition holds.
    """
    if config["system"]["kind"] == "paper":
        processes, channels = _draw_processes_and_channels(config)
    else:
        processes, channels = _draw_channels_alone(config)
    scenario = Scenario(processes, channels, build_radio(config), build_extension(config))
    _check_keeps_extension(scenario, config["channel"])
    _explain_hopping(scenario)
    return named_by(config, scenario)


def build_processes(config: Config) -> list[Source]:
    """The processes alone, without regard to the channels."""
    return build_system(config["system"], config.get("scenario_seed", 0))


def build_radio(config: Config) -> Radio:
    """What the settings leave open is taken from the scenario file that the channels come from."""
    rules = _stored_radio(config["channel"]).entry()
    given = config.get("radio") or {}
    rules |= {field.name: given[field.name] for field in fields(Radio) if given.get(field.name) is not None}
    return Radio(**rules)


def build_extension(config: Config) -> Any:
    """The class that the group `extension` names, with its settings. None if it names none."""
    settings = dict(config.get("extension") or {})
    target = settings.pop(TARGET, None)
    if target is None and settings:
        raise InputError(f"extension.{next(iter(settings))} needs an extension, as in extension=battery")
    return None if target is None else partial(imported("extension", target), **settings)


def generators(config: Config) -> list[np.random.Generator]:
    """One generator for the processes that are drawn, and one for the channels."""
    return seeded_generators(config["scenario_seed"])


def _draw_processes_and_channels(config: Config) -> tuple[list[Source], Channels]:
    system_rng, channel_rng = generators(config)
    system = call("system", PaperSystem.from_settings, **config["system"])
    channel_draws = _channel_draws(config["channel"], system.all_sensors, channel_rng)
    plants = system.draw(system_rng)
    channels = next(channel_draws)
    for _ in range(MAX_DRAWS - 1):
        if _is_acceptable(_largest_radius(plants), channels):
            break
        plants = system.draw(system_rng)
        channels = next(channel_draws, channels)
    return system.processes(plants, config["scenario_seed"]), channels


def _draw_channels_alone(config: Config) -> tuple[list[Source], Channels]:
    _, rng = generators(config)
    processes = build_processes(config)
    radius = max(process.spectral_radius for process in processes)
    sensors = sum(count_sensors(process) for process in processes)
    channel = config["channel"]
    # Someone with only a file of readings may not know that channels are part of the problem.
    left_open = config["system"]["kind"] == "recording" and channel == preset("channel")
    if left_open:
        channel = channel | {"count": min(DEFAULT_CHANNELS, sensors - 1)}
    for channels in _channel_draws(channel, sensors, rng):
        if _is_acceptable(radius, channels):
            break
    if left_open:
        _tell_of_drawn(channels)
    return processes, channels


def _tell_of_drawn(channels: Any) -> None:
    shares = ", ".join(f"{share:.0%}" for share in channels.delivery)
    tell(
        f"No channels were given, so they were drawn. They deliver {shares} of their packets. "
        "State yours as in channel=bernoulli channel.count=4 channel.success=0.8"
    )


def _channel_draws(channel: Settings, sensors: int, rng: np.random.Generator) -> Iterator[Channels]:
    """The channels, and then further draws of them if those could help."""
    for _ in range(MAX_DRAWS):
        before = rng.bit_generator.state
        yield build_channels(channel, sensors, rng)
        nothing_drawn = rng.bit_generator.state == before
        # Drawing only p again cannot meet a condition on q.
        # A user's model is built once, so that a resumed run can build the same one.
        if nothing_drawn or channel.get("q") is not None or is_named(channel):
            return


def _is_acceptable(radius: float, channels: Channels) -> bool:
    """Only channels with one fixed law can be tested. Any others, such as a survey, pass."""
    # A user's model need not inherit the protocol's defaults.
    laws = channels.laws() if hasattr(channels, "laws") else ()
    if len(laws) != 1 or laws[0].round_slots is not None:
        return True
    return meets_paper_condition(radius, laws[0])


def _largest_radius(plants: list[Matrices]) -> float:
    """A drawn A is symmetric."""
    return max(float(np.abs(np.linalg.eigvalsh(plant["A"])).max()) for plant in plants)


def _stored_radio(channel: Settings) -> Radio:
    kind = channel.get("kind")
    if kind == "frozen":
        return read_radio(frozen_path(channel["name"]))
    if kind == "file":
        return read_radio(str(channel["path"]))
    return Radio()


def _check_keeps_extension(scenario: Scenario, channel: Settings) -> None:
    """Like the radio, an extension belongs to the file that the channels come from. It is named again."""
    entry = read_extension_entry(str(channel["path"])) if channel.get("kind") == "file" else None
    if entry is None:
        return
    stated = {TARGET: entry["class"], **entry["settings"]}
    if _by_last_word(extension_section(scenario)) != _by_last_word(stated):
        typed = [
            f"extension.{name}={to_json(value, None).replace(' ', '')}" for name, value in stated.items()
        ]
        raise InputError(f"{channel['path']} has an extension, so name it again: add {shlex.join(typed)}")


def _by_last_word(extension: Settings) -> Settings:
    """A script's own classes are all in `__main__`."""
    return {**extension, TARGET: last_word(extension.get(TARGET, ""))}


def _explain_hopping(scenario: Scenario) -> None:
    """Say how the sequence was understood, and warn if the commands do not hop."""
    hops = scenario.knowledge.hops
    if hops is None:
        return
    names = [hops.names[hop] for hop in hops.sequence]
    if names != [str(entry) for entry in scenario.radio.hopping or ()]:
        tell(f"radio.hopping is read by position from 0, and so names the channels {some(names, 16)}")
    if scenario.radio.timeslots is None:
        tell(f"radio.timeslots is not given, and is taken as {hops.timeslots}, the number of channels")
    command_hops = hops.phases[:, None] + np.arange(hops.command_timeslots)
    commanded = np.unique(np.take(hops.sequence, command_hops % len(hops.sequence)))
    if 0 < len(commanded) < len(hops.visited):
        log.warning(
            "the commands never leave channel %s, so a fade there silences a sensor on all channels. They "
            "visit every channel if radio.timeslots and the length of radio.hopping are coprime",
            " and ".join(hops.names[channel] for channel in commanded),
        )
