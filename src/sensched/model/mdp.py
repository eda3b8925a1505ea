"""The paper's listed actions and its state vector."""

import itertools
import math

import numpy as np

from sensched.checks import InputError
from sensched.model.observation import Observation
from sensched.model.radio import IDLE, Radio
from sensched.model.scenario import Knowledge
from sensched.model.simulator import first_observation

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


def state_size(knowledge: Knowledge, augmented: bool) -> int:
    first = first_observation(knowledge)
    return state_vector(first, first.holding_times if augmented else None).shape[1]


def state_vector(observation: Observation, next_costs: np.ndarray | None = None) -> np.ndarray:
    """Rows of holding times, tr h(P) if augmented, and outcomes; then any levels, credit and covariances."""
    holding_times, acks, quality = observation
    parts = [holding_times, next_costs, acks, quality, observation.credit]
    if (covariances := observation.covariances) is not None:
        parts.append(covariances[(..., *np.triu_indices(covariances.shape[-1]))])
    return np.concatenate([part.reshape(len(acks), -1) for part in parts if part is not None], axis=1)


def best_assignment(scores: np.ndarray, idles: bool = False) -> np.ndarray:
    """The actions (R, M) with the highest total of `scores` (R, N, M), each sensor on one channel at most.

    With `idles`, a channel stays unused unless it adds to the total.
    """
    # SciPy's optimisers take longer to import than the rest of the library.
    from scipy.optimize import linear_sum_assignment

    action = np.full(scores.shape[::2], IDLE)
    for row, rollout in zip(action, (scores.clip(0) if idles else scores).swapaxes(1, 2)):
        channels, sensors = linear_sum_assignment(rollout, maximize=True)
        row[channels] = np.where(rollout[channels, sensors] > 0, sensors, IDLE) if idles else sensors
    return action
