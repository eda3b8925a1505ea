"""The paper's listed actions and its state vector."""

import itertools
import math

import numpy as np

from sensched.checks import InputError
from sensched.problem.radio import IDLE, Radio

MAX_LISTED_ACTIONS = 100_000


def count_actions(sensors: int, channels: int, radio: Radio | None = None) -> int:
    radio = radio or Radio()
    if radio.repeat:
        return (sensors + radio.idles) ** channels
    busy = range(channels + 1) if radio.idles else [channels]
    return sum(math.comb(channels, count) * math.perm(sensors, count) for count in busy)


def list_actions(sensors: int, channels: int, radio: Radio | None = None) -> np.ndarray:
    """All actions in lexicographic order; row a holds each channel's sensor, or IDLE.

    With the paper's radio they are the N!/(N-M)! assignments.
    """
    radio = radio or Radio()
    if (count := count_actions(sensors, channels, radio)) > MAX_LISTED_ACTIONS:
        size = f"{count:,}" if count < 10**9 else f"about 10^{math.log10(count):.0f}"
        raise InputError(
            f"the action space is too large: {sensors} sensors on {channels} channels have {size} "
            f"actions, and at most {MAX_LISTED_ACTIONS:,} can be listed"
        )
    actions: list[tuple[int, ...]] = [()]
    for _ in range(channels):
        pairs = itertools.product(actions, range(IDLE if radio.idles else 0, sensors))
        actions = [(*head, one) for head, one in pairs if radio.repeat or one == IDLE or one not in head]
    return np.array(actions)
