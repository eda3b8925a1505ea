"""A sensor's best response to prices, compiled. Importing Numba is slow, so import this only when needed.

An option is a way to spend a slot, with a chance of success and a price. The delivery value is the future
cost that an arrival saves. A sensor takes the option with the least price - chance x that. Its gain is its
long-run cost per slot, prices included.

The named tuples stay in this file, because Numba's cache notices changes to no other. Their arrays are
taken out before an inner loop, where Numba would count references at each access.
"""

from typing import NamedTuple

import numpy as np

from sensched.jit import compiled, compiled_part

DAMPING = 0.8
MAX_NEWTON_STEPS = 200
MAX_SWEEPS = 300


class Options(NamedTuple):
    """(rows, K), by rising chance and with idling first. One row serves all sensors, or each has one."""

    chances: np.ndarray
    prices: np.ndarray


class CostRows(NamedTuple):
    """All sensors' costs by holding time, row after row. Past the end of its row, a cost stays as it is."""

    costs: np.ndarray
    ends: np.ndarray
    """(N,): where each sensor's row ends."""


class _Menu(NamedTuple):
    """The options that are best at some delivery value. A choice is a place in this menu."""

    options: np.ndarray
    chances: np.ndarray
    prices: np.ndarray
    thresholds: np.ndarray
    """The delivery values at which each gives way to the next."""


@compiled_part
def _menu(options: Options, sensor: int) -> _Menu:
    """The lower convex hull of a sensor's points (chance, price)."""
    chances = options.chances[sensor % len(options.chances)]
    prices = options.prices[sensor % len(options.prices)]
    kept = np.zeros(len(chances), np.int64)
    thresholds = np.empty(len(chances))
    size = 1
    for option in range(1, len(chances)):
        while True:
            top = kept[size - 1]
            rise = chances[option] - chances[top]
            extra = prices[option] - prices[top]
            if rise <= 0 and extra >= 0:
                break
            if size > 1 and (rise <= 0 or extra <= rise * thresholds[size - 2]):
                # This option overtakes the top one before that is ever the best.
                size -= 1
                continue
            kept[size] = option
            thresholds[size - 1] = extra / rise
            size += 1
            break
    return _Menu(kept[:size], _take(chances, kept[:size]), _take(prices, kept[:size]), thresholds[: size - 1])


@compiled_part
def _take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`values[places]`, which in that form takes Numba long to compile."""
    taken = np.empty(len(places))
    for index in range(len(places)):
        taken[index] = values[places[index]]
    return taken


@compiled(inline="always")
def _choose(thresholds: np.ndarray, delivery_value: float, choice: int) -> int:
    """The best choice at `delivery_value`. The search starts from `choice`, which is seldom far off."""
    while choice < len(thresholds) and thresholds[choice] < delivery_value:
        choice += 1
    while choice > 0 and thresholds[choice - 1] >= delivery_value:
        choice -= 1
    return choice


@compiled(inline="always")
def _own_row(values: np.ndarray, ends: np.ndarray, sensor: int) -> np.ndarray:
    start = ends[sensor - 1] if sensor else 0
    return values[start : ends[sensor]]


# The state is the holding time, and the horizon has no end.


@compiled
def respond_by_holding_time(rows: CostRows, options: Options, gains: np.ndarray, usage: np.ndarray) -> bool:
    """Find each sensor's least gain by Newton's method, which here is policy iteration.

    Args:
        gains: (N,), first guesses, which are replaced by the answers.
        usage: (N or 1, K). The share of the slots in which each option is taken is added to it.

    Returns:
        Whether the iteration ended for every sensor.
    """
    choices = np.empty(len(rows.costs), np.int64)
    visits = np.empty(len(rows.costs))
    settled = True
    menu = _menu(options, 0)
    for sensor in range(len(rows.ends)):
        if len(options.chances) > 1:
            menu = _menu(options, sensor)
        cost = _own_row(rows.costs, rows.ends, sensor)
        gain_if_silent = cost[-1]
        if len(menu.options) == 1:
            gains[sensor] = gain_if_silent
            continue
        gain = min(gains[sensor], gain_if_silent)
        for step in range(MAX_NEWTON_STEPS + 1):
            guess = gain
            _choose_backward(cost, menu, guess, choices)
            cycle_cost, cycle_slots = _cycle(cost, menu, choices, visits)
            gain = min(cycle_cost / cycle_slots, gain_if_silent)
            if abs(gain - guess) <= 1e-12 + 1e-10 * gain:
                break
            settled &= step < MAX_NEWTON_STEPS
        gains[sensor] = gain
        if gain < gain_if_silent:
            row = sensor % len(usage)
            for waited in range(len(cost)):
                usage[row, menu.options[choices[waited]]] += visits[waited] / cycle_slots
    return settled


@compiled_part
def _choose_backward(cost: np.ndarray, menu: _Menu, gain: float, choices: np.ndarray) -> None:
    """Fill in the best choice at each holding time tau, given the gain g.

    With h(0) = 0, the relative value h(tau + 1) is also the delivery value at tau.
    """
    _, chances, prices, thresholds = menu
    cap = len(cost) - 1
    value = np.inf
    choice = 0
    for candidate in range(1, len(chances)):
        # The holding time stays at the cap until an arrival: h = (c - g + price) / chance.
        staying = (cost[cap] - gain + prices[candidate]) / chances[candidate]
        if staying < value:
            value = staying
            choice = candidate
    choices[cap] = choice
    for waited in range(cap - 1, -1, -1):
        choice = _choose(thresholds, value, choice)
        choices[waited] = choice
        # h(tau) = c(tau) - g + price + (1 - chance) h(tau + 1)
        value = cost[waited] - gain + prices[choice] + (1 - chances[choice]) * value


@compiled_part
def _cycle(cost: np.ndarray, menu: _Menu, choices: np.ndarray, visits: np.ndarray) -> tuple[float, float]:
    """The mean cost and slots from one arrival to the next. `visits` gets the slots at each holding time."""
    _, chances, prices, _ = menu
    cap = len(cost) - 1
    reach = 1.0
    total = 0.0
    slots = 0.0
    for waited in range(cap + 1):
        chance = chances[choices[waited]]
        visits[waited] = reach / chance if waited == cap else reach
        slots += visits[waited]
        total += visits[waited] * (cost[waited] + prices[choices[waited]])
        # Arithmetic on the very smallest numbers is slow.
        reach = reach * (1 - chance) if reach > 1e-200 else 0.0
    return total, slots


# The state is the holding time, and the horizon is a number of slots.


@compiled
def respond_for_slots(rows: CostRows, options: Options, values: np.ndarray, slots: int) -> None:
    """Step `values` back by `slots`, in place. Laid out as `rows`, they are the least costs to the end."""
    for sensor in range(len(rows.ends)):
        _, chances, prices, thresholds = _menu(options, sensor)
        cost = _own_row(rows.costs, rows.ends, sensor)
        value = _own_row(values, rows.ends, sensor)
        cap = len(cost) - 1
        for _ in range(slots):
            if_arrived = value[0]
            choice = 0
            for waited in range(cap + 1):
                longer = min(waited + 1, cap)
                if_lost = cost[longer] + value[longer]
                choice = _choose(thresholds, if_lost - if_arrived, choice)
                chance = chances[choice]
                # V(tau) = price + chance V'(0) + (1 - chance) (c(tau + 1) + V'(tau + 1))
                value[waited] = prices[choice] + chance * if_arrived + (1 - chance) * if_lost


# The state is the last L - 1 outcomes, as bits with the newest lowest. One more makes it 2 s or 2 s + 1.


@compiled
def respond_by_history(
    costs: np.ndarray, options: Options, values: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each sensor's least gain by relative value iteration.

    Args:
        costs: (N, 2^L), by the last L outcomes.
        values: (N, 2^(L-1)), the relative values. They carry on from the last call.
        shares: (N, 2^(L-1)), the share of the slots that is spent in each state. Likewise.

    Returns:
        A bound (N,) on the least gains that holds even before convergence, the gains (N,) of the policies
        that were found, and their use (N, K) of the options.
    """
    sensors, states = values.shape
    bounds = np.zeros(sensors)
    reached = np.zeros(sensors)
    usage = np.zeros((sensors, options.chances.shape[1]))
    for sensor in range(sensors):
        menu = _menu(options, sensor)
        share = shares[sensor]
        bounds[sensor], choices, gains = _iterate_values(costs[sensor], menu, values[sensor])
        _settle_shares(_take(menu.chances, choices), share)
        for state in range(states):
            usage[sensor, menu.options[choices[state]]] += share[state]
        reached[sensor] = (share * gains).sum()
    return bounds, reached, usage


@compiled_part
def _iterate_values(cost: np.ndarray, menu: _Menu, value: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Improve `value` in place. Returns the bound, and each state's choice and one-step gain."""
    _, chances, prices, thresholds = menu
    states = len(value)
    kept_bits = states - 1
    choices = np.zeros(states, np.int64)
    gains = np.empty(states)
    bound = 0.0
    for _ in range(MAX_SWEEPS):
        for state in range(states):
            lost = 2 * state
            arrived = 2 * state + 1
            if_lost = cost[lost] + value[lost & kept_bits]
            delivery_value = if_lost - cost[arrived] - value[arrived & kept_bits]
            choice = _choose(thresholds, delivery_value, choices[state])
            choices[state] = choice
            # (T h)(s) - h(s)
            gains[state] = if_lost + prices[choice] - chances[choice] * delivery_value - value[state]
        # For any h, no policy's gain is below the least of these.
        bound = max(bound, gains.min() - 1e-15 * value.max())
        value += DAMPING * (gains - gains[-1])
        if gains.max() - gains.min() < 1e-5 * gains.max() + 1e-9:
            break
    return bound, choices, gains


@compiled_part
def _settle_shares(chances: np.ndarray, share: np.ndarray) -> None:
    """Move `share` to the stationary law, in place, given the chance of an arrival in each state."""
    states = len(share)
    kept_bits = states - 1
    later = np.empty(states)
    for _ in range(MAX_SWEEPS):
        later[:] = 0
        for state in range(states):
            arrives = chances[state] * share[state]
            later[(2 * state) & kept_bits] += share[state] - arrives
            later[(2 * state + 1) & kept_bits] += arrives
        change = np.abs(later - share).sum()
        share += DAMPING * (later - share)
        if change < 1e-5:
            break
