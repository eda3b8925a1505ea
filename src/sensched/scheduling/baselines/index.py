"""The Whittle index policy."""

import numpy as np

from sensched.checks import number
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.chances import SuccessRate
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.whittle import FIRST_GUESS, indices_by_sensor, whittle_indices, workable_success

# An estimated success chance is rounded to one of these levels, each of which has its table of indices.
LEVELS = np.linspace(0.05, 1, 20)
# The estimate is renewed after so many slots.
RECOUNT_SLOTS = 32


class IndexPolicy(Dispatching):
    """Pairs the highest Whittle indices with the channels or links that are likeliest to deliver.

    Args:
        knowledge: the problem.
        success: the chance of success that the indices assume. With None, the policy estimates it
            from its own acknowledgements: for each sensor if it has links of its own, and otherwise
            for all together.
    """

    def __init__(self, knowledge: Knowledge, success: float | None = None) -> None:
        super().__init__(knowledge)
        self.success = None if success is None else number("success", success, 0, 1, strict=True)
        self.indices = whittle_indices(knowledge, self.success or FIRST_GUESS)
        self._by_level = _ValuesByLevel(knowledge, like=self.indices)
        self._rate = SuccessRate(knowledge)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        super().reset(rollouts, rng)
        self._slot = 0
        self._rate.reset(rollouts)
        if self.success is None:
            self._by_level.assume(self._rate.recount())

    def log_delivery_values(self, observation: Observation) -> np.ndarray:
        """The index over its success chance, so that a sensor sends while its index exceeds its price."""
        if self.success is None:
            return self._by_level(observation.holding_times)
        return self.indices(observation.holding_times) - np.log(self.success)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if self.success is None:
            self._estimate_success(observation, action, acks)
        super().observe(observation, action, acks)

    def _estimate_success(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self._rate.add(action, acks, self.dispatcher.played_chances(observation))
        self._slot += 1
        if self._slot % RECOUNT_SLOTS == 0:
            self._by_level.assume(self._rate.recount())


class _ValuesByLevel:
    """Each sensor's log values at each of the LEVELS of success. A level is computed when first needed."""

    def __init__(self, knowledge: Knowledge, like: LogTable) -> None:
        self._knowledge = knowledge
        rows = len(LEVELS) * knowledge.sensors
        self._table = LogTable(np.empty((rows, like.values.shape[1])), np.empty(rows), like.knots)
        self._computed: set[int] = set()

    def __call__(self, holding_times: np.ndarray) -> np.ndarray:
        """(R, N): the log values at the levels that were last assumed."""
        return self._table(holding_times, self._rows)

    def assume(self, success: np.ndarray) -> None:
        """Go over to the levels that are nearest to `success` (R, N or 1)."""
        sensors = self._knowledge.sensors
        levels = np.abs(success[..., None] - LEVELS).argmin(-1)
        for level in set(np.unique(levels).tolist()) - self._computed:
            self._compute(level)
        self._rows = levels * sensors + np.arange(sensors)

    def _compute(self, level: int) -> None:
        sensors = self._knowledge.sensors
        success = workable_success(self._knowledge, LEVELS[level])
        indices = indices_by_sensor(self._knowledge, success)
        rows = slice(level * sensors, (level + 1) * sensors)
        self._table.values[rows] = indices.values - np.log(success)[:, None]
        self._table.slopes[rows] = indices.slopes
        self._computed.add(level)
