"""Fits the two-state law to outcomes, measured or simulated."""

import numpy as np

from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.two_state import TwoState

SAMPLED_SLOTS = 200
SAMPLED_ROLLOUTS = 64


def transition_counts(outcomes: np.ndarray) -> np.ndarray:
    """counts[a, b] is how often outcome b followed outcome a on one link."""
    return np.bincount(2 * outcomes[:-1].astype(np.uint8) + outcomes[1:], minlength=4).reshape(2, 2)


def leaving_chances(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and q from transition counts (..., 2, 2). A state that was never seen is left at once."""
    visits = counts.sum(-1)
    leaving = np.where(visits > 0, counts[..., [0, 1], [1, 0]] / visits.clip(1), 1)
    return leaving[..., 1], leaving[..., 0]


def nearest_law(channels: Channels) -> TwoState:
    """The law of what training plays or, where that has none, the one fitted to a sample of it."""
    channels = channels.for_training().scattered()
    laws = channels.laws()
    if laws:
        p = np.mean([law.p for law in laws], 0)
        q = np.mean([law.q for law in laws], 0)
    else:
        p, q = leaving_chances(_sampled_counts(channels))
    return TwoState(p, q)


def _sampled_counts(channels: Channels) -> np.ndarray:
    """Transition counts of each link (N, M, 2, 2), or of each channel (M, 2, 2) if sensors fare alike."""
    rng = np.random.default_rng(0)
    sensors = channels.sensors or 1
    columns = np.arange(channels.count)
    rollouts = max(SAMPLED_ROLLOUTS // sensors, 2)
    counts = np.zeros((sensors, channels.count, 2, 2))
    for shift in range(sensors):
        action = np.tile((shift + columns) % sensors, (rollouts, 1))
        state, before = channels.start(rollouts, rng, None)
        for _ in range(SAMPLED_SLOTS):
            state, acks = channels.step(state, action, rng)
            np.add.at(counts, (action, columns, np.asarray(before, int), np.asarray(acks, int)), 1)
            before = acks
    return counts if channels.sensors else counts[0]
