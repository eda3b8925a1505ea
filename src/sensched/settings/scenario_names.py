"""Says in a few words which scenario the settings of a run describe."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from sensched.checks import counted, listed, some
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import Section
from sensched.targets import TARGET, is_named, last_word

# These settings of `system` make another problem of the same plants.
ALTERING = ("cost", "sends", "split", "weights", "sample_time", "model")
CHANNEL_KINDS = {"gilbert_elliott": "Gilbert-Elliott", "bernoulli": "Bernoulli", "markov": "hidden Markov"}
# The settings that give each kind of channel its chances. Without them, those are drawn.
CHANCES = {
    "gilbert_elliott": ("p", "q"),
    "bernoulli": ("success",),
    "links": ("success", "p", "q", "path"),
    "fading": ("distribution", "transition"),
}
LONGEST_VALUE = 24
MOST_NAMES = 3


def named_by(config: Mapping[str, Any], scenario: Scenario) -> Scenario:
    """The `scenario` that was built from `config`, under the name that follows from that."""
    return scenario.named(scenario_name(config, scenario.knowledge.sensors, scenario.channels.count))


def scenario_name(config: Mapping[str, Any], sensors: int, channels: int) -> str:
    """Such as "set_04", or "the processes of set_04 on 3 fading channels, scenario_seed=0"."""
    system = config["system"]
    channel = config["channel"]
    if system["kind"] == channel.get("kind") == "python":
        return system.get("name") or f"{counted(sensors, 'sensor')} on {counted(channels, 'channel')}"
    source = _whole_scenario(system)
    if source is not None and source == _whole_scenario(channel):
        words = [source]
    else:
        words = [f"{_processes(system, sensors)} on {_channels(channel, channels)}"]
    words += _seeds(config)
    words += _stated("system", {name: system.get(name) for name in ALTERING if system.get(name) != "joint"})
    if system["kind"] != "python":
        words += _stated("radio", config.get("radio") or {})
    if extension := dict(config.get("extension") or {}):
        words += [f"with {last_word(extension.pop(TARGET))}", *_stated("extension", extension)]
    return ", ".join(words)


def _seeds(config: Mapping[str, Any]) -> list[str]:
    """Of whatever was drawn. A run that is scored on other channels keeps the processes of its training."""
    seed = config.get("scenario_seed", 0)
    seeds = {}
    if config["system"]["kind"] == "paper":
        seeds["processes"] = (config.get("trained_on") or {}).get("scenario_seed", seed)
    if _draws_channels(config["channel"]):
        seeds["channels"] = seed
    if len(set(seeds.values())) > 1:
        return [f"scenario_seed={number} for the {what}" for what, number in seeds.items()]
    return [f"scenario_seed={number}" for number in set(seeds.values())]


def _whole_scenario(section: Section) -> str | None:
    """The shipped scenario or the file that a `system` or a `channel` is taken from."""
    if section.get("kind") == "frozen":
        return str(section["name"])
    return str(section["path"]) if section.get("kind") == "file" else None


def _processes(system: Section, sensors: int) -> str:
    kind = system["kind"]
    if kind == "paper":
        return counted(system["sensors"], "drawn process")
    if kind == "plants":
        return some([str(name) for name in listed(system["names"])], MOST_NAMES)
    if system.get("path") is not None:
        return _files(system["path"])
    if system.get("name") is not None:
        return f"the processes of {system['name']}"
    return counted(sensors, "sensor") + (" with costs of age" if kind == "age" else "")


def _channels(channel: Section, count: int) -> str:
    kind = channel.get("kind")
    if is_named(channel):
        return f"{counted(count, 'channel')} of {channel[TARGET]}"
    if kind == "frozen":
        return f"the channels of {channel['name']}"
    if channel.get("path") is not None:
        return f"{counted(count, 'channel')} of {_files(channel['path'])}"
    if kind == "links":
        return f"{counted(count, 'channel')} with a link for each sensor"
    return counted(count, f"{CHANNEL_KINDS.get(str(kind), kind)} channel")


def _draws_channels(channel: Section) -> bool:
    """Whether the settings leave chances open."""
    kind = channel.get("kind")
    is_open = [channel.get(name) is None for name in CHANCES.get(str(kind), ())]
    # Of the two chances of a Gilbert-Elliott channel, each is drawn by itself.
    return any(is_open) if kind == "gilbert_elliott" else bool(is_open) and all(is_open)


def _files(paths: Any) -> str:
    return some([PurePath(str(path)).name for path in listed(paths)], MOST_NAMES)


def _stated(group: str, settings: Section) -> list[str]:
    words = []
    for name, value in settings.items():
        if value is not None:
            text = str(value).lower() if isinstance(value, bool) else str(value).replace(" ", "")
            words.append(f"{group}.{name}={text if len(text) <= LONGEST_VALUE else '[...]'}")
    return words
