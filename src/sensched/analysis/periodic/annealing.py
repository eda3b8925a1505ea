"""Simulated annealing of a periodic schedule on two-state links, compiled. Each process has one sensor.

A schedule is a `frame` (2, F): the sensor and the channel offset of each of its F cells, in the order of
time. In a TSCH slotframe a cell is a timeslot. Rows (length, M) are the special case with M cells in a slot,
the hopping sequence 0, ..., M - 1 and no offsets. So both have one cost and one loop. Only their moves
differ, because rows have no offsets to choose, and may not allow a sensor twice in a slot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensched.analysis.periodic.sweeps import most_cells
from sensched.jit import compiled, compiled_part
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE

FORBIDDEN = 1e250
# A draw below the first of these swaps two near cells, and below the second any two. Else one is handed over.
ROW_SWAPS = (0.45, 0.6)
SLOTFRAME_SWAPS = (0.65, 0.8)
# In a slotframe, a draw below this changes an offset instead.
NEW_OFFSETS = 0.2
NEAR_SLOTS = 3
NEAR_TIMESLOTS = 6


class Problem(NamedTuple):
    """All that the cost of a frame of one length depends on, for N sensors on C channels."""

    excess_sums: np.ndarray
    """(N, H + 1): each sensor's excess, summed over the holding times below each number."""
    losses: np.ndarray
    """(rounds, N or 1, C, G): a link's chance of a loss in general, and then 1 to G - 1 slots after one."""
    second_losses: np.ndarray
    """(rounds, N or 1, C): that of a packet which follows a lost one in the same slot."""
    prices: np.ndarray
    """(N,): of a transmission."""
    most_cells: np.ndarray
    """(N,): how many cells a sensor may have."""
    sequence: np.ndarray
    """The channels, in the order in which the cells hop over them."""
    cells_per_slot: int
    period: int
    """The cells after which the frame, the sequence and the slots all repeat."""
    max_silence: int = 0
    """The most slots from one call of a sensor to its next, or 0 for any."""
    is_slotframe: bool = False
    """If so, every sensor needs a cell, and cell 0 stays free."""


def problem_of(
    knowledge: Knowledge,
    laws: Sequence[TwoState],
    cells: int,
    cells_per_slot: int,
    slots: int,
    longest_gap: int,
) -> Problem:
    """That of rows with so many `cells`, within so many `slots`. Links forget a loss past `longest_gap`."""
    costs = knowledge.costs.up_to(max(400, 4 * slots))
    excess = np.minimum(costs - costs[:, :1], 1e200)
    gaps = range(1, longest_gap + 1)
    losses = [np.stack([1 - law.delivery, *map(law.loss_after_loss, gaps)], axis=-1) for law in laws]
    shape = (len(laws), -1, laws[0].count)
    return Problem(
        excess_sums=np.pad(excess.cumsum(1), ((0, 0), (1, 0))),
        losses=np.reshape(losses, (*shape, longest_gap + 1)),
        second_losses=np.reshape([law.loss_in_same_slot for law in laws], shape),
        prices=knowledge.prices,
        most_cells=most_cells(knowledge, cells, cells_per_slot),
        sequence=np.arange(cells_per_slot),
        cells_per_slot=cells_per_slot,
        period=cells,
    )


def frames_of(schedules: np.ndarray) -> np.ndarray:
    """The frames (R, 2, length x M) of `schedules` (R, length, M)."""
    sensors = schedules.reshape(len(schedules), -1).astype(np.int64)
    return np.stack([sensors, np.zeros_like(sensors)], axis=1)


@compiled
def frame_costs(frames: np.ndarray, problem: Problem) -> np.ndarray:
    """(R,): the excess and prices per slot of each of the `frames` (R, 2, F)."""
    costs = np.zeros(len(frames))
    scratch = _new_scratch(problem)
    for index in range(len(frames)):
        for sensor in range(len(problem.prices)):
            costs[index] += sensor_cost(frames[index], sensor, problem, scratch)
    return costs / (problem.period // problem.cells_per_slot)


@compiled
def anneal(
    frame: np.ndarray,
    problem: Problem,
    lowest: int,
    repeat: bool,
    temperatures: np.ndarray,
    draws: np.ndarray,
) -> np.ndarray:
    """Change `frame` in place, with one try for each temperature and row of five uniform `draws`.

    A cell can be handed over to any entry from `lowest` up. Unless `repeat`, rows give no sensor two cells of
    one slot. Returns each sensor's cost (N,) over a period at the end.
    """
    sensors = len(problem.prices)
    scratch = _new_scratch(problem)
    # IDLE is -1, and so finds the last entry, which stays zero.
    costs = np.zeros(sensors + 1)
    for sensor in range(sensors):
        costs[sensor] = sensor_cost(frame, sensor, problem, scratch)
    kept = frame.copy()
    for step in range(len(temperatures)):
        if problem.is_slotframe:
            cell, other = _move_in_slotframe(frame, draws[step], len(problem.sequence), lowest, sensors)
        else:
            cell, other = _move_in_rows(
                frame[0], draws[step], problem.cells_per_slot, lowest, sensors, repeat
            )
        if cell < 0:
            continue
        old = kept[0, cell]
        new = frame[0, cell]
        cost_of_old = sensor_cost(frame, old, problem, scratch)
        cost_of_new = cost_of_old if new == old else sensor_cost(frame, new, problem, scratch)
        rise = (cost_of_old - costs[old]) + (0.0 if new == old else cost_of_new - costs[new])
        # Metropolis: keep the change with the chance exp(-rise / temperature).
        is_kept = rise <= -temperatures[step] * np.log(draws[step, 4] + 1e-300)
        if is_kept:
            costs[old] = cost_of_old
            costs[new] = cost_of_new
        source, target = (frame, kept) if is_kept else (kept, frame)
        for row in range(2):
            target[row, cell] = source[row, cell]
            target[row, other] = source[row, other]
    return costs[:sensors]


@compiled_part
def _move_in_rows(
    senders: np.ndarray, draws: np.ndarray, channels: int, lowest: int, sensors: int, repeat: bool
) -> tuple[int, int]:
    """Change one or two cells, and return them. Returns -1 for both if the move is void or not allowed."""
    kind, place, partner, shift, _ = draws
    length = len(senders) // channels
    cell = int(place * len(senders))
    slot = other_slot = cell // channels
    old = senders[cell]
    if kind < ROW_SWAPS[1]:
        reach = min(NEAR_SLOTS, length) if kind < ROW_SWAPS[0] else length
        other_slot = (slot + int(shift * reach)) % length
        other = other_slot * channels + int(partner * channels)
        new = senders[other]
    else:
        new = lowest + int(partner * (sensors - lowest))
        held = _cell_in_slot(senders, slot, channels, new)
        other = cell if repeat or held < 0 else held
    if new == old:
        return -1, -1
    if other_slot != slot and not repeat:
        held = max(
            _cell_in_slot(senders, slot, channels, new), _cell_in_slot(senders, other_slot, channels, old)
        )
        if held >= 0:
            return -1, -1
    senders[other] = old
    senders[cell] = new
    return cell, other


@compiled_part
def _cell_in_slot(senders: np.ndarray, slot: int, channels: int, sensor: int) -> int:
    """The last cell that `sensor` has in `slot`, or -1 if there is none. IDLE has none."""
    found = -1
    for cell in range(slot * channels, (slot + 1) * channels):
        if sensor != IDLE and senders[cell] == sensor:
            found = cell
    return found


@compiled_part
def _move_in_slotframe(
    frame: np.ndarray, draws: np.ndarray, hops: int, lowest: int, sensors: int
) -> tuple[int, int]:
    """Change one or two cells, but never cell 0, and return them."""
    kind, place, partner, offset, _ = draws
    cells = frame.shape[1] - 1
    cell = 1 + int(place * cells)
    if kind < NEW_OFFSETS or kind >= SLOTFRAME_SWAPS[1]:
        frame[1, cell] = int(offset * hops)
        if kind >= SLOTFRAME_SWAPS[1]:
            frame[0, cell] = lowest + int(partner * (sensors - lowest))
        return cell, cell
    reach = NEAR_TIMESLOTS if kind < SLOTFRAME_SWAPS[0] else cells
    other = 1 + (cell + int(partner * reach)) % cells
    moved_sensor = frame[0, cell]
    moved_offset = frame[1, cell]
    # Each sensor's offset makes up for its move, so that it keeps its channels.
    frame[0, cell] = frame[0, other]
    frame[1, cell] = (frame[1, other] + other - cell) % hops
    frame[0, other] = moved_sensor
    frame[1, other] = (moved_offset + cell - other) % hops
    return cell, other


@compiled_part
def _new_scratch(problem: Problem) -> np.ndarray:
    return np.empty((3, max(problem.period, len(problem.sequence))), np.int64)


@compiled
def sensor_cost(frame: np.ndarray, sensor: int, problem: Problem, scratch: np.ndarray) -> float:
    """The sensor's excess and prices over one period, as a mean over the rounds."""
    if sensor == IDLE:
        return 0.0
    cells, sends = _find_sends(frame, sensor, problem, scratch)
    slots = problem.period // problem.cells_per_slot
    sums = problem.excess_sums[sensor]
    if cells > problem.most_cells[sensor]:
        return FORBIDDEN
    if cells == 0:
        return FORBIDDEN if problem.max_silence or problem.is_slotframe else slots * (sums[-1] - sums[-2])
    overdue = _overdue_slots(scratch[0], sends, slots, problem.max_silence)
    if overdue:
        return FORBIDDEN * overdue / slots
    rounds = len(problem.losses)
    row = sensor % problem.losses.shape[1]
    excess = 0.0
    for this_round in range(rounds):
        losses = problem.losses[this_round, row]
        excess += _excess_of_sends(
            scratch, sends, slots, sums, losses, problem.second_losses[this_round, row]
        )
    return excess / rounds + problem.prices[sensor] * sends


@compiled(inline="always")
def _find_sends(frame: np.ndarray, sensor: int, problem: Problem, scratch: np.ndarray) -> tuple[int, int]:
    """Write down the slot and channel of each of the sensor's packets. Counts its cells, and the packets."""
    sequence = problem.sequence
    cells = 0
    for cell in range(frame.shape[1]):
        if frame[0, cell] == sensor:
            scratch[2, cells] = cell
            cells += 1
    sends = 0
    for start in range(0, problem.period, frame.shape[1]):
        for index in range(cells):
            cell = scratch[2, index]
            scratch[0, sends] = (start + cell) // problem.cells_per_slot
            scratch[1, sends] = sequence[(start + cell + frame[1, cell]) % len(sequence)]
            sends += 1
    return cells, sends


@compiled(inline="always")
def _excess_of_sends(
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
def _overdue_slots(times: np.ndarray, sends: int, length: int, max_silence: int) -> int:
    """By how many slots in all the pauses between the sends at these `times` exceed the limit."""
    slots = 0
    for send in range(sends if max_silence else 0):
        slots += max(_slots_to_next(times, send, sends, length) - max_silence, 0)
    return slots


@compiled_part
def _slots_to_next(times: np.ndarray, send: int, sends: int, length: int) -> int:
    """The last transmission of a period is followed by the first of the next."""
    following = times[send + 1] if send + 1 < sends else times[0] + length
    return following - times[send]
