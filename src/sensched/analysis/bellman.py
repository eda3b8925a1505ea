"""The inner loops of the exact optimum, compiled. `CappedProblem` explains the arrays."""

import numpy as np
from numba import njit

# So many states go through the actions together, which lets the compiler use vector instructions.
LANES = 64


@njit(cache=True, fastmath=True)
def improve(
    values: np.ndarray,
    digits: np.ndarray,
    memory_of: np.ndarray,
    first: np.ndarray,
    offsets: np.ndarray,
    excess: np.ndarray,
    sets: np.ndarray,
    successors: np.ndarray,
    by_memory: np.ndarray,
    by_action: np.ndarray,
    reached: np.ndarray,
    fees: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One Bellman step: the new values, the best actions, and the state after each of their outcomes.

    Row k of `sets` is an earlier set and the sensor that makes it set k. A row of `successors` is its
    set, its outcome and its rank among the states with the same digits.
    """
    count, outcomes = len(values), reached.shape[1]
    improved, best, following = (
        np.empty(count),
        np.empty(count, np.int32),
        np.empty((count, outcomes), np.int32),
    )
    vectors, costs = np.empty(len(sets), np.int64), np.empty(len(sets))
    weighed, states = np.zeros((len(successors), LANES)), np.zeros((LANES, len(successors)), np.int32)
    mean, least, chosen = np.empty(LANES), np.empty(LANES), np.empty(LANES, np.int64)
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for lane in range(lanes):
            own, chances = digits[start + lane], by_memory[memory_of[start + lane]]
            vectors[0], costs[0] = 0, 0.0
            for sensor in range(len(own)):
                vectors[0] += offsets[sensor, own[sensor]]
                costs[0] += excess[sensor, own[sensor]]
            for index in range(1, len(sets)):
                parent, sensor = sets[index, 0], sets[index, 1]
                vectors[index] = vectors[parent] - offsets[sensor, own[sensor]]
                costs[index] = costs[parent] - excess[sensor, own[sensor]]
            for index in range(len(successors)):
                members = successors[index, 0]
                states[lane, index] = state = first[vectors[members]] + successors[index, 2]
                weighed[index, lane] = chances[successors[index, 1]] * (costs[members] + values[state])
        least[:] = 1e300
        for action in range(len(reached)):
            mean[:] = fees[action]
            for outcome in range(outcomes):
                index, chance = reached[action, outcome], by_action[action, outcome]
                for lane in range(LANES):
                    mean[lane] += chance * weighed[index, lane]
            for lane in range(LANES):
                chosen[lane] = action if mean[lane] < least[lane] else chosen[lane]
                least[lane] = min(mean[lane], least[lane])
        for lane in range(lanes):
            improved[start + lane], best[start + lane] = least[lane], chosen[lane]
            for outcome in range(outcomes):
                following[start + lane, outcome] = states[lane, reached[chosen[lane], outcome]]
    return improved, best, following


@njit(cache=True, fastmath=True)
def sweep(
    gains: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
    following: np.ndarray,
    damping: float,
    sweeps: int,
) -> np.ndarray:
    """What `sweeps` damped steps under fixed actions add to values whose one-step `gains` these are.

    State s moves to `following[s]` with the chances `chances[rows[s]]`.
    """
    added, later = damping * gains, np.empty_like(gains)
    for _ in range(sweeps - 1):
        for state in range(len(gains)):
            mean = gains[state]
            for outcome in range(following.shape[1]):
                mean += chances[rows[state], outcome] * added[np.uint32(following[state, outcome])]
            later[state] = added[state] + damping * (mean - added[state])
        added, later = later, added
    return added
