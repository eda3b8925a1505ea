"""`channel=frozen`: the channels of a scenario that ships with the package."""

import numpy as np

from sensched.channels.file import read_channels
from sensched.channels.settings import Settings
from sensched.files.shipped import frozen_path
from sensched.model.channels import Channels


def build(settings: Settings, sensors: int, rng: np.random.Generator) -> Channels:
    return read_channels(frozen_path(settings["name"]))
