"""Finds the best repeating table: by listing all short ones, and by annealing long ones."""

import math

import numpy as np

from sensched.analysis.bounds.relaxation import relax
from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError, whole
from sensched.problem.actions import count_actions, list_actions
from sensched.problem.channels.fitting import nearest_law
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.problem.scenario import Scenario
from sensched.scheduling.assignment import largest

MAX_LISTED = 60_000
MAX_CELLS = 20_000
TRIES_PER_CELL, FEWEST_TRIES, MOST_TRIES = 2000, 50_000, 400_000
# In shares of a sensor's usual excess in a slot.
HOT, COLD = 0.5, 0.002
SHORT_LENGTHS, TURNS = range(1, 13), (1, 2, 3, 4, 6, 8, 12)


def best_table(scenario: Scenario, length: int | None = None, progress: Progress = silent) -> np.ndarray:
    """The table (length, M) with the least cost found, for the law of what training may see.

    Other channel models are searched through the two-state law that fits them, and raw
    measurements as if they were estimates.
    """
    from sensched.analysis.periodic.annealing import table_costs

    knowledge, law = scenario.knowledge, nearest_law(scenario.channels)
    lengths = _lengths(knowledge) if length is None else _divisors(whole("length", length))
    if not lengths or lengths[-1] * knowledge.channels > MAX_CELLS:
        raise InputError(f"too large: the search covers tables of up to {MAX_CELLS:,} cells")
    relaxed = relax(knowledge, [law])
    heat = max(relaxed.bound - knowledge.floor, 1e-9 * knowledge.floor) / knowledge.sensors
    best, least = np.empty(0), math.inf
    for done, slots in enumerate(lengths):
        progress("searching for a repeating table", done / len(lengths))
        problem = _problem(knowledge, law, slots)
        tables = _candidates(knowledge, problem, slots, relaxed.rates, heat)
        costs = table_costs(tables, problem)
        # A longer table has to be better by more than rounding.
        if costs.min() < least * (1 - 1e-7) or not best.size:
            best, least = tables[costs.argmin()], costs.min()
    return best if length is None else np.tile(best, (lengths[-1] // len(best), 1))


def _divisors(length: int) -> list[int]:
    """Short tables are searched more thoroughly, and one that is repeated may beat the long ones found."""
    return [*(short for short in SHORT_LENGTHS if short < length and length % short == 0), length]


def _lengths(knowledge: Knowledge) -> list[int]:
    turn, budget = math.ceil(knowledge.sensors / knowledge.channels), knowledge.radio.budget
    turns = [turn, *([] if budget is None else [math.ceil(1 / budget.min() - 1e-9)])]
    lengths = {*SHORT_LENGTHS, *(count * slots for slots in turns for count in TURNS)}
    return sorted(length for length in lengths if length * knowledge.channels <= MAX_CELLS)


def _problem(knowledge: Knowledge, law: TwoState, length: int) -> tuple:
    costs = knowledge.costs.up_to(max(400, 4 * length))
    sums = np.pad(np.minimum(costs - costs[:, :1], 1e200).cumsum(1), ((0, 0), (1, 0)))
    losses = np.stack(
        [1 - law.delivery, *(law.loss_after_loss(gap) for gap in range(1, length + 1))], axis=-1
    )
    share = knowledge.channels if knowledge.radio.budget is None else knowledge.radio.budget
    most = np.floor(length * share + np.full(knowledge.sensors, 1e-9))
    return sums, losses.reshape(-1, law.count, length + 1), knowledge.prices, most


def _candidates(
    knowledge: Knowledge, problem: tuple, length: int, rates: np.ndarray, heat: float
) -> np.ndarray:
    from sensched.analysis.periodic.annealing import anneal

    size, radio = (knowledge.sensors, knowledge.channels), knowledge.radio
    if length * math.log(max(count_actions(*size, radio), 2)) <= math.log(MAX_LISTED):
        actions = list_actions(*size, radio)
        return actions[np.indices(length * [len(actions)]).reshape(length, -1).T]
    rng, cells = np.random.default_rng(length), length * knowledge.channels
    tries = int(np.clip(TRIES_PER_CELL * cells, FEWEST_TRIES, MOST_TRIES) * min(1, 2000 / cells))
    tables = np.array([_spread(knowledge, length, rates, problem[3])] * (3 if cells <= 72 else 1))
    for table in tables:
        temperatures = heat * np.geomspace(HOT * min(1, tries / (TRIES_PER_CELL * cells)) + COLD, COLD, tries)
        anneal(table, problem, IDLE if radio.idles else 0, radio.repeat, temperatures, rng.random((tries, 5)))
    return tables


def _spread(knowledge: Knowledge, length: int, rates: np.ndarray, most: np.ndarray) -> np.ndarray:
    """A first table: in each slot, those send who are furthest behind their `rates`."""
    table, sent = np.full((length, knowledge.channels), IDLE), np.zeros(knowledge.sensors)
    for slot, row in enumerate(table):
        behind = np.where(sent < most, rates * (slot + 1) - sent, -np.inf)
        chosen = np.resize(largest(behind[None], min(len(row), len(sent))), len(row))
        fresh = np.arange(len(row)) < len(sent)
        row[:] = np.where(fresh & (behind[chosen] > 0), chosen, IDLE) if knowledge.radio.idles else chosen
        np.add.at(sent, row[row != IDLE], 1)
    return table
