"""The listed actions as functions. `Radio` has the same as methods."""

import numpy as np

from sensched.problem.radio import MAX_LISTED_ACTIONS, Radio

__all__ = ["MAX_LISTED_ACTIONS", "count_actions", "list_actions"]


def count_actions(sensors: int, channels: int, radio: Radio | None = None) -> int:
    return (radio or Radio()).count_actions(sensors, channels)


def list_actions(sensors: int, channels: int, radio: Radio | None = None) -> np.ndarray:
    return (radio or Radio()).list_actions(sensors, channels)
