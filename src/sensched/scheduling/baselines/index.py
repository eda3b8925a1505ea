"""The Whittle index policy."""

import numpy as np

from sensched.checks import number
from sensched.problem.channels.protocol import used
from sensched.problem.grid import DENSE
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.log_table import LogTable, on_grid

LEVELS = np.linspace(0.05, 1, 20)
RECOUNT_SLOTS, MEMORY = 32, 5000.0
FIRST_GUESS, GUESSED_PACKETS = 0.7, 10.0


def whittle_indices(knowledge: Knowledge, success: float) -> LogTable:
    """The price per transmission at which sending now and waiting a slot cost the same."""
    return _indices(knowledge, np.full(knowledge.sensors, _workable(knowledge, success).max()))


def _workable(knowledge: Knowledge, success: float) -> np.ndarray:
    """The index is infinite unless rho^2 (1 - s) < 1, so very unstable plants assume a better channel."""
    return np.clip(success, 1 - 0.9 / np.maximum(knowledge.spectral_radii, 0.5) ** 2, 1 - 1e-9)


def _indices(knowledge: Knowledge, success: np.ndarray) -> LogTable:
    """The indices as sums of their rises.

    With increments d of the cost, the rise at holding time n is (n s + 1) s sum_j (1 - s)^j d(n + j).
    All terms are positive, so logarithms lose nothing. Far out, the sum is taken as geometric.
    """
    grid, chance = knowledge.grid, success[:, None]
    ahead = grid.log_rises[:, : grid.length] - np.log1p((chance - 1) * knowledge.spectral_radii[:, None] ** 2)
    discounts = np.arange(DENSE) * np.log1p(-chance)
    terms = np.hstack([grid.log_rises[:, : DENSE - 1], ahead[:, [DENSE - 1]]]) + discounts
    ahead[:, :DENSE] = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1] - discounts
    rises = ahead + np.log(chance * (grid.knots[: grid.length] * chance + 1))
    return on_grid(knowledge, np.logaddexp.accumulate(rises, axis=1))


class IndexPolicy(Dispatching):
    """Pairs the highest Whittle indices with the channels or links that have delivered most.

    The indices assume a chance of `success`. If that is None, it is the share of packets that have
    arrived lately: of each sensor if it has links of its own, and otherwise of all. Good channels
    then count for more, since that is where an urgent sensor is sent.
    """

    def __init__(self, knowledge: Knowledge, success: float | None = None) -> None:
        super().__init__(knowledge)
        self.success = None if success is None else number("success", success, 0, 1, strict=True)
        self.indices = table = whittle_indices(knowledge, self.success or FIRST_GUESS)
        # A table of worths for each level of success, filled when first needed.
        rows = len(LEVELS) * knowledge.sensors
        self._worths = LogTable(np.empty((rows, table.values.shape[1])), np.empty(rows), table.knots)
        self._filled: set[int] = set()

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        super().reset(rollouts, rng)
        shape = (rollouts, self.knowledge.sensors + 1 if self.knowledge.per_link else 1)
        self._sent = np.full(shape, GUESSED_PACKETS)
        self._arrived, self._slot = FIRST_GUESS * self._sent, 0
        if self.success is None:
            self._recount()

    def log_worths(self, observation: Observation) -> np.ndarray:
        """The index over its success chance, so that a sensor sends while its index exceeds its price."""
        if self.success is None:
            return self._worths(observation.holding_times, self._rows)
        return self.indices(observation.holding_times) - np.log(self.success)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if self.success is None:
            self._count(observation, action, acks)
        super().observe(observation, action, acks)

    def _count(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if self.knowledge.per_link:
            where = np.arange(len(action))[:, None], action
            np.add.at(self._sent, where, 1)
            np.add.at(self._arrived, where, acks)
        else:
            chances = self.dispatcher.chances(observation)
            weights = (chances if chances.ndim == 2 else used(chances, action)) * (action != IDLE)
            self._sent[:, 0] += weights.sum(1)
            self._arrived[:, 0] += (weights * acks).sum(1)
        self._slot += 1
        if self._slot % RECOUNT_SLOTS == 0:
            self._recount()

    def _recount(self) -> None:
        sensors, fading = self.knowledge.sensors, np.minimum(MEMORY / self._sent, 1)
        self._sent, self._arrived = fading * self._sent, fading * self._arrived
        shares = (self._arrived / self._sent)[:, :sensors]
        levels = np.abs(shares[..., None] - LEVELS).argmin(-1)
        for level in set(np.unique(levels).tolist()) - self._filled:
            success, rows = (
                _workable(self.knowledge, LEVELS[level]),
                slice(level * sensors, (level + 1) * sensors),
            )
            table = _indices(self.knowledge, success)
            self._worths.values[rows], self._worths.slopes[rows] = (
                table.values - np.log(success)[:, None],
                table.slopes,
            )
            self._filled.add(level)
        self._rows = levels * sensors + np.arange(sensors)
