"""Reads the settings that several channel models share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensched.checks import InputError, probabilities, whole
from sensched.model.scenario import check_size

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
