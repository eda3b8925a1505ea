"""The inner loops of the exact optimum, compiled. `CappedProblem` explains the arrays.

Indices are unsigned, which spares Numba its test for negative ones.
"""

import numpy as np

from sensched.jit import compiled

# So many states go through the actions together, which lets the compiler use vector instructions.
LANES = 256
CACHE_LINE = 64


@compiled(fastmath=True)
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
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """One Bellman step. `results` get the new values, the best actions, and the state after each outcome.

    Row k of `sets` is an earlier set and the sensor that makes it set k. A row of `successors` is its
    set, its outcome and its rank among the states with the same digits.
    """
    count, sensors, outcomes = len(values), digits.shape[1], reached.shape[1]
    improved, best, following = results
    own_offsets, own_excess = _lanes(sensors, np.uint32), _lanes(sensors, np.float64)
    vectors, firsts = _lanes(len(sets), np.uint32), _lanes(len(sets), np.uint32)
    costs, chances = _lanes(len(sets), np.float64), _lanes(outcomes, np.float64)
    weighed, least = _lanes(len(successors), np.float64), _lanes(1, np.float64)[0]
    chosen = _lanes(1, np.uint64)[0]
    for start in range(0, count, LANES):
        vectors[0], costs[0], lanes = 0, 0.0, min(LANES, count - start)
        for lane in range(lanes):
            state = np.uint64(start + lane)
            for outcome in range(outcomes):
                chances[outcome, lane] = by_memory[memory_of[state], outcome]
            for sensor in range(sensors):
                own_offsets[sensor, lane] = offsets[sensor, digits[state, sensor]]
                own_excess[sensor, lane] = excess[sensor, digits[state, sensor]]
                vectors[0, lane] += own_offsets[sensor, lane]
                costs[0, lane] += own_excess[sensor, lane]
        for index in range(1, len(sets)):
            parent, member = sets[index, 0], sets[index, 1]
            for lane in range(lanes):
                vectors[index, lane] = vectors[parent, lane] - own_offsets[member, lane]
                costs[index, lane] = costs[parent, lane] - own_excess[member, lane]
        for index in range(len(sets)):
            for lane in range(lanes):
                firsts[index, lane] = first[vectors[index, lane]]
        for index in range(len(successors)):
            members, result, rank = successors[index, 0], successors[index, 1], successors[index, 2]
            for lane in range(lanes):
                value = values[firsts[members, lane] + rank]
                weighed[index, lane] = chances[result, lane] * (costs[members, lane] + value)
        _cheapest(weighed, by_action, reached, fees, least, chosen)
        for lane in range(lanes):
            state = np.uint64(start + lane)
            improved[state], best[state] = least[lane], chosen[lane]
            for outcome in range(outcomes):
                successor = reached[chosen[lane], outcome]
                following[state, outcome] = firsts[successors[successor, 0], lane] + successors[successor, 2]


@compiled
def _lanes(rows: int, kind: type) -> np.ndarray:
    """Zeros (rows, LANES) that start on a cache line. Otherwise a step can take three times as long."""
    spare: np.ndarray = np.zeros(rows * LANES + CACHE_LINE, kind)
    first = -np.int64(spare.ctypes.data) % CACHE_LINE // spare.itemsize
    return spare[first : first + rows * LANES].reshape(rows, LANES)


@compiled(fastmath=True)
def _cheapest(
    weighed: np.ndarray,
    by_action: np.ndarray,
    reached: np.ndarray,
    fees: np.ndarray,
    least: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Fill in each lane's `least` mean of `weighed` (successors, lanes), and the action `chosen` for it.

    Four outcomes are added at a time, which saves most of the writes.
    """
    least[:], earlier, outcomes = 1e300, _lanes(1, np.float64)[0], reached.shape[1]
    for action in range(len(reached)):
        successors, chances, fee = reached[action], by_action[action], fees[action]
        for first in range(0, outcomes, 4):
            # A single channel has only two outcomes. They come again, with no chance.
            third, more = (first + 2, 1.0) if outcomes > 2 else (0, 0.0)
            a, b = weighed[successors[first]], weighed[successors[first + 1]]
            c, d = weighed[successors[third]], weighed[successors[third + 1]]
            pa, pb = chances[first], chances[first + 1]
            pc, pd = more * chances[third], more * chances[third + 1]
            if first + 4 < outcomes:
                for lane in range(len(least)):
                    start = earlier[lane] if first else fee
                    earlier[lane] = start + pa * a[lane] + pb * b[lane] + pc * c[lane] + pd * d[lane]
                continue
            for lane in range(len(least)):
                start = earlier[lane] if first else fee
                mean = start + pa * a[lane] + pb * b[lane] + pc * c[lane] + pd * d[lane]
                better = mean < least[lane]
                chosen[lane] = np.uint64(action) if better else chosen[lane]
                least[lane] = mean if better else least[lane]


@compiled(fastmath=True)
def sweep(
    gains: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
    following: np.ndarray,
    damping: float,
    sweeps: int,
) -> np.ndarray:
    """What `sweeps` damped steps under fixed actions add to values whose one-step `gains` these are.

    State s moves to `following[s]` with the chances `chances[rows[s]]`. Only the few states that can be
    reached from a cycle are swept. Each of the others follows from its successors in one step.
    """
    passing, core = _peel(following)
    added, later, gain = damping * gains, np.empty(len(core)), 0.0
    for _ in range(sweeps - 1):
        for index, state in enumerate(core):
            later[index] = gains[state] + _mean(added, following, chances, state, rows[state]) - added[state]
        for index, state in enumerate(core):
            added[state] += damping * later[index]
        gain = later.mean()
    for state in passing[::-1]:
        added[state] = gains[state] + _mean(added, following, chances, state, rows[state]) - gain
    return added


@compiled(fastmath=True, inline="always")
def _mean(values: np.ndarray, following: np.ndarray, chances: np.ndarray, state: int, row: int) -> float:
    mean = 0.0
    for outcome in range(following.shape[1]):
        mean += chances[row, outcome] * values[following[state, outcome]]
    return mean


@compiled
def _peel(following: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states that no cycle leads to, each before its successors (Kahn's algorithm), and the rest."""
    entries, order, found = np.zeros(len(following), np.int32), np.empty(len(following), np.uint32), 0
    for successor in following.ravel():
        entries[successor] += 1
    for state in range(len(following)):
        if entries[state] == 0:
            order[found], found = state, found + 1
    done = 0
    while done < found:
        for outcome in range(following.shape[1]):
            successor = following[order[done], outcome]
            entries[successor] -= 1
            if entries[successor] == 0:
                order[found], found = successor, found + 1
        done += 1
    return order[:found], np.flatnonzero(entries).astype(np.uint32)
