"""Fits the two-state law to outcomes, measured or simulated."""

import numpy as np

from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.two_state import TwoState

SAMPLED_SLOTS, SAMPLED_ROLLOUTS = 200, 64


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
    if laws := channels.laws():
        return TwoState(np.mean([law.p for law in laws], 0), np.mean([law.q for law in laws], 0))
    rng, rows, columns = np.random.default_rng(0), channels.sensors or 1, np.arange(channels.count)
    counts, rollouts = np.zeros((rows, channels.count, 2, 2)), max(SAMPLED_ROLLOUTS // rows, 2)
    for sensor in range(rows):
        action = np.tile((sensor + columns) % rows, (rollouts, 1))
        state, before = channels.start(rollouts, rng, None)
        for _ in range(SAMPLED_SLOTS):
            state, acks = channels.step(state, action, rng)
            np.add.at(counts, (action, columns, np.asarray(before, int), np.asarray(acks, int)), 1)
            before = acks
    return TwoState(*leaving_chances(counts if channels.sensors else counts[0]))
