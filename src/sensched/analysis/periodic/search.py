"""Finds the best repeating table: by listing all short ones, and by annealing long ones."""

import math
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from sensched.analysis.assumptions import TABLE_SEARCH
from sensched.analysis.bounds.relaxation import Relaxed, relax
from sensched.analysis.periodic.max_silence_tables import within_silence
from sensched.analysis.periodic.sweeps import Rating, Search, joint_rating, joint_search, most_sends
from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError, whole
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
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


def best_table(scenario: Scenario, length: int | None = None, progress: Progress = silent) -> np.ndarray:
    """The table (length, M) with the least cost found, for the law of what training may see.

    Other channel models are searched through the two-state law that fits them, and the raw
    measurements of a process's only sensor as if they were estimates. Without a `length`, many are tried.
    """
    TABLE_SEARCH.check(scenario.knowledge, scenario.channels.laws())
    if scenario.knowledge.hops is not None:
        raise InputError("under hopping a table is a slotframe: see best_slotframe")
    return best_table_on(scenario.knowledge, nearest_law(scenario.channels), length, progress)


def best_table_on(
    knowledge: Knowledge, law: TwoState, length: int | None = None, progress: Progress = silent
) -> np.ndarray:
    """The same for links with this `law`."""
    limit = knowledge.radio.max_silence
    knowledge = without_commands(knowledge)
    lengths = _usual_lengths(knowledge) if length is None else _divisors(whole("length", length))
    if not lengths or lengths[-1] * knowledge.channels > MAX_CELLS:
        raise InputError(f"too large: the search covers tables of up to {MAX_CELLS:,} cells")
    if knowledge.one_sensor_each:
        candidates = _separate_search(knowledge, law, limit)
    else:
        candidates = joint_search(knowledge, law)
    if limit is not None:
        rate = _separate_rating(knowledge, law) if knowledge.one_sensor_each else joint_rating(knowledge, law)
        candidates = within_silence(knowledge, limit, candidates, rate, length)
    best = _cheapest(candidates, lengths, progress)
    return best if length is None else np.tile(best, (lengths[-1] // len(best), 1))


def _cheapest(candidates: Search, lengths: list[int], progress: Progress) -> np.ndarray:
    best = np.empty(0)
    least = math.inf
    for done, slots in enumerate(lengths):
        progress("searching for a repeating table", done / len(lengths))
        tables, costs = candidates(slots)
        # A longer table has to be better by more than rounding.
        if len(tables) and (costs.min() < least * (1 - 1e-7) or not best.size):
            best = tables[costs.argmin()]
            least = costs.min()
    if not best.size:
        raise InputError("no table was found that keeps radio.max_silence: raise that, or try another length")
    return best


def _separate_search(knowledge: Knowledge, law: TwoState, limit: int | None) -> Search:
    """For one sensor on each process. Tables too long to be mended afterward keep the `limit` of silence."""
    from sensched.analysis.periodic.annealing import table_costs

    relaxed = relax(knowledge, [law])

    def candidates(length: int) -> tuple[np.ndarray, np.ndarray]:
        problem = _problem(knowledge, law, length)
        if limit is not None and 2 * length > limit:
            problem = problem._replace(longest_silence=limit)
        if _few_enough_to_list(knowledge, length):
            tables = _all_tables(knowledge, length)
        else:
            tables = _annealed_tables(knowledge, problem, length, relaxed)
        return tables, table_costs(tables, problem) + _cost_of_neglect(knowledge, problem, tables)

    return candidates


def _separate_rating(knowledge: Knowledge, law: TwoState) -> Rating:
    from sensched.analysis.periodic.annealing import table_costs

    problem_of = cache(partial(_problem, knowledge, law))
    return lambda tables: table_costs(tables, problem_of(tables.shape[1]))


def excess_sums(knowledge: Knowledge, length: int) -> np.ndarray:
    """(N, H + 1): the excess summed over the holding times below each number, far enough for this length."""
    costs = knowledge.costs.up_to(max(400, 4 * length))
    excess = np.minimum(costs - costs[:, :1], 1e200)
    return np.pad(excess.cumsum(1), ((0, 0), (1, 0)))


def _divisors(length: int) -> list[int]:
    """Short tables are searched more thoroughly, and one that is repeated may beat the long ones found."""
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


def _problem(knowledge: Knowledge, law: TwoState, length: int) -> "Problem":
    from sensched.analysis.periodic.annealing import Problem

    after_a_loss = [law.loss_after_loss(gap) for gap in range(1, length + 1)]
    losses = np.stack([1 - law.delivery, *after_a_loss], axis=-1)
    return Problem(
        excess_sums=excess_sums(knowledge, length),
        losses=losses.reshape(-1, law.count, length + 1),
        fees=knowledge.prices,
        most_sends=most_sends(knowledge, length),
    )


def _cost_of_neglect(knowledge: Knowledge, problem: "Problem", tables: np.ndarray) -> np.ndarray:
    """(tables,): what the sensors that never send cost beyond the horizon of the `problem`."""
    at_horizon = problem.excess_sums[:, -1] - problem.excess_sums[:, -2]
    limits = np.array([find_total_rise(process) for process in knowledge.own_processes])
    beyond = (limits - at_horizon).clip(0, 1e200)
    neglected = sends(tables.reshape(len(tables), -1), knowledge.sensors) == 0
    return neglected @ beyond


def _few_enough_to_list(knowledge: Knowledge, length: int) -> bool:
    actions = knowledge.radio.count_actions(knowledge.sensors, knowledge.channels)
    return length * math.log(max(actions, 2)) <= math.log(MAX_LISTED)


def _all_tables(knowledge: Knowledge, length: int) -> np.ndarray:
    """(tables, length, M): every sequence of actions."""
    actions = knowledge.radio.list_actions(knowledge.sensors, knowledge.channels)
    sequences = np.indices([len(actions)] * length).reshape(length, -1).T
    return actions[sequences]


def _annealed_tables(knowledge: Knowledge, problem: "Problem", length: int, relaxed: Relaxed) -> np.ndarray:
    """(tables, length, M): the ends of a few runs that start from the rates of the relaxation."""
    from sensched.analysis.periodic.annealing import anneal

    radio = knowledge.radio
    cells = length * knowledge.channels
    usual_excess = max(relaxed.bound - knowledge.floor, 1e-9 * knowledge.floor) / knowledge.sensors
    temperatures = usual_excess * _cooling(cells)
    runs = 3 if cells <= 72 else 1
    tables = np.array([_first_table(knowledge, length, relaxed.rates, problem.most_sends)] * runs)
    rng = np.random.default_rng(length)
    for table in tables:
        draws = rng.random((len(temperatures), 5))
        anneal(table, problem, radio.lowest_entry, radio.repeat, temperatures, draws)
    return tables


def _cooling(cells: int) -> np.ndarray:
    """The temperature of each try."""
    wanted = TRIES_PER_CELL * cells
    # A try takes longer in a large table, which so gets fewer.
    tries = int(np.clip(wanted, FEWEST_TRIES, MOST_TRIES) * min(1, 2000 / cells))
    # With too few tries to recover from the heat, it starts cooler.
    first = HOT * min(1, tries / wanted) + COLD
    return np.geomspace(first, COLD, tries)


def _first_table(knowledge: Knowledge, length: int, rates: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """In each slot, those send who are furthest behind their `rates`."""
    radio = knowledge.radio
    table = np.full((length, knowledge.channels), IDLE)
    sent = np.zeros(knowledge.sensors)
    for slot, row in enumerate(table):
        behind = np.where(sent < allowed, rates * (slot + 1) - sent, -np.inf)
        senders = largest(behind[None], min(knowledge.channels, knowledge.sensors))
        senders = radio.idle_unless(behind[senders] > 0, senders)
        row[:] = radio.fill_spare(senders, knowledge.channels)[0]
        np.add.at(sent, row[row != IDLE], 1)
    return table
