"""Finds the best TSCH slotframe for a radio that hops, from what training may see of the channels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sensched.analysis.periodic.sweeps import Sweeps, most_cells
from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError, whole
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import Hops
from sensched.problem.parts.max_silence import keeps_limit
from sensched.problem.radio import IDLE, NETWORK
from sensched.problem.scenario import Scenario
from sensched.problem.slotframe import Slotframe, period_of
from sensched.scheduling.baselines.periodic import without_commands

if TYPE_CHECKING:
    from sensched.analysis.periodic.annealing import Problem

# OpenWSN's length. With many sensors, a slotframe is made long enough for so many cells each.
USUAL_LENGTH = 101
USUAL_CELLS = 3
LONGEST = 20_000
# More rounds than this are averaged in groups. A burst is taken to be over after so many slots.
MOST_ROUNDS = 16
LONGEST_BURST = 200
TRIES_PER_CELL = 3000
# A search looks at about so many packets in all, unless that leaves fewer than the fewest tries.
PACKETS = 100_000_000
FEWEST_TRIES = 2000
# The share of the tries that only go downhill, from the first slotframe to one that sets the scale of costs.
DESCENT = 0.05
# The first and last temperature, in shares of a sensor's usual excess in a slot.
HOT = 1.0
COLD = 0.005
STAGES = 10
# Where sensors share a process, schedules of about so many slots at most are searched, and then repeated.
LONGEST_JOINT_SCHEDULE = 100


def best_slotframe(scenario: Scenario, length: int | None = None, progress: Progress = silent) -> Slotframe:
    """The slotframe of `length` timeslots with the least cost found. Every sensor has a cell in it.

    On a survey the cost is the mean over the training rounds. Other channel models are searched through the
    two-state law that fits their training part. Without a `length`, 101 is taken if it suits the problem.
    """
    knowledge = scenario.knowledge
    hops = knowledge.hops
    if hops is None:
        raise InputError("a slotframe is for a radio that hops: give radio.hopping, as in [15,25,26,20]")
    length = usual_length(knowledge, hops) if length is None else whole("slotframe", length, 2)
    _check_length(knowledge, hops, length)
    laws = [TwoState(law.p[..., hops.visited], law.q[..., hops.visited]) for law in _training_laws(scenario)]
    search = _annealed if knowledge.one_sensor_each else _from_sweeps
    found = search(knowledge, hops, laws, length, progress)
    if not _keeps_limit(knowledge, found):
        raise InputError(
            f"no slotframe of {length} timeslots was found that keeps radio.max_silence: "
            "raise that, or try a shorter slotframe"
        )
    return found


def usual_length(knowledge: Knowledge, hops: Hops) -> int:
    """The first length from 101 on that has room for all, and lets each cell visit every channel.

    Under a budget it is the one nearby in which whole cells waste least of that.
    """
    shares = knowledge.radio.shares(knowledge.sensors, unlimited=hops.timeslots)
    least = max(USUAL_LENGTH, USUAL_CELLS * knowledge.sensors + 1, math.ceil(hops.timeslots / shares.min()))
    lengths = [length for length in range(least, 2 * least) if math.gcd(length, len(hops.sequence)) == 1]

    def share_of_budget(length: int) -> float:
        return round(
            float(np.min(most_cells(knowledge, length, hops.timeslots) * hops.timeslots / (length * shares))),
            2,
        )

    return max(lengths, key=share_of_budget)


def equal_shares(knowledge: Knowledge, hops: Hops, length: int) -> Slotframe:
    """The sensors take the timeslots in turn, as far as their budgets allow. All offsets are 0."""
    turns = np.arange(length - 1) % knowledge.sensors
    return _within_budget(knowledge, hops, turns)


def _check_length(knowledge: Knowledge, hops: Hops, length: int) -> None:
    if length <= knowledge.sensors:
        raise InputError(
            f"slotframe={length} is too short: timeslot 0 stays free, and each of the {knowledge.sensors} "
            f"sensors needs a cell, so it must be at least {knowledge.sensors + 1}"
        )
    if length > LONGEST:
        raise InputError(f"too large: the search covers slotframes of up to {LONGEST:,} timeslots")
    if most_cells(knowledge, length, hops.timeslots).min() < 1:
        least = math.ceil(hops.timeslots / knowledge.radio.shares(knowledge.sensors).min())
        raise InputError(
            f"one cell in {length} timeslots is above radio.budget: slotframe must be at least {least}"
        )


def _within_budget(knowledge: Knowledge, hops: Hops, turns: np.ndarray) -> Slotframe:
    """The sensors `turns` in the timeslots from 1 on. One that has too many keeps a few, evenly spread."""
    sensors = np.append(IDLE, turns)
    for sensor, most in enumerate(most_cells(knowledge, len(sensors), hops.timeslots)):
        own = np.flatnonzero(sensors == sensor)
        if len(own) > most:
            sensors[own] = IDLE
            sensors[own[np.arange(most) * len(own) // most]] = sensor
    return Slotframe(sensors, np.zeros_like(sensors), hops)


def _training_laws(scenario: Scenario) -> Sequence[TwoState]:
    laws = scenario.training_channels.laws() or [nearest_law(scenario.channels)]
    groups = np.array_split(np.array([[law.p, law.q] for law in laws]), min(len(laws), MOST_ROUNDS))
    return [TwoState(*group.mean(0)) for group in groups]


def _annealed(
    knowledge: Knowledge, hops: Hops, laws: Sequence[TwoState], length: int, progress: Progress
) -> Slotframe:
    """For one sensor on each process."""
    from sensched.analysis.periodic import annealing

    problem = _problem(knowledge, hops, laws, length)
    first = equal_shares(knowledge, hops, length)
    frame = np.array([first.sensors, first.offsets])
    packets_per_try = 2 * len(laws) * problem.period / knowledge.sensors
    wanted = TRIES_PER_CELL * length
    tries = int(max(min(wanted, PACKETS / packets_per_try), FEWEST_TRIES))
    rng = np.random.default_rng(length)

    def anneal(temperatures: np.ndarray) -> np.ndarray:
        draws = rng.random((len(temperatures), 5))
        return annealing.anneal(frame, problem, knowledge.radio.lowest_entry, True, temperatures, draws)

    costs = anneal(np.zeros(int(DESCENT * tries)))
    descended = frame.copy()
    # A cell comes period / length times in a period, whose slots the costs are summed over.
    scale = np.median(costs) * hops.timeslots / length
    # With too few tries to recover from the heat, it starts cooler.
    temperatures = scale * np.geomspace(HOT * min(1, 4 * tries / wanted) + COLD, COLD, tries)
    for stage, some_temperatures in enumerate(np.array_split(temperatures, STAGES)):
        progress("searching for a slotframe", stage / STAGES)
        anneal(some_temperatures)
    sensors, offsets = frame if anneal(np.zeros(0)).sum() <= costs.sum() else descended
    return Slotframe(sensors, np.where(sensors == IDLE, 0, offsets), hops)


def _problem(knowledge: Knowledge, hops: Hops, laws: Sequence[TwoState], length: int) -> "Problem":
    from sensched.analysis.periodic.annealing import problem_of

    longest_gap = 0 if all(law.memoryless for law in laws) else LONGEST_BURST - 1
    slots = length // hops.timeslots + 1
    return problem_of(without_commands(knowledge), laws, length, hops.timeslots, slots, longest_gap)._replace(
        sequence=np.array(hops.on_visited().sequence),
        period=period_of(length, hops),
        max_silence=knowledge.radio.max_silence or 0,
        is_slotframe=True,
    )


def _from_sweeps(
    knowledge: Knowledge, hops: Hops, laws: Sequence[TwoState], length: int, progress: Progress
) -> Slotframe:
    """For sensors that share a process: a schedule for each sensor's mean link, laid into the timeslots."""
    progress("searching for a slotframe", 0)
    by_hop = np.mean([law.delivery for law in laws], axis=0)[..., hops.on_visited().sequence]
    success = by_hop.mean(-1, keepdims=True).repeat(hops.timeslots, axis=-1)
    radio = replace(knowledge.radio.without(*NETWORK), repeat=True)
    in_slots = replace(knowledge, channels=hops.timeslots, levels=0, radio=radio, hops=None)
    slots = math.ceil((length - 1) / hops.timeslots)
    slots = math.ceil(slots / math.ceil(slots / LONGEST_JOINT_SCHEDULE))
    schedules, costs = Sweeps(in_slots, TwoState(1 - success, success)).candidates(slots)
    turns = _give_all_a_turn(np.resize(schedules[costs.argmin()], length - 1), knowledge.sensors)
    found = _within_budget(knowledge, hops, turns)
    return found if _keeps_limit(knowledge, found) else equal_shares(knowledge, hops, length)


def _keeps_limit(knowledge: Knowledge, slotframe: Slotframe) -> bool:
    schedule, _ = slotframe.in_slots()
    return keeps_limit(knowledge.radio.max_silence, schedule, knowledge.sensors)


def _give_all_a_turn(turns: np.ndarray, sensors: int) -> np.ndarray:
    """Sensors without a turn take idle ones, or else those of the busiest, spread over the slotframe."""
    missing = np.setdiff1d(np.arange(sensors), turns)
    for number, sensor in enumerate(missing):
        giver = IDLE if IDLE in turns else np.bincount(turns).argmax()
        places = np.flatnonzero(turns == giver)
        turns[places[number * len(places) // len(missing)]] = sensor
    return turns
