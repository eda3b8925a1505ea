"""Builds the channel model that the config group `channel` describes.

Each kind has one function in `BUILDERS`. It takes the number of sensors, a generator for what it draws, and
by name the settings of conf/channel/KIND.yaml. It ignores any others, of which the command has warned.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sensched import limits
from sensched.checks import (
    InputError,
    blame,
    call,
    choice,
    distributions,
    flag,
    number,
    probabilities,
    some,
)
from sensched.heavy_imports import heavy_import
from sensched.problem.channels.fading import Fading
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.markov import HiddenMarkov
from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.trace import Trace
from sensched.problem.scenario import check_size
from sensched.readers.documents.variables import Variables
from sensched.readers.link_matrices import links_in, read_link_matrices
from sensched.readers.logs.interface import Link
from sensched.readers.logs.log_file import LOG_SETTINGS, common_slots, read_log
from sensched.readers.surveys.k7 import read_survey
from sensched.storage.channel_entries import read_channels
from sensched.storage.scenario_file import frozen_path
from sensched.targets import TARGET, imported, instantiate, is_named
from sensched.tasks.building.systems import agreed_count

Settings = Mapping[str, Any]
"""One entry of the config group `channel`."""
DEFAULT_CHANNELS = 3
# A drawn link's success chance is its sensor's quality times a share that differs between channels.
SENSOR_QUALITY = (0.6, 1.0)
CHANNEL_SHARE = (0.6, 1.0)
# Of a bursty link's outcomes in two slots in a row.
CORRELATION = (0.0, 0.8)


def build_channels(channel: Settings, sensors: int, rng: Generator) -> Channels:
    """The model that an entry of the config group `channel` describes, for so many `sensors`."""
    kind = "own" if is_named(channel) else channel.get("kind")
    builder = BUILDERS[choice("channel.kind", kind, list(BUILDERS))]
    return call("channel", builder, sensors, rng, **channel)


def read_links(channel: Settings) -> list[Link]:
    """The links in the packet log that the settings of `channel=trace` name."""
    return read_log(channel["path"], **{name: channel[name] for name in LOG_SETTINGS if name in channel})


def bernoulli_channels(
    sensors: int, rng: Generator, /, *, count: Any = None, success: Any = None, **_: Any
) -> Channels:
    [success] = for_each_channel([Chances("success", success)], count, rng)
    return GilbertElliott.bernoulli(success)


def gilbert_elliott_channels(
    sensors: int, rng: Generator, /, *, count: Any = None, p: Any = None, q: Any = None, **_: Any
) -> Channels:
    p, q = for_each_channel([Chances("p", p), Chances("q", q)], count, rng)
    return GilbertElliott(p, q)


def markov_channels(
    sensors: int, rng: Generator, /, *, transition: Any, loss: Any, count: Any = None, **_: Any
) -> Channels:
    distributions("channel.transition", transition)
    settings = [Chances("transition", transition, axes=2), Chances("loss", loss, axes=1)]
    transition, loss = for_each_channel(settings, count, rng)
    with blame("channel.transition and channel.loss"):
        return HiddenMarkov(transition, loss)


def fading_channels(
    sensors: int,
    rng: Generator,
    /,
    *,
    count: Any,
    loss: Any,
    persistence: Any,
    distribution: Any = None,
    transition: Any = None,
    **_: Any,
) -> Channels:
    loss = probabilities("channel.loss", loss)
    levels = len(loss)
    pairs = (sensors, limits.size("channel.count", count))
    check_size(*pairs, per_pair=True)
    persistence = number("channel.persistence", persistence, 0, 1)
    if transition is not None:
        if distribution is not None or persistence:
            raise InputError("give channel.transition, or channel.distribution and persistence, not both")
        return Fading(_for_each_pair("channel.transition", transition, pairs, (levels, levels)), loss)
    if distribution is None:
        laws = rng.dirichlet(np.ones(levels), pairs)
    else:
        laws = _for_each_pair("channel.distribution", distribution, pairs, (levels,))
    # One row stands for all levels, if the next level does not depend on this one.
    transition = laws[:, :, None]
    if persistence:
        transition = persistence * np.eye(levels) + (1 - persistence) * transition
    return Fading(transition, loss)


def link_channels(
    sensors: int,
    rng: Generator,
    /,
    *,
    success: Any = None,
    p: Any = None,
    q: Any = None,
    path: Any = None,
    count: Any = None,
    bursty: Any = False,
    **_: Any,
) -> Channels:
    chances = _without_nulls({"success": success, "p": p, "q": q})
    if count is not None:
        count = limits.size("channel.count", count)
        check_size(sensors, count, per_pair=True)
    if flag("channel.bursty", bursty) and (chances or path is not None):
        raise InputError(
            "channel.bursty is for drawn links; give your own bursty links as channel.p and channel.q"
        )
    if chances and path is not None:
        raise InputError(f"give channel.path or channel.{next(iter(chances))}, not both")
    shape = (sensors, count or DEFAULT_CHANNELS)
    if path is not None:
        links = read_link_matrices(path)
    elif chances:
        links = _given_links(chances, shape)
    else:
        links = _drawn_links(shape, bursty, rng)
    _check_links_fit(links, sensors, count)
    return links


def file_channels(sensors: int, rng: Generator, /, *, path: Any, **_: Any) -> Channels:
    return read_channels(path)


def frozen_channels(sensors: int, rng: Generator, /, *, name: Any, **_: Any) -> Channels:
    return read_channels(frozen_path(name))


def survey_channels(
    processes: int,
    rng: Generator,
    /,
    *,
    path: Any,
    gateway: Any,
    slots_per_round: Any,
    train_fraction: Any,
    columns: Any = None,
    sensors: Any = None,
    missing: Any = None,
    **_: Any,
) -> Channels:
    """The setting `sensors` picks the nodes that send."""
    survey = read_survey(
        path,
        gateway,
        columns,
        sensors,
        missing,
        slots_per_round=slots_per_round,
        train_fraction=train_fraction,
    )
    if survey.sensors != processes:
        raise InputError(
            f"{path}: there are {processes} processes, but {survey.sensors} sensors: the nodes "
            f"{some(survey.nodes, 100)}. Give as many processes, as with system.sensors={survey.sensors}, "
            "or pick nodes with channel.sensors"
        )
    return survey


def trace_channels(
    sensors: int, rng: Generator, /, *, path: Any, train_fraction: Any, train_on: Any, **log_settings: Any
) -> Channels:
    links = read_links({"path": path, **log_settings})
    names = tuple(link.name for link in links)
    with blame(path):
        return Trace(common_slots(links), names, train_fraction, train_on)


def own_channels(sensors: int, rng: Generator, /, *, kind: Any = None, **settings: Any) -> Channels:
    """The model gets the settings that are not null, and `sensors` and `rng` if it takes them."""
    # The user's module may be the first to import torch.
    with heavy_import():
        imported("channel", settings.get(TARGET))
    return instantiate("channel", _without_nulls(settings), offered={"sensors": sensors, "rng": rng})


BUILDERS: dict[str, Callable[..., Channels]] = {
    "bernoulli": bernoulli_channels,
    "fading": fading_channels,
    "file": file_channels,
    "frozen": frozen_channels,
    "gilbert_elliott": gilbert_elliott_channels,
    "links": link_channels,
    "markov": markov_channels,
    "own": own_channels,
    "survey": survey_channels,
    "trace": trace_channels,
}


class Chances(NamedTuple):
    """A setting with one value for all channels, or a list with one for each, or None to draw them."""

    name: str
    value: Any
    axes: int = 0
    """Of one channel's value: 0 for a number, 2 for a matrix."""

    @property
    def is_listed(self) -> bool:
        return np.ndim(self.value) > self.axes

    def spread(self, count: int, rng: Generator) -> np.ndarray:
        """The value of each of `count` channels, along the first axis."""
        if self.value is None:
            return rng.random(count)
        if self.is_listed:
            return probabilities(f"channel.{self.name}", self.value)
        return np.stack(count * [np.asarray(self.value, float)])


def for_each_channel(settings: Sequence[Chances], count: Any, rng: Generator) -> list[np.ndarray]:
    """Each setting with a first axis of channels. `count` is the setting of that name."""
    for setting in settings:
        if setting.value is not None:
            probabilities(f"channel.{setting.name}", setting.value)
    counts = {f"channel.{setting.name}": len(setting.value) for setting in settings if setting.is_listed}
    if count is not None:
        counts["channel.count"] = limits.size("channel.count", count)
    channels = agreed_count("channels", counts, DEFAULT_CHANNELS)
    check_size(1, channels)
    return [setting.spread(channels, rng) for setting in settings]


def _for_each_pair(name: str, value: Any, pairs: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
    """Distributions of the given `shape`, for each pair of sensor and channel."""
    laws = distributions(name, value)
    if laws.shape not in (shape, pairs + shape):
        raise InputError(f"{name} must have shape {shape} or {pairs + shape}, not {laws.shape}")
    return np.broadcast_to(laws, pairs + shape)


def _given_links(chances: dict[str, Any], shape: tuple[int, int]) -> Links:
    """A single number holds for every link."""
    matrices = {
        name: np.full(shape, value) if np.isscalar(value) else value for name, value in chances.items()
    }
    with blame(" and ".join(f"channel.{name}" for name in chances)):
        return links_in(Variables(matrices))


def _drawn_links(shape: tuple[int, int], bursty: bool, rng: Generator) -> Links:
    sensors, count = shape
    check_size(sensors, count, per_pair=True)
    success = rng.uniform(*SENSOR_QUALITY, (sensors, 1)) * rng.uniform(*CHANNEL_SHARE, shape)
    correlation = rng.uniform(*CORRELATION, shape) if bursty else 0
    return Links((1 - correlation) * (1 - success), (1 - correlation) * success)


def _check_links_fit(links: Links, sensors: int, count: int | None) -> None:
    if count not in (None, links.count):
        raise InputError(f"channel.count is {count}, but the links have {links.count} channels")
    if links.sensors != sensors:
        raise InputError(
            f"channel=links needs a row for each of the {sensors} sensors, but has {links.sensors}"
        )


def _without_nulls(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}
