"""The paper's listed actions and its state vector."""

import itertools
import math

import numpy as np

from sensched.checks import InputError
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation

MAX_LISTED_ACTIONS = 100_000


def list_actions(sensors: int, channels: int) -> np.ndarray:
    """All N!/(N-M)! assignments in lexicographic order; row a holds each channel's sensor."""
    if (count := math.perm(sensors, channels)) > MAX_LISTED_ACTIONS:
        size = f"{count:,}" if count < 10**9 else f"about 10^{math.log10(count):.0f}"
        raise InputError(
            f"the action space is too large: {sensors} sensors on {channels} channels have {size} "
            f"actions, and at most {MAX_LISTED_ACTIONS:,} can be listed"
        )
    return np.array(list(itertools.permutations(range(sensors), channels)))


def state_size(knowledge: Knowledge, augmented: bool) -> int:
    sensors, channels = knowledge.sensors, knowledge.channels
    return (1 + augmented) * sensors + channels + bool(knowledge.levels) * sensors * channels


def state_vector(observation: Observation, next_costs: np.ndarray | None = None) -> np.ndarray:
    """Rows of holding times, then tr h(P) if augmented, then outcomes, then any quality levels."""
    holding_times, acks, quality = observation
    parts = [holding_times, next_costs, acks, quality]
    return np.concatenate([part.reshape(len(acks), -1) for part in parts if part is not None], axis=1)


def best_assignment(scores: np.ndarray) -> np.ndarray:
    """The actions (R, M) with the highest total of `scores` (R, N, M)."""
    # SciPy's optimisers take longer to import than the rest of the library.
    from scipy.optimize import linear_sum_assignment

    return np.array([linear_sum_assignment(rollout.T, maximize=True)[1] for rollout in scores])
