"""Scores and improves repeating tables on two-state links, compiled.

`problem` is a tuple. `sums` (N, H + 1) holds each sensor's excess summed over the holding times below
each number; `losses` (N or 1, M, L + 1) a link's chance of a loss, first in general and then each number
of slots after one; `fees` (N,) the prices; and `most` (N,) how often a sensor may appear in the table.
"""

import numpy as np

from sensched.jit import compiled

Problem = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
FORBIDDEN = 1e250


@compiled
def sensor_cost(table: np.ndarray, sensor: int, problem: Problem, scratch: np.ndarray) -> float:
    """Its excess and prices, summed over one period. `scratch` is (3, table.size) whole numbers."""
    if sensor < 0:
        return 0.0
    sums, losses = problem[0][sensor], problem[1][sensor % len(problem[1])]
    (length, count), horizon, sends = table.shape, len(sums) - 1, 0
    times, channels, last_lost = scratch[0], scratch[1], scratch[2]
    for slot in range(length):
        for channel in range(count):
            if table[slot, channel] == sensor:
                times[sends], channels[sends], sends = slot, channel, sends + 1
    if sends > problem[3][sensor]:
        return FORBIDDEN
    worst = sums[horizon] - sums[horizon - 1]
    total = problem[2][sensor] * sends if sends else length * worst
    for newest in range(sends):
        # Over the slots until the next transmission, go back to the one that last arrived.
        span = (times[newest + 1] if newest + 1 < sends else times[0] + length) - times[newest]
        send, age, all_lost = newest, 0, 1.0
        last_lost[:count] = -1
        while span and age + span <= horizon:
            channel = channels[send]
            loss = losses[channel, 0 if last_lost[channel] < 0 else age - last_lost[channel]]
            excess = sums[age + span] - sums[age]
            total += all_lost * (1 - loss) * excess
            all_lost, last_lost[channel] = all_lost * loss, age
            if all_lost == 0 or (all_lost < 1e-5 and all_lost * excess < 1e-8 * total):
                all_lost = 0.0
                break
            age += times[send] - (times[send - 1] if send else times[sends - 1] - length)
            send = (send or sends) - 1
        total += all_lost * span * worst
    return total


@compiled
def table_costs(tables: np.ndarray, problem: Problem) -> np.ndarray:
    costs, scratch = np.zeros(len(tables)), np.empty((3, tables[0].size), np.int64)
    for index in range(len(tables)):
        for sensor in range(len(problem[0])):
            costs[index] += sensor_cost(tables[index], sensor, problem, scratch)
    return costs / tables.shape[1]


@compiled
def anneal(
    table: np.ndarray,
    problem: Problem,
    lowest: int,
    repeat: bool,
    temperatures: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Change `table` in place, with one try for each temperature and row of five uniform `draws`.

    A try gives a cell to another sensor, from `lowest` up, or swaps it with a cell of a nearby slot.
    """
    (length, count), sensors, scratch = table.shape, len(problem[0]), np.empty((3, table.size), np.int64)
    # The last entry stands for idling.
    costs = np.zeros(sensors + 1)
    for sensor in range(sensors):
        costs[sensor] = sensor_cost(table, sensor, problem, scratch)
    for step in range(len(temperatures)):
        kind, cell, partner, shift, luck = draws[step]
        slot, channel = divmod(int(cell * table.size), count)
        old, other_slot, other_channel = table[slot, channel], slot, channel
        new = lowest + int(partner * (sensors - lowest))
        if kind < 0.6:
            other_slot = (slot + int(shift * (min(3, length) if kind < 0.45 else length))) % length
            other_channel = int(partner * count)
            new = table[other_slot, other_channel]
        elif not repeat and new >= 0:
            for held in range(count):
                other_channel = held if table[slot, held] == new else other_channel
        clash = False
        for held in range(count if other_slot != slot and not repeat else 0):
            clash |= 0 <= new == table[slot, held] or 0 <= old == table[other_slot, held]
        if clash or new == old:
            continue
        before = table[other_slot, other_channel]
        table[other_slot, other_channel], table[slot, channel] = old, new
        first, second = sensor_cost(table, old, problem, scratch), sensor_cost(table, new, problem, scratch)
        if (first - costs[old]) + (second - costs[new]) <= -temperatures[step] * np.log(luck + 1e-300):
            costs[old], costs[new] = first, second
        else:
            table[other_slot, other_channel], table[slot, channel] = before, old
