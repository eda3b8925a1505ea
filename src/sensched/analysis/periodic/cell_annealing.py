"""Scores and improves TSCH slotframes on two-state links, compiled.

A slotframe of F timeslots is an array (2, F): each timeslot's sensor, and its channel offset.
"""

from typing import NamedTuple

import numpy as np

from sensched.analysis.periodic.annealing import FORBIDDEN, broken_limits, excess_of_sends
from sensched.jit import compiled, compiled_part
from sensched.problem.radio import IDLE

# These shares of the tries change an offset, or swap two near cells, or any two. The rest hand one over.
NEW_OFFSETS = 0.2
NEAR_SWAPS = 0.65
ALL_SWAPS = 0.8
NEAR = 6


class HoppingProblem(NamedTuple):
    """All that the cost of a slotframe of one length depends on. Channels are the C that are visited."""

    excess_sums: np.ndarray
    """(N, H + 1): each sensor's excess, summed over the holding times below each number."""
    losses: np.ndarray
    """(rounds, N or 1, C, G): a link's chance of a loss in general, and then so many slots after one."""
    second_losses: np.ndarray
    """(rounds, N or 1, C): that of a packet which follows a lost one in the same slot."""
    fees: np.ndarray
    """(N,): the price of a transmission."""
    most_cells: np.ndarray
    """(N,): how many cells a sensor may have."""
    longest_silence: int
    """The most slots from one call of a sensor to its next, or 0 for any."""
    sequence: np.ndarray
    timeslots: int
    period: int
    """The timeslots after which all repeats."""


@compiled
def cell_cost(frame: np.ndarray, sensor: int, problem: HoppingProblem, scratch: np.ndarray) -> float:
    """The sensor's excess and prices over one period, as a mean over the rounds.

    `scratch` is (3, at least the period and C) integers.
    """
    if sensor == IDLE:
        return 0.0
    sends = _find_sends(frame, sensor, problem, scratch)
    cells = sends * frame.shape[1] // problem.period
    if cells == 0 or cells > problem.most_cells[sensor]:
        return FORBIDDEN * max(cells - problem.most_cells[sensor], 1)
    slots = problem.period // problem.timeslots
    broken = broken_limits(scratch[0], sends, slots, problem.longest_silence)
    if broken:
        return FORBIDDEN * broken / slots
    sums = problem.excess_sums[sensor]
    rounds = len(problem.losses)
    row = sensor % problem.losses.shape[1]
    excess = 0.0
    for this_round in range(rounds):
        losses = problem.losses[this_round, row]
        excess += excess_of_sends(scratch, sends, slots, sums, losses, problem.second_losses[this_round, row])
    return excess / rounds + problem.fees[sensor] * sends


@compiled_part
def _find_sends(frame: np.ndarray, sensor: int, problem: HoppingProblem, scratch: np.ndarray) -> int:
    """Write down the slot and the channel of each of the sensor's packets in a period, and count them."""
    sequence = problem.sequence
    length = frame.shape[1]
    own = np.flatnonzero(frame[0] == sensor)
    sends = 0
    for start in range(0, problem.period, length):
        for timeslot in own:
            asn = start + timeslot
            scratch[0, sends] = asn // problem.timeslots
            scratch[1, sends] = sequence[(asn + frame[1, timeslot]) % len(sequence)]
            sends += 1
    return sends


@compiled
def anneal_cells(
    frame: np.ndarray, problem: HoppingProblem, lowest: int, temperatures: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Change `frame` in place, with one try for each temperature and row of five uniform `draws`.

    A cell can be handed over to any entry from `lowest` up. Returns each sensor's cost (N,) at the end.
    """
    sensors = len(problem.fees)
    scratch = np.empty((3, max(problem.period, len(problem.sequence))), np.int64)
    # IDLE is -1, and so finds the last entry, which stays zero.
    costs = np.zeros(sensors + 1)
    for sensor in range(sensors):
        costs[sensor] = cell_cost(frame, sensor, problem, scratch)
    kept = frame.copy()
    for step in range(len(temperatures)):
        cell, other = _try_change(frame, draws[step], len(problem.sequence), lowest, sensors)
        old = kept[0, cell]
        new = frame[0, cell]
        cost_of_old = cell_cost(frame, old, problem, scratch)
        cost_of_new = cost_of_old if new == old else cell_cost(frame, new, problem, scratch)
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
def _try_change(
    frame: np.ndarray, draws: np.ndarray, hops: int, lowest: int, sensors: int
) -> tuple[int, int]:
    """Change one or two cells, but never timeslot 0, and return their timeslots."""
    kind, place, partner, offset, _ = draws
    cells = frame.shape[1] - 1
    cell = 1 + int(place * cells)
    if kind < NEW_OFFSETS or kind >= ALL_SWAPS:
        frame[1, cell] = int(offset * hops)
        if kind >= ALL_SWAPS:
            frame[0, cell] = lowest + int(partner * (sensors - lowest))
        return cell, cell
    reach = NEAR if kind < NEAR_SWAPS else cells
    other = 1 + (cell + int(partner * reach)) % cells
    moved_sensor = frame[0, cell]
    moved_offset = frame[1, cell]
    # Each sensor's offset makes up for its move, so that it keeps its channels.
    frame[0, cell] = frame[0, other]
    frame[1, cell] = (frame[1, other] + other - cell) % hops
    frame[0, other] = moved_sensor
    frame[1, other] = (moved_offset + cell - other) % hops
    return cell, other
