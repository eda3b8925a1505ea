"""Scores and improves repeating tables on two-state links, compiled.

A table (length, M) holds the sensor of each slot and channel. One such place is a cell.
"""

from typing import NamedTuple

import numpy as np

from sensched.jit import compiled, compiled_part
from sensched.problem.radio import IDLE

FORBIDDEN = 1e250
# These shares of the tries swap a cell with one of the next few slots, or with any. The rest hand it over.
NEAR_SWAPS = 0.45
ALL_SWAPS = 0.6


class Problem(NamedTuple):
    """All that the cost of a table of one length depends on."""

    excess_sums: np.ndarray
    """(N, H + 1): each sensor's excess, summed over the holding times below each number."""
    losses: np.ndarray
    """(N or 1, M, length + 1): a link's chance of a loss in general, and then so many slots after one."""
    fees: np.ndarray
    """(N,): the price of a transmission."""
    most_sends: np.ndarray
    """(N,): how often a sensor may appear in the table."""
    longest_silence: int = 0
    """The most slots from one call of a sensor to its next, or 0 for any."""


@compiled
def sensor_cost(table: np.ndarray, sensor: int, problem: Problem, scratch: np.ndarray) -> float:
    """The sensor's mean excess and prices, summed over one period. `scratch` is (3, table.size) integers."""
    if sensor == IDLE:
        return 0.0
    sums = problem.excess_sums[sensor]
    losses = problem.losses[sensor % len(problem.losses)]
    length = len(table)
    sends = _find_cells(table, sensor, scratch[0], scratch[1])
    if sends > problem.most_sends[sensor]:
        return FORBIDDEN
    if sends == 0:
        return FORBIDDEN if problem.longest_silence else length * (sums[-1] - sums[-2])
    broken = broken_limits(scratch[0], sends, length, problem.longest_silence)
    if broken:
        return FORBIDDEN * broken / length
    # A table uses a channel once in a slot, so no packet follows another there.
    return problem.fees[sensor] * sends + excess_of_sends(scratch, sends, length, sums, losses, losses[:, 0])


@compiled(inline="always")
def excess_of_sends(
    scratch: np.ndarray,
    sends: int,
    length: int,
    sums: np.ndarray,
    losses: np.ndarray,
    second_losses: np.ndarray,
) -> float:
    """One sensor's mean excess over a period of `length` slots, in which it has so many `sends`.

    Args:
        scratch: the slots of those in its first row, in order, and their channels in the second.
        sums: the sensor's excess, summed over the holding times below each number.
        losses: (channels, G), its chance of a loss in general, and then 1 to G - 1 slots after one.
        second_losses: (channels,), that of a packet which follows a lost one in the same slot.
    """
    times = scratch[0]
    channels = scratch[1]
    age_of_last_loss = scratch[2]
    channel_count, gaps = losses.shape
    horizon = len(sums) - 1
    worst_excess = sums[horizon] - sums[horizon - 1]
    total = 0.0
    for newest in range(sends):
        # For the `span` slots until the next transmission, go back to the one that last arrived.
        span = _slots_to_next(times, newest, sends, length)
        send = newest
        age = 0
        all_lost = 1.0
        age_of_last_loss[:channel_count] = -gaps
        while span and age + span <= horizon:
            channel = channels[send]
            gap = age - age_of_last_loss[channel]
            loss = losses[channel, gap if gap < gaps else 0] if gap else second_losses[channel]
            excess = sums[age + span] - sums[age]
            # P(this one arrived, and all later ones were lost) x the excess at the ages that follow from it
            total += all_lost * (1 - loss) * excess
            all_lost *= loss
            age_of_last_loss[channel] = age
            if all_lost == 0 or (all_lost < 1e-5 and all_lost * excess < 1e-8 * total):
                all_lost = 0.0
                break
            send = send - 1 if send else sends - 1
            age += _slots_to_next(times, send, sends, length)
        total += all_lost * span * worst_excess
    return total


@compiled(inline="always")
def broken_limits(times: np.ndarray, sends: int, length: int, longest_silence: int) -> int:
    """By how many slots in all the pauses between the sends at these `times` exceed the limit."""
    slots = 0
    for send in range(sends if longest_silence else 0):
        slots += max(_slots_to_next(times, send, sends, length) - longest_silence, 0)
    return slots


@compiled(inline="always")
def _find_cells(table: np.ndarray, sensor: int, times: np.ndarray, channels: np.ndarray) -> int:
    """Write down the slot and the channel of each of the sensor's cells, and return how many there are."""
    sends = 0
    for slot in range(table.shape[0]):
        for channel in range(table.shape[1]):
            if table[slot, channel] == sensor:
                times[sends] = slot
                channels[sends] = channel
                sends += 1
    return sends


@compiled_part
def _slots_to_next(times: np.ndarray, send: int, sends: int, length: int) -> int:
    """The last transmission of a period is followed by the first of the next."""
    following = times[send + 1] if send + 1 < sends else times[0] + length
    return following - times[send]


@compiled
def table_costs(tables: np.ndarray, problem: Problem) -> np.ndarray:
    """The excess and prices per slot of each of the `tables` (tables, length, M)."""
    costs = np.zeros(len(tables))
    scratch = np.empty((3, tables[0].size), np.int64)
    for index in range(len(tables)):
        for sensor in range(len(problem.fees)):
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

    A try swaps two cells, or hands a cell over to another entry, from `lowest` up. Unless `repeat`, no
    sensor gets two cells of one slot.
    """
    length, channels = table.shape
    sensors = len(problem.fees)
    scratch = np.empty((3, table.size), np.int64)
    # IDLE is -1, and so finds the last entry, which stays zero.
    costs = np.zeros(sensors + 1)
    for sensor in range(sensors):
        costs[sensor] = sensor_cost(table, sensor, problem, scratch)
    for step in range(len(temperatures)):
        kind, place, partner, shift, luck = draws[step]
        slot, channel = divmod(int(place * table.size), channels)
        old = table[slot, channel]
        # The `new` sensor gets this cell. The `old` one gets the other cell, unless that is this one.
        if kind < ALL_SWAPS:
            reach = min(3, length) if kind < NEAR_SWAPS else length
            other_slot = (slot + int(shift * reach)) % length
            other_channel = int(partner * channels)
            new = table[other_slot, other_channel]
        else:
            new = lowest + int(partner * (sensors - lowest))
            other_slot = slot
            held = _channel_of(table, slot, new)
            other_channel = channel if repeat or held < 0 else held
        if new == old:
            continue
        if other_slot != slot and not repeat:
            sends_twice = _channel_of(table, slot, new) >= 0 or _channel_of(table, other_slot, old) >= 0
            if sends_twice:
                continue
        displaced = table[other_slot, other_channel]
        table[other_slot, other_channel] = old
        table[slot, channel] = new
        cost_of_old = sensor_cost(table, old, problem, scratch)
        cost_of_new = sensor_cost(table, new, problem, scratch)
        rise = (cost_of_old - costs[old]) + (cost_of_new - costs[new])
        # Metropolis: keep the change with the chance exp(-rise / temperature).
        if rise <= -temperatures[step] * np.log(luck + 1e-300):
            costs[old] = cost_of_old
            costs[new] = cost_of_new
        else:
            table[other_slot, other_channel] = displaced
            table[slot, channel] = old


@compiled_part
def _channel_of(table: np.ndarray, slot: int, sensor: int) -> int:
    """The last channel on which `sensor` sends in `slot`, or -1 if there is none. IDLE sends on none."""
    found = -1
    for channel in range(table.shape[1]):
        if sensor != IDLE and table[slot, channel] == sensor:
            found = channel
    return found
