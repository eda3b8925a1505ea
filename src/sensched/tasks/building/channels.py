"""Builds the channel model that the config group `channel` describes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice, distributions, flag, number, probabilities, some, whole
from sensched.problem.channels.fading import Fading
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.markov import HiddenMarkov
from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.trace import Trace
from sensched.problem.scenario import check_size
from sensched.readers.documents.variables import Variables
from sensched.readers.k7 import read_survey
from sensched.readers.link_matrices import links_in, read_link_matrices
from sensched.readers.logs.log_file import LOG_SETTINGS, common_slots, read_log
from sensched.readers.logs.results import Link
from sensched.storage.channel_entries import read_channels
from sensched.storage.shipped import frozen_path
from sensched.targets import instantiate, is_named

Settings = Mapping[str, Any]
"""One entry of the config group `channel`."""
DEFAULT_CHANNELS = 3


def per_channel(channel: Settings, ranks: dict[str, int], rng: np.random.Generator) -> list[np.ndarray]:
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
    check_size(1, count)
    values = {name: given[name] if name in given else rng.random(count) for name in ranks}
    return [
        value if name in counts or name not in given else np.stack(count * [np.asarray(channel[name], float)])
        for name, value in values.items()
    ]


def build_bernoulli(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return GilbertElliott.bernoulli(*per_channel(settings, {"success": 0}, rng))


def build_fading(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    loss = probabilities("channel.loss", settings["loss"])
    pairs, levels = (sensors, whole("channel.count", settings["count"])), len(loss)
    check_size(*pairs, per_pair=True)
    persistence = number("channel.persistence", settings["persistence"], 0, 1)

    def for_all_pairs(name: str, shape: tuple[int, ...]) -> np.ndarray:
        if (value := distributions(f"channel.{name}", settings[name])).shape not in (shape, pairs + shape):
            raise InputError(f"channel.{name} must have shape {shape} or {pairs + shape}, not {value.shape}")
        return np.broadcast_to(value, pairs + shape)

    if settings["transition"] is not None:
        if settings["distribution"] is not None or persistence:
            raise InputError("give channel.transition, or channel.distribution and persistence, not both")
        return Fading(for_all_pairs("transition", (levels, levels)), loss)
    drawn = settings["distribution"] is None
    laws = rng.dirichlet(np.ones(levels), pairs) if drawn else for_all_pairs("distribution", (levels,))
    fresh = laws[:, :, None]
    return Fading(persistence * np.eye(levels) + (1 - persistence) * fresh if persistence else fresh, loss)


def build_file(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return read_channels(settings["path"])


def build_frozen(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return read_channels(frozen_path(settings["name"]))


def build_gilbert_elliott(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    p, q = per_channel(settings, {"p": 0, "q": 0}, rng)
    return GilbertElliott(p, q)


# A drawn link is as good as its sensor's place, less a share that differs from channel to channel.
SENSOR_QUALITY, CHANNEL_SHARE, CORRELATION = (0.6, 1.0), (0.6, 1.0), (0.0, 0.8)


def build_links(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    given = {name: settings[name] for name in ("success", "p", "q") if settings[name] is not None}
    count = None if settings["count"] is None else whole("channel.count", settings["count"])
    if flag("channel.bursty", settings["bursty"]) and (given or settings["path"] is not None):
        raise InputError(
            "channel.bursty is for drawn links; give your own bursty links as channel.p and channel.q"
        )
    if settings["path"] is not None:
        if given:
            raise InputError(f"give channel.path or channel.{next(iter(given))}, not both")
        links = read_link_matrices(settings["path"])
    elif given:
        shape = (sensors, count or DEFAULT_CHANNELS)
        filled = {
            name: np.full(shape, value) if np.isscalar(value) else value for name, value in given.items()
        }
        with blame(" and ".join(f"channel.{name}" for name in given)):
            links = links_in(Variables(filled))
    else:
        links = _drawn(sensors, count or DEFAULT_CHANNELS, settings["bursty"], rng)
    if count not in (None, links.count):
        raise InputError(f"channel.count is {count}, but the links have {links.count} channels")
    if links.sensors != sensors:
        raise InputError(
            f"channel=links needs a row for each of the {sensors} sensors, but has {links.sensors}"
        )
    return links


def _drawn(sensors: int, count: int, bursty: bool, rng: np.random.Generator) -> Links:
    check_size(sensors, count, per_pair=True)
    success = rng.uniform(*SENSOR_QUALITY, (sensors, 1)) * rng.uniform(*CHANNEL_SHARE, (sensors, count))
    change = 1 - rng.uniform(*CORRELATION, success.shape) if bursty else 1
    return Links(change * (1 - success), change * success)


def build_markov(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    distributions("channel.transition", settings["transition"])
    transition, loss = per_channel(settings, {"transition": 2, "loss": 1}, rng)
    with blame("channel.transition and channel.loss"):
        return HiddenMarkov(transition, loss)


def build_own(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    """The model gets the settings that are not null, and `sensors` and `rng` if it takes them."""
    given = {name: value for name, value in settings.items() if name != "kind" and value is not None}
    return instantiate("channel", given, offered={"sensors": sensors, "rng": rng})


def build_survey(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    names = ("path", "gateway", "columns", "sensors", "slots_per_round", "train_fraction")
    survey = read_survey(**{name: settings[name] for name in names})
    if survey.sensors != sensors:
        raise InputError(
            f"{settings['path']}: there are {sensors} processes, but {survey.sensors} sensors: the nodes "
            f"{some(survey.nodes, 100)}. Give as many processes, as with system.sensors={survey.sensors}, "
            "or pick nodes with channel.sensors"
        )
    return survey


def read_links(channel: Settings) -> list[Link]:
    return read_log(channel["path"], **{name: channel[name] for name in LOG_SETTINGS if name in channel})


def build_trace(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    links = read_links(settings)
    with blame(settings["path"]):
        names = tuple(link.name for link in links)
        return Trace(common_slots(links), names, settings["train_fraction"], settings["train_on"])


BUILDERS = {
    "bernoulli": build_bernoulli,
    "fading": build_fading,
    "file": build_file,
    "frozen": build_frozen,
    "gilbert_elliott": build_gilbert_elliott,
    "links": build_links,
    "markov": build_markov,
    "own": build_own,
    "survey": build_survey,
    "trace": build_trace,
}


def build_channels(channel: Mapping[str, Any], sensors: int, rng: np.random.Generator) -> Channels:
    """The model that an entry of the config group `channel` describes."""
    kind = "own" if is_named(channel) else channel.get("kind")
    return BUILDERS[choice("channel.kind", kind, list(BUILDERS))](channel, sensors, rng)
