"""Finite Markov chains: their long-run law, and draws from it."""

import numpy as np


def stationary(transition: np.ndarray) -> np.ndarray:
    """The long-run law (..., S) of chains (..., S, S) that start in a uniformly drawn state."""
    # Staying put half the time keeps the stationary law and removes any period.
    power = (transition + np.eye(transition.shape[-1])) / 2
    for _ in range(40):
        power = power @ power
        power /= power.sum(-1, keepdims=True)
    return power.mean(-2)


def cumulated(laws: np.ndarray) -> np.ndarray:
    """The cumulative distributions (S, ...) of laws (..., S), as `pick` takes them."""
    return np.moveaxis(laws.cumsum(-1), -1, 0)


def pick(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Invert cumulative distributions, whose states run along the first axis."""
    picked = np.zeros(uniform.shape, np.int16)
    for edge in cumulative[:-1]:
        picked += uniform >= edge
    return picked
