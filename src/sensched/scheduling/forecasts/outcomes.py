"""A channel's success chance, counted apart for the slots after a loss and those after an arrival.

The counts are three arrays. `mean` and `count` are (2, ..., R, M), with the slots after a loss first.
An idle channel shows no outcome, so `guess` (R, M) keeps the chance that it would have delivered.
"""

import numpy as np

from sensched import compat
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.protocol import State

# In `guess`: the channel's last outcome was seen, so there is no need to guess it.
SEEN = -1.0


class OutcomeCounts(Forecaster):
    """Each channel's share of arrivals after a loss and after an arrival."""

    def __init__(self, channels: int) -> None:
        self.state = first_counts((2, 1, channels))

    def link_chances(self, observation: Observation) -> np.ndarray:
        return counted_chances(self.state, observation)[:, None]

    def next_link_chances(self) -> np.ndarray:
        return self.state["mean"][:, :, None]

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        unseen = unseen_channels(action)
        guess: np.ndarray | float = SEEN
        if unseen is not None:
            guess = np.where(unseen, counted_chances(self.state, observation), SEEN)
        count_outcomes(self.state, observation, acks, unseen, np.inf)
        self.state["guess"][:] = guess

    chances = compat.OldMember("old_scheduling.chances_by_channel")


def first_counts(shape: tuple[int, ...]) -> State:
    """The counts after one imagined loss and one imagined arrival."""
    return {"mean": np.full(shape, 0.5), "count": np.full(shape, 2.0), "guess": np.full(shape[-2:], SEEN)}


def unseen_channels(action: np.ndarray | None) -> np.ndarray | None:
    """(R, M): which channels were idle. None if all were used, which allows a quicker update."""
    if action is None or action.min() != IDLE:
        return None
    return action == IDLE


def counted_chances(counts: State, observation: Observation) -> np.ndarray:
    """(..., R, M): the mean that belongs to each channel's last outcome."""
    after_loss, after_arrival = counts["mean"]
    last = _last_outcomes(counts, observation)
    if last.dtype == bool:
        return np.where(last, after_arrival, after_loss)
    return after_loss + last * (after_arrival - after_loss)


def count_outcomes(
    counts: State,
    observation: Observation,
    acks: np.ndarray,
    unseen: np.ndarray | None,
    memory: np.ndarray | float,
) -> None:
    """Move the means toward `acks`, in place. Each mean looks back over about `memory` packets."""
    mean = counts["mean"]
    count = counts["count"]
    last = _last_outcomes(counts, observation)
    # Any axes between the first and the rollouts are for several memories, which all see the same slot.
    shape = (2,) + (1,) * (mean.ndim - 3) + acks.shape
    if unseen is None and last.dtype == bool:
        applies = np.array([~last, last]).reshape(shape)
        np.minimum(count + applies, memory, out=count)
        mean += applies * (acks - mean) / count
        return
    # A slot after a guessed outcome counts in part toward both means, by least squares.
    seen = True if unseen is None else ~unseen
    shares = (np.array([1.0 - last, last]) * seen).reshape(shape)
    np.minimum(count + shares**2, memory, out=count)
    misses = acks - counted_chances(counts, observation)
    np.clip(mean + shares * misses / count, 1e-6, 1 - 1e-6, out=mean)


def _last_outcomes(counts: State, observation: Observation) -> np.ndarray:
    """The last outcomes, with the chance of an arrival in place of each that was not seen."""
    guess = counts["guess"]
    if guess.max() == SEEN:
        return observation.acks
    return np.where(guess == SEEN, observation.acks, guess)
