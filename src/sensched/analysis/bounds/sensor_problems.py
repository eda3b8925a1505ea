"""The sensors' separate problems, in which each pays for the channels that it uses.

Costs are the excess over the floor, in multiples of `unit`. This module imports Numba, which is slow.
"""

from functools import cached_property

import numpy as np

from sensched.analysis.bounds.best_responses import (
    CostRows,
    Options,
    respond_by_history,
    respond_by_holding_time,
    respond_for_slots,
)
from sensched.analysis.bounds.dual_prices import Response
from sensched.analysis.bounds.offers import Offers
from sensched.problem.cost_table import log_increments
from sensched.problem.knowledge import Knowledge
from sensched.problem.sources.protocol import TINY, Source, find_total_rise

# Lowering costs keeps the bound valid, and this keeps the sums within floating point.
LOG_COST_CAP = 28.0
MAX_WAIT = 2**14
# Rows that prove too short are lengthened, by up to so many entries in all.
MAX_ADDED_ENTRIES = 2**18
# The share of the cost that the rows' ends may hide.
NEGLIGIBLE = 1e-6


class ByHoldingTime:
    """A sensor's state is its holding time.

    Attributes:
        gains: (N,), each sensor's least cost per slot at the prices that were last tried.
    """

    def __init__(self, knowledge: Knowledge, unit: float) -> None:
        self._processes = knowledge.own_processes
        self._unit = unit
        self._caps = np.full(knowledge.sensors, _longest_wait(knowledge))
        self._most_entries = self._caps.sum() + MAX_ADDED_ENTRIES
        self._rows = _packed([self._row(sensor) for sensor in range(knowledge.sensors)])
        self.gains = np.zeros(knowledge.sensors)

    def respond(self, offers: Offers) -> Response:
        """What each sensor does best when it is made these `offers`."""
        usage = self.usage(offers.chances, offers.prices, len(self.gains))
        return Response(self.gains.copy(), self.gains.copy(), usage)

    def usage(self, chances: np.ndarray, prices: np.ndarray, rows: int) -> np.ndarray:
        """The use (rows, K) of the options: in a row for each sensor, or summed in one. Updates `gains`."""
        usage = np.zeros((rows, chances.shape[1]))
        self._options = Options(chances, prices)
        if not respond_by_holding_time(self._rows, self._options, self.gains, usage):
            raise ArithmeticError("the sensors' priced problems did not converge")
        return usage

    def lengthen_rows(self) -> bool:
        """Lengthen the rows whose ends matter at the last prices. Returns whether that raised the gains."""
        before = self.gains.sum()
        while (short := self._too_short()).any():
            caps = np.where(short, 4 * self._caps, self._caps)
            if caps.sum() > self._most_entries:
                break
            self._caps = caps
            rows = np.split(self._rows.costs, self._rows.ends[:-1])
            self._rows = _packed([self._row(one) if short[one] else row for one, row in enumerate(rows)])
            self.usage(*self._options, rows=1)
        return bool(self.gains.sum() > before * (1 + NEGLIGIBLE))

    def _too_short(self) -> np.ndarray:
        """(N,): where a sensor would pay more if its row ended in the most that it can ever cost."""
        costs = self._rows.costs.copy()
        costs[self._rows.ends - 1] = self._ceilings
        gains = self.gains.copy()
        usage = np.zeros((1, self._options.chances.shape[1]))
        respond_by_holding_time(CostRows(costs, self._rows.ends), self._options, gains, usage)
        return gains - self.gains > NEGLIGIBLE * self.gains.mean() + 1e-200

    @cached_property
    def _ceilings(self) -> np.ndarray:
        limits = np.array([find_total_rise(process) for process in self._processes])
        return np.minimum(limits / self._unit, np.exp(LOG_COST_CAP))

    def _row(self, sensor: int) -> np.ndarray:
        return _excess_row(self._processes[sensor], int(self._caps[sensor]), np.log(self._unit))

    def least_total(self, rounds: list[Offers], slots: int) -> float:
        """The least cost of all sensors over `rounds` of so many `slots`, from holding times of zero."""
        values = np.zeros_like(self._rows.costs)
        for offers in reversed(rounds):
            respond_for_slots(self._rows, Options(offers.chances, offers.prices), values, slots)
        row_starts = np.append(0, self._rows.ends[:-1])
        return values[row_starts].sum()


def _packed(rows: list[np.ndarray]) -> CostRows:
    return CostRows(np.concatenate(rows), np.cumsum([len(row) for row in rows]))


def _longest_wait(knowledge: Knowledge) -> int:
    """The holding time past which costs are at first taken to grow no more."""
    turn = knowledge.sensors / knowledge.channels
    saving_up = 1 / knowledge.radio.shares(knowledge.sensors).min()
    # A price can make a sensor wait far beyond its turn.
    shortest = 64 if knowledge.radio.plain else 512
    return int(min(max(shortest, 12 * turn, 12 * saving_up), MAX_WAIT))


def _excess_row(process: Source, cap: int, log_unit: float) -> np.ndarray:
    """(c(tau) - c(0)) / unit from tau = 0, until it is at its limit or huge, or tau reaches `cap`."""
    length = 64
    log_limit = np.log(max(find_total_rise(process), TINY)) - log_unit
    while True:
        logs = np.logaddexp.accumulate(log_increments(process, length)) - log_unit
        logs = np.minimum(logs, LOG_COST_CAP)
        at_limit = logs[-1] > log_limit - 1e-9
        if at_limit or logs[-1] == LOG_COST_CAP or length >= cap:
            last_rise = np.searchsorted(logs, logs[-1] - 1e-9)
            return np.append(0, np.exp(logs[: last_rise + 1]))
        length = min(4 * length, cap)


class ByHistory:
    """A sensor's cost follows from its last `length` outcomes. All packets before them count as delivered."""

    def __init__(self, knowledge: Knowledge, unit: float, length: int) -> None:
        filters = knowledge.filters
        covariances = filters.steady[None]
        for _ in range(length):
            # Each history so far goes on with a loss, and with an arrival.
            arrived = np.tile([False, True], len(covariances))[:, None].repeat(knowledge.sensors, axis=1)
            covariances = filters.step(covariances.repeat(2, axis=0), arrived)[0]
        excess = (filters.error(covariances) - filters.error(filters.steady)) / unit
        self._costs = np.ascontiguousarray(excess.T.clip(0, np.exp(LOG_COST_CAP / 2)))
        states = 2 ** (length - 1)
        self._values = np.zeros((knowledge.sensors, states))
        self._shares = np.full((knowledge.sensors, states), 1 / states)

    def respond(self, offers: Offers) -> Response:
        """What each sensor does best when it is made these `offers`."""
        options = Options(offers.chances, offers.prices)
        return Response(*respond_by_history(self._costs, options, self._values, self._shares))
