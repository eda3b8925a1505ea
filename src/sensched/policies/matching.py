"""The trained matching agent: a table of worths, a forecaster and an assignment."""

import numpy as np

from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.forecast import HistoryMixture, State, adaptive_forecaster, repeated
from sensched.policies.priority import LogTable, assign
from sensched.policies.protocol import Policy
from sensched.policies.successors import Successors

MAX_LOOKAHEAD_WORK = 80_000
MAX_LOOKAHEAD_SENSORS = 16
# Sums of worths further apart than e^18 would round the small ones away.
LOOKAHEAD_RANGE = 18.0


class MatchingPolicy(Policy):
    """Maximises the sum of success chance times worth, looking one slot ahead on small problems.

    `log_worth` and `log_excess` are (N, length), relative to a typical excess cost, and go on
    along `slopes`. Each rollout starts from the `forecast` learned in training and keeps adapting.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        log_worth: np.ndarray,
        log_excess: np.ndarray,
        slopes: np.ndarray,
        forecast: State,
        discount: float,
        lookahead: bool,
    ) -> None:
        self.knowledge = knowledge
        self.worth, self.excess = LogTable(log_worth, slopes), LogTable(log_excess, slopes)
        self.forecast, self.discount, self.lookahead = forecast, discount, lookahead
        self.forecaster = adaptive_forecaster(knowledge)
        size = (knowledge.sensors, knowledge.channels)
        small = size[0] <= MAX_LOOKAHEAD_SENSORS and Successors.work(*size) <= MAX_LOOKAHEAD_WORK
        self._successors = Successors(*size) if lookahead and small else None

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.forecaster.state = repeated(self.forecast, rollouts)

    def act(self, observation: Observation) -> np.ndarray:
        holding_times, chances = observation.holding_times, self.forecaster.chances(observation)
        if self._successors is None or not isinstance(self.forecaster, HistoryMixture):
            return assign(self.worth(holding_times), chances)
        later = self.worth(holding_times + 1)
        values = self._values(self._successors, holding_times, later, self.forecaster.chances_after())
        action = self._successors.cheapest(values, chances)
        if (extreme := later.max(1) > LOOKAHEAD_RANGE).any():
            action[extreme] = assign(self.worth(holding_times[extreme]), chances[extreme])
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        self.forecaster.update(observation, action, acks)

    def _values(
        self, successors: Successors, holding_times: np.ndarray, later: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """(R, successors): the slot's excess cost plus the discounted value of the state reached."""
        logs = (self.excess(holding_times), later, self.worth.values[:, 0])
        excess, lost, fresh = (np.exp(np.minimum(log, LOOKAHEAD_RANGE)) for log in logs)
        worths = np.where(successors.delivered, fresh, lost[:, None])
        totals = (excess + self.discount * (lost - fresh)) @ ~successors.delivered.T
        worths.sort()
        next_chances = np.where(successors.outcomes, after[1, :, None], after[0, :, None])
        next_chances.sort()
        matched = worths[:, :, -after.shape[-1] :] @ next_chances.transpose(0, 2, 1)
        sets, outcomes = successors.set_of, successors.outcome_of
        return totals[:, sets] - self.discount * matched[:, sets, outcomes]
