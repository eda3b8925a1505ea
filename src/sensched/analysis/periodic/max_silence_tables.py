"""Makes repeating tables keep `radio.max_silence`.

The best short table may leave a sensor out. Repeated up to the limit, it needs just one cell for that sensor.
"""

import math

import numpy as np

from sensched.analysis.periodic.sweeps import Rating, Search, most_sends
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.max_silence import keeps_limit
from sensched.problem.radio import IDLE, sends

# A table is repeated to at most so many cells. For each sensor that it left out, so many of them are tried.
MOST_CELLS = 3000
TRIED_CELLS = 12


def within_silence(
    knowledge: Knowledge, limit: int, search: Search, rate: Rating, wanted: int | None
) -> Search:
    """`search`, with only such tables as keep the `limit`. Their lengths divide a `wanted` one.

    For some lengths it finds none.
    """

    def candidates(length: int) -> tuple[np.ndarray, np.ndarray]:
        tables, costs = search(length)
        best = tables[costs.argmin()]
        if keeps_limit(limit, best, knowledge.sensors):
            return best[None], costs.min(keepdims=True)
        repeated = np.tile(best, (_repeats(best, limit, wanted), 1))
        for table in (_with_everyone(knowledge, repeated, rate), _in_turn(knowledge, length)):
            is_affordable = (
                sends(table.reshape(1, -1), knowledge.sensors) <= most_sends(knowledge, len(table))
            ).all()
            if is_affordable and keeps_limit(limit, table, knowledge.sensors):
                return table[None], rate(table[None])
        return tables[:0], costs[:0]

    return candidates


def _repeats(table: np.ndarray, limit: int, wanted: int | None) -> int:
    most = min(limit // len(table), MOST_CELLS // table.size)
    fitting = [count for count in range(1, most + 1) if wanted is None or wanted % (count * len(table)) == 0]
    return max(fitting, default=1)


def _with_everyone(knowledge: Knowledge, table: np.ndarray, rate: Rating) -> np.ndarray:
    """Each sensor without a cell takes the cheapest of a few. Those of different sensors lie far apart."""
    missing = np.setdiff1d(np.arange(knowledge.sensors), table)
    cells = table.ravel()
    for number, sensor in enumerate(missing):
        counts = sends(cells[None], knowledge.sensors)[0]
        spare = np.flatnonzero((cells == IDLE) | (counts[cells] > 1))
        if not spare.size:
            break
        tried = np.roll(spare, -(number * len(spare) // len(missing)))[: max(TRIED_CELLS, table.shape[1])]
        changed = np.tile(cells, (len(tried), 1))
        changed[np.arange(len(tried)), tried] = sensor
        cells = changed[rate(changed.reshape(-1, *table.shape)).argmin()]
    return cells.reshape(table.shape)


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
