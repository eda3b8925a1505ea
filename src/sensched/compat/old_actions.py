"""The listed actions as functions. `Radio` has the same as methods."""

import numpy as np

from sensched.problem.radio import Radio


def count_actions(sensors: int, channels: int, radio: Radio | None = None) -> int:
    return (radio or Radio()).count_actions(sensors, channels)


def list_actions(sensors: int, channels: int, radio: Radio | None = None) -> np.ndarray:
    return (radio or Radio()).list_actions(sensors, channels)
