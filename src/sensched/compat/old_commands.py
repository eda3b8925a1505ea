"""Builders of channels that take all their settings as one mapping."""

from collections.abc import Callable

import numpy as np

from sensched.problem.channels.protocol import Channels
from sensched.tasks.building.channels import BUILDERS, Chances, Settings, for_each_channel


def per_channel(channel: Settings, ranks: dict[str, int], rng: np.random.Generator) -> list[np.ndarray]:
    """Each named setting with a first axis of channels. `ranks` has the axes of one channel's value."""
    settings = [Chances(name, channel[name], rank) for name, rank in ranks.items()]
    return for_each_channel(settings, channel["count"], rng)


def _builder(kind: str) -> Callable[[Settings, int, np.random.Generator], Channels]:
    def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
        return BUILDERS[kind](sensors, rng, **settings)

    return build


build_bernoulli = _builder("bernoulli")
build_fading = _builder("fading")
build_file = _builder("file")
build_frozen = _builder("frozen")
build_gilbert_elliott = _builder("gilbert_elliott")
build_links = _builder("links")
build_markov = _builder("markov")
build_own = _builder("own")
build_survey = _builder("survey")
build_trace = _builder("trace")
