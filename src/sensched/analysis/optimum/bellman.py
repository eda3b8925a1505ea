"""The inner loops of the exact optimum, compiled. `CappedProblem` says what a state is.

There are S states, A actions and O = 2^M outcomes. A successor is an outcome with the set of sensors
that it delivered. Indices are unsigned, which spares Numba its test for negative ones. The named
tuples stay in this file, because Numba's cache notices changes to no other. Their arrays are taken out
before a loop: inside one, Numba counts references at each access, which makes a step eight times as slow.
"""

from typing import NamedTuple

import numpy as np

from sensched.jit import compiled, compiled_part

# So many states go through the actions together, which lets the compiler use vector instructions.
# Rows whose length is a power of two would compete for the same places in the processor's cache.
LANES = 240
CACHE_LINE = 64


class States(NamedTuple):
    """The states, and what a missed slot does to them."""

    digits: np.ndarray
    """(S, N): the capped holding times."""
    memory_of: np.ndarray
    """(S,): the last outcome, or 0 if states do not keep it."""
    first: np.ndarray
    """For the number of each vector of digits, the first state that has it."""
    offsets: np.ndarray
    """(N, digit): what a sensor that is missed adds to the number of the next vector."""
    excess: np.ndarray
    """(N, digit): what it then costs."""


class Moves(NamedTuple):
    """What the actions can lead to, from any state."""

    sets: np.ndarray
    """(sets, 2): an earlier set, and the sensor that makes it this one. Set 0 is empty."""
    successors: np.ndarray
    """(successors, 3): its set, its outcome, and its rank among the states with the same digits."""
    reached: np.ndarray
    """(A, O): the successor of each action and outcome."""
    fees: np.ndarray
    """(A,): the price of each action."""


class Chances(NamedTuple):
    """P(outcome | state, action) = by_memory[memory, outcome] x by_action[action, outcome]."""

    by_memory: np.ndarray
    by_action: np.ndarray


class Improved(NamedTuple):
    """The result of a Bellman step."""

    values: np.ndarray
    """(S,): T V."""
    actions: np.ndarray
    """(S,): the actions that attain it."""
    following: np.ndarray
    """(S, O): the state after each outcome of that action."""


class Chain(NamedTuple):
    """Under fixed actions, state s moves to `following[s]` with the chances `chances[rows[s]]`."""

    following: np.ndarray
    chances: np.ndarray
    rows: np.ndarray


class _Block(NamedTuple):
    """Room for the work on LANES states. The last axis of each array runs over them."""

    chances: np.ndarray  # by outcome
    own_offsets: np.ndarray  # by sensor
    own_excess: np.ndarray  # by sensor
    vectors: np.ndarray  # by set: the number of the next vector of digits
    firsts: np.ndarray  # by set: the first state that has it
    costs: np.ndarray  # by set
    weighed: np.ndarray  # by successor
    partial: np.ndarray  # by twin: an action's mean over the outcomes so far
    least: np.ndarray
    chosen: np.ndarray


@compiled(fastmath=True)
def improve(values: np.ndarray, states: States, moves: Moves, chances: Chances, result: Improved) -> None:
    """Fill `result` with one Bellman step from the `values` V.

    (T V)(s) = min over a of fee(a) + sum over outcomes of P(outcome | s, a) (c(s') + V(s')).
    """
    block = _new_block(states.digits.shape[1], moves)
    twins = _find_twins(moves, chances.by_action)
    for start in range(0, len(values), LANES):
        lanes = min(LANES, len(values) - start)
        _miss_everyone(block, states, chances.by_memory, start, lanes)
        _deliver_sets(block, moves.sets, states.first, lanes)
        _weigh_successors(block, moves.successors, values, lanes)
        _cheapest(block, moves, chances.by_action, twins)
        _write(block, moves, result, start, lanes)


@compiled_part
def _find_twins(moves: Moves, by_action: np.ndarray) -> np.ndarray:
    """(A,): the first action with the same fee and the same first four terms, whose sum each can reuse.

    On three shared channels, the paper's size, those are the outcomes in which channel 0 loses. So it does
    not matter who has that channel, and a step has less to add up. Elsewhere each action is its own twin.
    """
    _, _, reached, fees = moves
    twins = np.arange(len(fees))
    for action in range(len(fees) if reached.shape[1] == 8 else 0):
        for other in range(action):
            same = fees[other] == fees[action]
            for outcome in range(4):
                same &= reached[other, outcome] == reached[action, outcome]
                same &= by_action[other, outcome] == by_action[action, outcome]
            if same:
                twins[action] = other
                break
    return twins


@compiled_part
def _new_block(sensors: int, moves: Moves) -> _Block:
    return _Block(
        chances=_lanes(moves.reached.shape[1], np.float64),
        own_offsets=_lanes(sensors, np.uint32),
        own_excess=_lanes(sensors, np.float64),
        vectors=_lanes(len(moves.sets), np.uint32),
        firsts=_lanes(len(moves.sets), np.uint32),
        costs=_lanes(len(moves.sets), np.float64),
        weighed=_lanes(len(moves.successors), np.float64),
        partial=_lanes(len(moves.fees), np.float64),
        least=_lanes(1, np.float64)[0],
        chosen=_lanes(1, np.uint64)[0],
    )


@compiled_part
def _lanes(rows: int, kind: type) -> np.ndarray:
    """Zeros (rows, LANES) that start on a cache line. Otherwise a step can take three times as long."""
    spare: np.ndarray = np.zeros(rows * LANES + CACHE_LINE, kind)
    first = -np.int64(spare.ctypes.data) % CACHE_LINE // spare.itemsize
    return spare[first : first + rows * LANES].reshape(rows, LANES)


@compiled_part(fastmath=True)
def _miss_everyone(block: _Block, states: States, by_memory: np.ndarray, start: int, lanes: int) -> None:
    """Load the states from `start` on, and find where the empty set leads and what it costs."""
    digits, memory_of, _, offsets, excess = states
    chances = block.chances
    own_offsets = block.own_offsets
    own_excess = block.own_excess
    vectors = block.vectors
    costs = block.costs
    vectors[0] = 0
    costs[0] = 0.0
    memories = memory_of[start:]
    own_digits = digits[start:]
    for outcome in range(len(chances)):
        for lane in range(lanes):
            chances[outcome, lane] = by_memory[memories[lane], outcome]
    for sensor in range(len(own_offsets)):
        for lane in range(lanes):
            own_offsets[sensor, lane] = offsets[sensor, own_digits[lane, sensor]]
            own_excess[sensor, lane] = excess[sensor, own_digits[lane, sensor]]
        for lane in range(lanes):
            vectors[0, lane] += own_offsets[sensor, lane]
            costs[0, lane] += own_excess[sensor, lane]


@compiled_part(fastmath=True)
def _deliver_sets(block: _Block, sets: np.ndarray, first: np.ndarray, lanes: int) -> None:
    """The same for the other sets. A sensor that is delivered has the digit 0, and no excess.

    Integers and floats have a loop each, which the compiler turns into quicker code.
    """
    own_offsets = block.own_offsets
    own_excess = block.own_excess
    vectors = block.vectors
    costs = block.costs
    firsts = block.firsts
    for index in range(1, len(sets)):
        parent = sets[index, 0]
        member = sets[index, 1]
        for lane in range(lanes):
            vectors[index, lane] = vectors[parent, lane] - own_offsets[member, lane]
        for lane in range(lanes):
            costs[index, lane] = costs[parent, lane] - own_excess[member, lane]
    for index in range(len(sets)):
        for lane in range(lanes):
            firsts[index, lane] = first[vectors[index, lane]]


@compiled_part(fastmath=True)
def _weigh_successors(block: _Block, successors: np.ndarray, values: np.ndarray, lanes: int) -> None:
    chances = block.chances
    costs = block.costs
    firsts = block.firsts
    weighed = block.weighed
    for index in range(len(successors)):
        delivered = successors[index, 0]
        outcome = successors[index, 1]
        ranked = values[successors[index, 2] :]
        for lane in range(lanes):
            value = ranked[firsts[delivered, lane]]
            # P(outcome | memory) (c(s') + V(s'))
            weighed[index, lane] = chances[outcome, lane] * (costs[delivered, lane] + value)


@compiled_part(fastmath=True)
def _cheapest(block: _Block, moves: Moves, by_action: np.ndarray, twins: np.ndarray) -> None:
    """Find each lane's least fee plus mean over the outcomes, and the action that has it.

    Four outcomes a, b, c and d are added at a time, which saves most of the writes.
    """
    _, _, reached, fees = moves
    weighed = block.weighed
    partials = block.partial
    least = block.least
    chosen = block.chosen
    outcomes = reached.shape[1]
    least[:] = 1e300
    for action in range(len(reached)):
        fee = fees[action]
        twin = twins[action]
        partial = partials[twin if outcomes == 8 else 0]
        for first in range(0 if twin == action else 4, outcomes, 4):
            # A single channel has only two outcomes. They come again as c and d, with no chance.
            third = first + 2 if outcomes > 2 else 0
            a = weighed[reached[action, first]]
            b = weighed[reached[action, first + 1]]
            c = weighed[reached[action, third]]
            d = weighed[reached[action, third + 1]]
            pa = by_action[action, first]
            pb = by_action[action, first + 1]
            pc = by_action[action, third] if outcomes > 2 else 0.0
            pd = by_action[action, third + 1] if outcomes > 2 else 0.0
            if first + 4 < outcomes:
                for lane in range(len(least)):
                    so_far = partial[lane] if first else fee
                    partial[lane] = so_far + pa * a[lane] + pb * b[lane] + pc * c[lane] + pd * d[lane]
                continue
            for lane in range(len(least)):
                so_far = partial[lane] if first else fee
                mean = so_far + pa * a[lane] + pb * b[lane] + pc * c[lane] + pd * d[lane]
                better = mean < least[lane]
                chosen[lane] = np.uint64(action) if better else chosen[lane]
                least[lane] = mean if better else least[lane]


@compiled_part(fastmath=True)
def _write(block: _Block, moves: Moves, result: Improved, start: int, lanes: int) -> None:
    _, successors, reached, _ = moves
    values, actions, following = result
    least = block.least
    chosen = block.chosen
    firsts = block.firsts
    for lane in range(lanes):
        state = np.uint64(start + lane)
        values[state] = least[lane]
        actions[state] = chosen[lane]
        for outcome in range(reached.shape[1]):
            successor = reached[chosen[lane], outcome]
            delivered = successors[successor, 0]
            rank = successors[successor, 2]
            following[state, outcome] = firsts[delivered, lane] + rank


@compiled(fastmath=True)
def sweep(gains: np.ndarray, chain: Chain, damping: float, sweeps: int) -> np.ndarray:
    """What so many damped steps along `chain` add to values V whose one-step `gains` are T V - V.

    Only the few states that can be reached from a cycle are swept. Each of the others follows from its
    successors in one step.
    """
    following, chances, rows = chain
    passing, core = _peel(following)
    added = damping * gains
    later_gains = np.empty(len(core))
    mean_gain = 0.0
    for _ in range(sweeps - 1):
        for index, state in enumerate(core):
            # T(V + added) - (V + added) = gains + P added - added
            ahead = _mean_after(added, following, chances, state, rows[state])
            later_gains[index] = gains[state] + ahead - added[state]
        for index, state in enumerate(core):
            added[state] += damping * later_gains[index]
        mean_gain = later_gains.mean()
    for state in passing[::-1]:
        ahead = _mean_after(added, following, chances, state, rows[state])
        added[state] = gains[state] + ahead - mean_gain
    return added


@compiled(fastmath=True, inline="always")
def _mean_after(
    values: np.ndarray, following: np.ndarray, chances: np.ndarray, state: int, row: int
) -> float:
    """(P values)(state)."""
    mean = 0.0
    for outcome in range(following.shape[1]):
        mean += chances[row, outcome] * values[following[state, outcome]]
    return mean


@compiled_part
def _peel(following: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states that no cycle leads to, each before its successors (Kahn's algorithm), and the rest."""
    ways_in = np.zeros(len(following), np.int32)
    for successor in following.ravel():
        ways_in[successor] += 1
    order = np.empty(len(following), np.uint32)
    found = 0
    for state in range(len(following)):
        if ways_in[state] == 0:
            order[found] = state
            found += 1
    done = 0
    while done < found:
        for outcome in range(following.shape[1]):
            successor = following[order[done], outcome]
            ways_in[successor] -= 1
            if ways_in[successor] == 0:
                order[found] = successor
                found += 1
        done += 1
    return order[:found], np.flatnonzero(ways_in).astype(np.uint32)
