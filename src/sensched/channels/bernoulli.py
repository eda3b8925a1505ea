"""`channel=bernoulli`: channels without memory."""

import numpy as np

from sensched.channels.gilbert_elliott import GilbertElliott
from sensched.channels.settings import Settings, per_channel
from sensched.model.channels import Channels


def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return GilbertElliott.bernoulli(*per_channel(settings, {"success": 0}, rng))
