"""A sensor's best response to prices, compiled. Importing Numba is slow, so import this only when needed.

An option is a way to spend a slot. `chances` and `prices` (rows, K) list the options by rising success
chance, with idling first. There is one row for all sensors, or one for each.
"""

import numpy as np

from sensched.jit import compiled

DAMPING = 0.8


@compiled
def _hull(chances: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The options that are best at some worth, and the worths at which each gives way to the next."""
    kept, thresholds, size = np.zeros(len(chances), np.int64), np.empty(len(chances)), 1
    for option in range(1, len(chances)):
        while True:
            top = kept[size - 1]
            rise, extra = chances[option] - chances[top], prices[option] - prices[top]
            if rise <= 0 and extra >= 0:
                break
            if size > 1 and (rise <= 0 or extra <= rise * thresholds[size - 2]):
                size -= 1
                continue
            kept[size], thresholds[size - 1], size = option, extra / rise, size + 1
            break
    return kept[:size], thresholds[: size - 1]


@compiled(inline="always")
def _place(thresholds: np.ndarray, worth: float, place: int) -> int:
    """Where `worth` falls among the thresholds, searching from `place`."""
    while place < len(thresholds) and thresholds[place] < worth:
        place += 1
    while place > 0 and thresholds[place - 1] >= worth:
        place -= 1
    return place


@compiled
def respond_by_holding_time(
    costs: np.ndarray,
    ends: np.ndarray,
    chances: np.ndarray,
    prices: np.ndarray,
    gains: np.ndarray,
    usage: np.ndarray,
) -> bool:
    """Improve each sensor's least cost per slot, `gains`, in place, and add its use of options to `usage`.

    Sensor i's costs by holding time end at `ends[i]` in `costs`, and stay at the last. The method is
    Newton's on the gain, which is policy iteration. Returns whether it ended for every sensor.
    """
    choices, visits, settled = np.empty(len(costs), np.int64), np.empty(len(costs)), True
    kept, thresholds = _hull(chances[0], prices[0])
    for sensor in range(len(ends)):
        chance, price = chances[sensor % len(chances)], prices[sensor % len(chances)]
        if len(chances) > 1:
            kept, thresholds = _hull(chance, price)
        cost = costs[ends[sensor - 1] if sensor else 0 : ends[sensor]]
        cap, gain, served, length = len(cost) - 1, min(gains[sensor], cost[-1]), np.inf, 1.0
        if len(kept) == 1:
            gains[sensor] = cost[cap]
            continue
        for attempt in range(201):
            value, place = np.inf, 0
            for candidate in range(1, len(kept)):
                staying = (cost[cap] - gain + price[kept[candidate]]) / chance[kept[candidate]]
                if staying < value:
                    value, place = staying, candidate
            choices[cap] = kept[place]
            for waited in range(cap - 1, -1, -1):
                place = _place(thresholds, value, place)
                choices[waited] = option = kept[place]
                value = cost[waited] - gain + price[option] + (1 - chance[option]) * value
            reach, length, total = 1.0, 0.0, 0.0
            for waited in range(cap + 1):
                option = choices[waited]
                visits[waited] = reach / chance[option] if waited == cap else reach
                length += visits[waited]
                total += visits[waited] * (cost[waited] + price[option])
                reach = reach * (1 - chance[option]) if reach > 1e-200 else 0.0
            served = total / length
            guess, gain = gain, min(served, cost[cap])
            if abs(gain - guess) <= 1e-12 + 1e-10 * gain:
                break
            settled &= attempt < 200
        gains[sensor] = gain
        for waited in range(cap + 1 if served < cost[cap] else 0):
            usage[sensor % len(usage), choices[waited]] += visits[waited] / length
    return settled


@compiled
def respond_by_history(
    costs: np.ndarray, chances: np.ndarray, prices: np.ndarray, values: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `costs` (N, 2^L) by the last L outcomes, the newest in the lowest bit: relative value iteration.

    `values` and `shares` (N, 2^(L-1)) carry on from the last call. Returns a bound on each sensor's least
    cost per slot that holds even before convergence, the cost of its policy, and its use of options.
    """
    sensors, states = values.shape
    bounds, reached, usage = np.zeros(sensors), np.zeros(sensors), np.zeros((sensors, chances.shape[1]))
    choices, gains, later = np.empty(states, np.int64), np.empty(states), np.empty(states)
    for sensor in range(sensors):
        chance, price = chances[sensor % len(chances)], prices[sensor % len(chances)]
        kept, thresholds = _hull(chance, price)
        cost, value, share, place = costs[sensor], values[sensor], shares[sensor], 0
        choices[:] = 0
        for _ in range(300):
            for state in range(states):
                lost = cost[2 * state] + value[2 * state & states - 1]
                worth = lost - cost[2 * state + 1] - value[2 * state + 1 & states - 1]
                choices[state] = place = _place(thresholds, worth, choices[state])
                gains[state] = lost + price[kept[place]] - chance[kept[place]] * worth - value[state]
            bounds[sensor] = max(bounds[sensor], gains.min() - 1e-15 * value.max())
            value += DAMPING * (gains - gains[-1])
            if gains.max() - gains.min() < 1e-5 * gains.max() + 1e-9:
                break
        for _ in range(300):
            later[:] = 0
            for state in range(states):
                arrives = chance[kept[choices[state]]] * share[state]
                later[2 * state & states - 1] += share[state] - arrives
                later[2 * state + 1 & states - 1] += arrives
            change = np.abs(later - share).sum()
            share += DAMPING * (later - share)
            if change < 1e-5:
                break
        for state in range(states):
            usage[sensor, kept[choices[state]]] += share[state]
        reached[sensor] = (share * gains).sum()
    return bounds, reached, usage


@compiled
def respond_for_slots(
    costs: np.ndarray,
    ends: np.ndarray,
    chances: np.ndarray,
    prices: np.ndarray,
    values: np.ndarray,
    slots: int,
) -> None:
    """Step `values`, the least total cost to the end from each holding time, back by `slots` in place."""
    for sensor in range(len(ends)):
        chance, price = chances[sensor % len(chances)], prices[sensor % len(chances)]
        kept, thresholds = _hull(chance, price)
        first, last = ends[sensor - 1] if sensor else 0, ends[sensor] - 1
        for _ in range(slots):
            fresh, place = values[first], 0
            for waited in range(first, last + 1):
                lost = costs[min(waited + 1, last)] + values[min(waited + 1, last)]
                place = _place(thresholds, lost - fresh, place)
                values[waited] = (
                    price[kept[place]] + chance[kept[place]] * fresh + (1 - chance[kept[place]]) * lost
                )
