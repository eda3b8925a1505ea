"""Priorities by holding time, and the assignment that follows from them."""

import numpy as np

from sensched.problem.radio import IDLE, Radio, sends

SORTED_WHOLE = 200


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where each row's `count` largest values are, in falling order; ties go to the lower index."""
    if values.shape[1] <= max(SORTED_WHOLE, 4 * count):
        return np.argsort(-values, axis=1, kind="stable")[:, :count]
    least = np.partition(values, -count, axis=1)[:, [-count]]
    rows, columns = np.divmod(np.flatnonzero(values >= least), values.shape[1])
    ranked = columns[np.lexsort((-values[rows, columns], rows))]
    return ranked[np.searchsorted(rows, np.arange(len(values)))[:, None] + np.arange(count)]


# The assignment solver adds its scores up, and would lose any that lie further apart than e^25.
SOLVER_RANGE = 25.0
# Of many sensors, only so many of the most urgent are offered to the solver.
CANDIDATES, CANDIDATES_PER_CHANNEL = 256, 4


def assign(log_priorities: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The actions that maximise the sum of priority times success chance.

    `log_priorities` is (R, N). `chances` is (R, M), or (R, N, M) if it differs by sensor.
    """
    channels = chances.shape[-1]
    if chances.ndim == 3:
        return best_assignment(np.exp(_compressed(log_priorities, channels))[:, :, None] * chances)
    action = np.empty(chances.shape, np.int64)
    action[np.arange(len(action))[:, None], largest(chances, channels)] = largest(log_priorities, channels)
    return action


def assign_under(
    radio: Radio, log_worths: np.ndarray, chances: np.ndarray, log_prices: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """The actions that maximise worth times success chance, less prices, under the rules of `radio`.

    `log_prices` and `copies` are (R, N). The second limits the channels that each sensor may take.
    """
    rollouts, sensors = log_worths.shape
    chances = np.broadcast_to(
        chances.reshape(rollouts, -1, chances.shape[-1]), (rollouts, sensors, chances.shape[-1])
    )
    # The success chance at which a transmission just pays for itself.
    hurdles = np.where(copies > 0, np.exp(np.minimum(log_prices - log_worths, 1)), 2)
    if sensors > (kept := max(CANDIDATES, CANDIDATES_PER_CHANNEL * chances.shape[2])):
        best = largest(np.where(hurdles < 1, log_worths, -np.inf), kept)
        picked = (
            array[np.arange(rollouts)[:, None], best] for array in (log_worths, chances, log_prices, copies)
        )
        action = assign_under(radio, *picked)
        return np.where(action == IDLE, IDLE, np.take_along_axis(best, action, 1))
    least = np.where(hurdles < 1, log_worths, log_worths.max(1, keepdims=True)).min(1, keepdims=True)
    weights = np.exp(_compressed(np.where(hurdles < 1, log_worths, least), min(chances.shape[2], sensors)))
    action = best_assignment(weights[:, :, None] * (chances - hurdles[:, :, None]), radio.idles)
    return _with_repeats(action, weights, chances, hurdles, copies, radio.idles) if radio.repeat else action


def _with_repeats(
    action: np.ndarray,
    weights: np.ndarray,
    chances: np.ndarray,
    hurdles: np.ndarray,
    copies: np.ndarray,
    idles: bool,
) -> np.ndarray:
    """Each channel in turn, the best first, goes to the sensor that gains most beside what it already has."""
    (rollouts, sensors, channels), rows = chances.shape, np.arange(len(action))
    chances = np.minimum(chances, 1 - 1e-9)
    # A last column takes what idle channels write.
    missed, held = np.ones((rollouts, sensors + 1)), np.pad(sends(action, sensors), ((0, 0), (0, 1)))
    np.multiply.at(missed, (rows[:, None], action), 1 - chances[rows[:, None], action, np.arange(channels)])
    for channel in largest(chances.mean(1), channels).T:
        own, holder = chances[rows, :, channel], action[rows, channel]
        missed[rows, holder] /= 1 - own[rows, holder]
        held[rows, holder] -= 1
        gains = weights * (missed[:, :-1] * own - np.where(held[:, :-1] < copies, hurdles, 2))
        action[rows, channel] = holder = np.where((gains.max(1) > 0) | (not idles), gains.argmax(1), IDLE)
        missed[rows, holder] *= 1 - own[rows, holder]
        held[rows, holder] += 1
    return action


def _compressed(log_priorities: np.ndarray, channels: int) -> np.ndarray:
    """Relative to the last sensor in line for a channel; far above it, only the order is kept."""
    relative = log_priorities - np.partition(log_priorities, -channels, axis=1)[:, [-channels]]
    knee = SOLVER_RANGE - 10
    if relative.max() <= knee:
        return relative
    return np.minimum(relative, knee) + np.log1p((relative - knee).clip(0)).clip(max=10)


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
