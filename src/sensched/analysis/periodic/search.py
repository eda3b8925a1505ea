"""Finds the best periodic schedule (length, M): the sensor on each channel in each slot. Those are its cells.

With one sensor on each process, all short schedules are listed, and long ones are annealed. Sensors that
share a process have no separate costs, and get `Sweeps` instead.
"""

import math
from functools import cache
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sensched import limits
from sensched.analysis.assumptions import SCHEDULE_SEARCH, without_own_code
from sensched.analysis.bounds.relaxation import relax
from sensched.analysis.periodic.sweeps import Sweeps, most_cells
from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError, whole
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.max_silence import keeps_limit
from sensched.problem.radio import IDLE, sends
from sensched.problem.scenario import Scenario
from sensched.problem.sources.protocol import find_total_rise
from sensched.scheduling.assignment import largest
from sensched.scheduling.baselines.periodic import without_commands

if TYPE_CHECKING:
    from sensched.analysis.periodic.annealing import Problem

MAX_LISTED = 60_000
MAX_CELLS = 20_000
TRIES_PER_CELL = 2000
FEWEST_TRIES = 50_000
MOST_TRIES = 400_000
# The first and last temperature, in shares of a sensor's usual excess in a slot.
HOT = 0.5
COLD = 0.002
# The lengths that are tried: all short ones, and those in which every sensor has so many turns.
SHORT_LENGTHS = range(1, 13)
TURNS = (1, 2, 3, 4, 6, 8, 12)
# To keep radio.max_silence, a schedule is repeated to at most so many cells, and so many of those are tried
# for each sensor that it left out.
MOST_REPEATED_CELLS = 3000
TRIED_CELLS = 12


class Search(Protocol):
    """Proposes and rates R schedules (R, length, M). Their costs are (R,)."""

    def candidates(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Some good schedules of this `length`, and their costs."""

    def costs(self, schedules: np.ndarray) -> np.ndarray:
        """The costs of any `schedules`."""


def best_schedule(scenario: Scenario, length: int | None = None, progress: Progress = silent) -> np.ndarray:
    """The schedule (length, M) with the least cost found, for the law of what training may see.

    Other channel models are searched through the two-state law that fits them, and the raw
    measurements of a process's only sensor as if they were estimates. Without a `length`, many are tried.
    """
    SCHEDULE_SEARCH.check(scenario.knowledge, scenario.channels.laws())
    if scenario.knowledge.hops is not None:
        raise InputError("under hopping a periodic schedule is a slotframe: see best_slotframe")
    return best_schedule_on(scenario.knowledge, nearest_law(scenario.channels), length, progress)


def best_schedule_on(
    knowledge: Knowledge, law: TwoState, length: int | None = None, progress: Progress = silent
) -> np.ndarray:
    """The same for links with this `law`."""
    limit = knowledge.radio.max_silence
    knowledge = without_commands(without_own_code(knowledge))
    if length is not None:
        length = whole("length", length)
        cells = length * knowledge.channels
        limits.check_total(cells, MAX_CELLS, "cells in the schedule", "baseline.periodic.length")
    lengths = _usual_lengths(knowledge) if length is None else _divisors(length)
    if not lengths or lengths[-1] * knowledge.channels > MAX_CELLS:
        raise InputError(f"too large: the search covers tables of up to {MAX_CELLS:,} cells")
    search = _Annealing(knowledge, law, limit) if knowledge.one_sensor_each else Sweeps(knowledge, law)
    best = None
    least = math.inf
    for done, slots in enumerate(lengths):
        progress("searching for a periodic schedule", done / len(lengths))
        schedules, costs = search.candidates(slots)
        found = schedules[costs.argmin()]
        cost = costs.min()
        if limit is not None and not keeps_limit(limit, found, knowledge.sensors):
            if (mended := _within_limit(knowledge, limit, found, search, length)) is None:
                continue
            found = mended
            [cost] = search.costs(mended[None])
        # A longer schedule has to be better by more than rounding.
        if best is None or cost < least * (1 - 1e-7):
            best = found
            least = cost
    if best is None:
        raise InputError(
            "no periodic schedule was found that keeps radio.max_silence: raise that, or try another length"
        )
    return best if length is None else np.tile(best, (lengths[-1] // len(best), 1))


class _Annealing(Search):
    """For one sensor on each process. Schedules too long to be mended afterward keep the silence `limit`."""

    def __init__(self, knowledge: Knowledge, law: TwoState, limit: int | None) -> None:
        from sensched.analysis.periodic.annealing import problem_of

        channels = knowledge.channels
        self._knowledge = knowledge
        self._limit = limit
        self._relaxed = relax(knowledge, [law])
        self._problem = cache(
            lambda slots: problem_of(knowledge, [law], slots * channels, channels, slots, slots)
        )

    def candidates(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        knowledge = self._knowledge
        problem = self._problem(length)
        if self._limit is not None and 2 * length > self._limit:
            problem = problem._replace(max_silence=self._limit)
        is_short = _few_enough_to_list(knowledge, length)
        schedules = _all_schedules(knowledge, length) if is_short else self._annealed(problem, length)
        return schedules, _costs(schedules, problem) + _cost_of_neglect(knowledge, problem, schedules)

    def costs(self, schedules: np.ndarray) -> np.ndarray:
        return _costs(schedules, self._problem(schedules.shape[1]))

    def _annealed(self, problem: "Problem", length: int) -> np.ndarray:
        """The ends of a few runs that start from the rates of the relaxation."""
        from sensched.analysis.periodic.annealing import anneal, frames_of

        knowledge = self._knowledge
        radio = knowledge.radio
        usual_excess = max(self._relaxed.bound - knowledge.floor, 1e-9 * knowledge.floor) / knowledge.sensors
        temperatures = usual_excess * _cooling(problem.period)
        runs = 3 if problem.period <= 72 else 1
        first = _first_schedule(knowledge, length, self._relaxed.rates, problem.most_cells)
        frames = frames_of(np.array([first] * runs))
        rng = np.random.default_rng(length)
        for frame in frames:
            draws = rng.random((len(temperatures), 5))
            anneal(frame, problem, radio.lowest_entry, radio.repeat, temperatures, draws)
        return frames[:, 0].reshape(runs, length, -1)


def _costs(schedules: np.ndarray, problem: "Problem") -> np.ndarray:
    from sensched.analysis.periodic.annealing import frame_costs, frames_of

    return frame_costs(frames_of(schedules), problem)


def _divisors(length: int) -> list[int]:
    """Short schedules are searched more thoroughly, and one that is repeated may beat the long ones found."""
    short_ones = [short for short in SHORT_LENGTHS if short < length and length % short == 0]
    return [*short_ones, length]


def _usual_lengths(knowledge: Knowledge) -> list[int]:
    slots_per_turn = math.ceil(knowledge.sensors / knowledge.channels)
    slots_per_credit = math.ceil(1 / knowledge.radio.shares(knowledge.sensors).min() - 1e-9)
    lengths = set(SHORT_LENGTHS)
    for turns in TURNS:
        lengths.add(turns * slots_per_turn)
        lengths.add(turns * slots_per_credit)
    return sorted(length for length in lengths if length * knowledge.channels <= MAX_CELLS)


def _cost_of_neglect(knowledge: Knowledge, problem: "Problem", schedules: np.ndarray) -> np.ndarray:
    """(schedules,): what the sensors that never send cost beyond the horizon of the `problem`."""
    at_horizon = problem.excess_sums[:, -1] - problem.excess_sums[:, -2]
    limits = np.array([find_total_rise(process) for process in knowledge.own_processes])
    beyond = (limits - at_horizon).clip(0, 1e200)
    neglected = sends(schedules.reshape(len(schedules), -1), knowledge.sensors) == 0
    return neglected @ beyond


def _few_enough_to_list(knowledge: Knowledge, length: int) -> bool:
    actions = knowledge.radio.count_actions(knowledge.sensors, knowledge.channels)
    return length * math.log(max(actions, 2)) <= math.log(MAX_LISTED)


def _all_schedules(knowledge: Knowledge, length: int) -> np.ndarray:
    """(schedules, length, M): every sequence of actions."""
    actions = knowledge.radio.list_actions(knowledge.sensors, knowledge.channels)
    sequences = np.indices([len(actions)] * length).reshape(length, -1).T
    return actions[sequences]


def _cooling(cells: int) -> np.ndarray:
    """The temperature of each try."""
    wanted = TRIES_PER_CELL * cells
    # A try takes longer in a large schedule, which so gets fewer.
    tries = int(np.clip(wanted, FEWEST_TRIES, MOST_TRIES) * min(1, 2000 / cells))
    # With too few tries to recover from the heat, it starts cooler.
    first = HOT * min(1, tries / wanted) + COLD
    return np.geomspace(first, COLD, tries)


def _first_schedule(knowledge: Knowledge, length: int, rates: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """In each slot, those send who are furthest behind their `rates`."""
    radio = knowledge.radio
    schedule = np.full((length, knowledge.channels), IDLE)
    sent = np.zeros(knowledge.sensors)
    for slot, row in enumerate(schedule):
        behind = np.where(sent < allowed, rates * (slot + 1) - sent, -np.inf)
        senders = largest(behind[None], min(knowledge.channels, knowledge.sensors))
        senders = radio.idle_unless(behind[senders] > 0, senders)
        row[:] = radio.fill_spare(senders, knowledge.channels)[0]
        np.add.at(sent, row[row != IDLE], 1)
    return schedule


def _within_limit(
    knowledge: Knowledge, limit: int, schedule: np.ndarray, search: Search, wanted: int | None
) -> np.ndarray | None:
    """A `schedule` mended to keep the `limit` of silence, or None. Its length divides a `wanted` one.

    The best short schedule may leave a sensor out. Repeated up to the limit, it needs just one cell for that.
    """
    length = len(schedule)
    most = min(limit // length, MOST_REPEATED_CELLS // schedule.size)
    fitting = [count for count in range(1, most + 1) if wanted is None or wanted % (count * length) == 0]
    repeated = np.tile(schedule, (max(fitting, default=1), 1))
    for mended in (_with_everyone(knowledge, repeated, search), _in_turn(knowledge, length)):
        cells = sends(mended.reshape(1, -1), knowledge.sensors)
        is_affordable = (cells <= most_cells(knowledge, mended.size, knowledge.channels)).all()
        if is_affordable and keeps_limit(limit, mended, knowledge.sensors):
            return mended
    return None


def _with_everyone(knowledge: Knowledge, schedule: np.ndarray, search: Search) -> np.ndarray:
    """Each sensor without a cell takes the cheapest of a few. Those of different sensors lie far apart."""
    missing = np.setdiff1d(np.arange(knowledge.sensors), schedule)
    cells = schedule.ravel()
    for number, sensor in enumerate(missing):
        counts = sends(cells[None], knowledge.sensors)[0]
        spare = np.flatnonzero((cells == IDLE) | (counts[cells] > 1))
        if not spare.size:
            break
        tried = np.roll(spare, -(number * len(spare) // len(missing)))[: max(TRIED_CELLS, schedule.shape[1])]
        changed = np.tile(cells, (len(tried), 1))
        changed[np.arange(len(tried)), tried] = sensor
        cells = changed[search.costs(changed.reshape(-1, *schedule.shape)).argmin()]
    return cells.reshape(schedule.shape)


def _in_turn(knowledge: Knowledge, length: int) -> np.ndarray:
    """The last resort: as many whole rounds as fit, in which each sensor has a cell."""
    radio = knowledge.radio
    senders = min(knowledge.channels, knowledge.sensors)
    slots_per_round = math.ceil(knowledge.sensors / senders)
    rounds = max(length // slots_per_round, 1)
    round_starts = np.arange(rounds) * length // rounds
    slots = np.arange(length)
    in_round = slots - round_starts[np.searchsorted(round_starts, slots, side="right") - 1]
    turns = (senders * in_round[:, None] + np.arange(senders)) % knowledge.sensors
    return radio.fill_spare(turns, knowledge.channels)
