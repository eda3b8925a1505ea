"""The Whittle index policy."""

import numpy as np

from sensched.checks import number
from sensched.model.costs import log_increments
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.forecast import counting_forecaster, repeated
from sensched.policies.priority import LogTable, assign, final_slopes, table_length
from sensched.policies.protocol import Policy


def whittle_indices(knowledge: Knowledge, success: float) -> LogTable:
    """The price per transmission at which sending now and waiting a slot cost the same.

    With s = `success` and increments d of the cost, the index rises at holding time n by
    (n s + 1) s sum_j (1 - s)^j d(n + j). All terms are positive, so logarithms lose nothing.
    """
    # The sum diverges unless rho^2 (1 - s) < 1, so very unstable plants assume a better channel.
    success = max(success, 1 - 0.9 / max(knowledge.spectral_radii.max(), 0.5) ** 2)
    length = table_length(knowledge)
    increments = np.array([log_increments(process, 2 * length) for process in knowledge.processes])
    discounts = np.arange(2 * length) * np.log1p(-success)
    ahead = np.logaddexp.accumulate((increments + discounts)[:, ::-1], axis=1)[:, ::-1] - discounts
    rises = ahead[:, :length] + np.log(success * (np.arange(length) * success + 1))
    indices = np.logaddexp.accumulate(rises, axis=1)
    return LogTable(indices, final_slopes(knowledge, indices))


class IndexPolicy(Policy):
    """Pairs the highest indices with the channels that have delivered most after their last outcome."""

    def __init__(self, knowledge: Knowledge, success: float = 0.7) -> None:
        self.knowledge = knowledge
        self.indices = whittle_indices(knowledge, number("success", success, 0, 1, strict=True))

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.forecaster = counting_forecaster(self.knowledge)
        self.forecaster.state = repeated(self.forecaster.state, rollouts)

    def act(self, observation: Observation) -> np.ndarray:
        return assign(self.indices(observation.holding_times), self.forecaster.chances(observation))

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self.forecaster.update(observation, action, acks)
