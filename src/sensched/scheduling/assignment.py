"""Who sends on which channel, given what each delivery is worth and how likely it is."""

import numpy as np

from sensched.problem.radio import IDLE, Radio, sends
from sensched.scheduling.chances import by_link, for_each_sensor, same_for_all

# Up to this length, sorting a whole row is quicker than first picking out its largest values.
SORTED_WHOLE = 200
# The assignment solver adds its scores up, and would lose any that lie further apart than e^25.
SOLVER_RANGE = 25.0
# Of many sensors, only so many of the most urgent are offered to the solver.
CANDIDATES = 256
CANDIDATES_PER_CHANNEL = 4
# A hurdle is the success chance at which a transmission just pays its price. No chance reaches this one.
IMPASSABLE = 2


def assign(log_priorities: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The actions (R, M) that maximise the sum of priority times success chance, on the paper's radio.

    Args:
        log_priorities: (R, N).
        chances: (R, N or 1, M). One row for all sensors may also be given as (R, M).
    """
    chances = by_link(chances)
    rollouts, _, channels = chances.shape
    if not same_for_all(chances):
        priorities = np.exp(_compressed(log_priorities, channels))
        return best_assignment(priorities[:, :, None] * chances)
    best_channels = largest(chances[:, 0], channels)
    action = np.empty((rollouts, channels), np.int64)
    action[np.arange(rollouts)[:, None], best_channels] = largest(log_priorities, channels)
    return action


def assign_under(
    radio: Radio, log_worths: np.ndarray, chances: np.ndarray, log_prices: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """The actions (R, M) that maximise value times success chance, less prices, on any radio.

    Args:
        radio: says whether channels may stay idle, and whether a sensor may take several.
        log_worths: (R, N), the logs of the delivery values.
        chances: as for `assign`.
        log_prices: (R or 1, N), of one transmission.
        copies: (R, N), how many channels each sensor may take.
    """
    sensors = log_worths.shape[1]
    channels = chances.shape[-1]
    chances = for_each_sensor(by_link(chances), sensors)
    hurdles = np.where(copies > 0, np.exp(np.minimum(log_prices - log_worths, 1)), IMPASSABLE)
    count = max(CANDIDATES, CANDIDATES_PER_CHANNEL * channels)
    if sensors <= count:
        return _assign_over_hurdles(radio, log_worths, chances, hurdles, copies)
    candidates = largest(np.where(hurdles < 1, log_worths, -np.inf), count)
    kept = (np.arange(len(candidates))[:, None], candidates)
    action = _assign_over_hurdles(radio, log_worths[kept], chances[kept], hurdles[kept], copies[kept])
    return np.where(action == IDLE, IDLE, np.take_along_axis(candidates, action, 1))


def best_assignment(scores: np.ndarray, idles: bool = False) -> np.ndarray:
    """The actions (R, M) with the highest total of `scores` (R, N, M), each sensor on one channel at most.

    With `idles`, a channel stays unused unless it adds to the total.
    """
    # SciPy's optimisers take longer to import than the rest of the library.
    from scipy.optimize import linear_sum_assignment

    if idles:
        scores = scores.clip(0)
    actions = np.full((len(scores), scores.shape[2]), IDLE)
    for action, table in zip(actions, scores.swapaxes(1, 2)):
        channels, sensors = linear_sum_assignment(table, maximize=True)
        if idles:
            sensors = np.where(table[channels, sensors] > 0, sensors, IDLE)
        action[channels] = sensors
    return actions


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where each row's `count` largest values are, in falling order; ties go to the lower index."""
    if values.shape[1] <= max(SORTED_WHOLE, 4 * count):
        return np.argsort(-values, axis=1, kind="stable")[:, :count]
    least = np.partition(values, -count, axis=1)[:, [-count]]
    rows, columns = np.divmod(np.flatnonzero(values >= least), values.shape[1])
    ranked = columns[np.lexsort((-values[rows, columns], rows))]
    # Ties can leave a row with more than `count` entries in `ranked`.
    starts = np.searchsorted(rows, np.arange(len(values)))
    return ranked[starts[:, None] + np.arange(count)]


def _assign_over_hurdles(
    radio: Radio, log_values: np.ndarray, chances: np.ndarray, hurdles: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """A transmission gains its value times the amount by which its chance exceeds its hurdle."""
    _, sensors, channels = chances.shape
    # A sensor that cannot pay counts as the least of those that can, so that it does not set the scale.
    can_pay = hurdles < 1
    least = np.where(can_pay, log_values, log_values.max(1, keepdims=True)).min(1, keepdims=True)
    values = np.exp(_compressed(np.where(can_pay, log_values, least), min(channels, sensors)))
    action = best_assignment(values[:, :, None] * (chances - hurdles[:, :, None]), radio.idles)
    if radio.repeat:
        return _with_repeats(radio, action, values, chances, hurdles, copies)
    return action


def _with_repeats(
    radio: Radio,
    action: np.ndarray,
    values: np.ndarray,
    chances: np.ndarray,
    hurdles: np.ndarray,
    copies: np.ndarray,
) -> np.ndarray:
    """Each channel in turn, the best first, goes to the sensor that gains most beside what it already has."""
    rollouts, sensors, channels = chances.shape
    rows = np.arange(rollouts)
    chances = np.minimum(chances, 1 - 1e-9)
    # How many channels each sensor holds, and the chance that all lose. Idle ones write to a last column.
    held = np.pad(sends(action, sensors), ((0, 0), (0, 1)))
    missed = np.ones((rollouts, sensors + 1))
    np.multiply.at(missed, (rows[:, None], action), 1 - chances[rows[:, None], action, np.arange(channels)])
    for channel in largest(chances.mean(1), channels).T:
        offered = chances[rows, :, channel]
        # The channel's holder gives it up, and bids like the others.
        holder = action[rows, channel]
        missed[rows, holder] /= 1 - offered[rows, holder]
        held[rows, holder] -= 1

        gains = values * (missed[:, :-1] * offered - np.where(held[:, :-1] < copies, hurdles, IMPASSABLE))
        winner = radio.idle_unless(gains.max(1) > 0, gains.argmax(1))

        action[rows, channel] = winner
        missed[rows, winner] *= 1 - offered[rows, winner]
        held[rows, winner] += 1
    return action


def _compressed(log_priorities: np.ndarray, channels: int) -> np.ndarray:
    """The log priorities within the solver's range, relative to the last sensor in line for a channel.

    Far above that sensor, only their order is kept.
    """
    last_in_line = np.partition(log_priorities, -channels, axis=1)[:, [-channels]]
    relative = log_priorities - last_in_line
    headroom = 10
    knee = SOLVER_RANGE - headroom
    if relative.max() <= knee:
        return relative
    above = np.log1p((relative - knee).clip(0))
    return np.minimum(relative, knee) + above.clip(max=headroom)
