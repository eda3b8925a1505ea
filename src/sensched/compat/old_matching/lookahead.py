"""One slot of lookahead on the matching agent's value function, over all actions and outcomes."""

import numpy as np

from sensched.agents.matching.lookahead import largest_in_turn
from sensched.compat.old_matching.worths import Ahead, Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.successors import Successors

# The most multiplications that one decision may take.
MAX_LOOKAHEAD_WORK = 80_000
# Where two sorts do not give the next slot's best action, every action is tried in every successor.
MAX_LISTED_WORK = 12_000
MAX_LOOKAHEAD_SENSORS = 16
# Sums of worths further apart than e^18 would round the small ones away.
LOOKAHEAD_RANGE = 18.0


class Lookahead:
    """A state's value is the sum of its worths, less what the best action is expected to gain.

    Decisions take the share `trust` from that value, and the rest from the plain worths.
    """

    def __init__(
        self, knowledge: Knowledge, worths: Worths, dispatcher: Dispatcher, discount: float, trust: float
    ) -> None:
        self._radio = knowledge.radio
        self._worths = worths
        self._dispatcher = dispatcher
        self._discount = discount
        self._trust = trust
        self._successors = Successors(knowledge.sensors, knowledge.channels, knowledge.radio)
        delivered = self._successors.delivered.T
        # (N, sets): 1 for each sensor that the set leaves out.
        self._missed = 1.0 - delivered
        # (N, sets): each sensor's row among the N worths after a loss and the N after an arrival.
        self._picks = np.arange(knowledge.sensors)[:, None] + knowledge.sensors * delivered
        # (M, 2^M): 1 where the outcome has an arrival on the channel.
        self._arrivals = np.ascontiguousarray(self._successors.outcomes.T, np.int64)

    @staticmethod
    def fits(knowledge: Knowledge) -> bool:
        """Whether the problem is small enough. Quality levels rule it out: the next are not known."""
        if knowledge.levels or max(knowledge.sensors, knowledge.channels) > MAX_LOOKAHEAD_SENSORS:
            return False
        sorts = knowledge.radio.plain and not knowledge.per_link
        most_work = MAX_LOOKAHEAD_WORK if sorts else MAX_LISTED_WORK
        return Successors.work(knowledge.sensors, knowledge.channels, knowledge.radio) <= most_work

    def __call__(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """The best actions (R, M), and in which rollouts (R,) the worths are too large to trust them."""
        logs = self._worths.ahead(observation, self._discount)
        chances = self._dispatcher.link_chances(observation)
        fees = self._fees(observation)
        values = self._values(logs, chances, fees)
        action = self._successors.cheapest(values, chances, self._within_credit(observation, fees))
        return action, logs.lost.max(1) > LOOKAHEAD_RANGE

    def _fees(self, observation: Observation) -> np.ndarray | float:
        """(R or 1, actions): the price of each action, in the unit of the worths."""
        if not self._radio.idles:
            return 0.0
        log_prices = self._dispatcher.log_prices(observation.credit) - self._worths.log_unit
        return np.exp(np.minimum(log_prices, 2 * LOOKAHEAD_RANGE)) @ self._successors.sends.T

    def _within_credit(self, observation: Observation, fees: np.ndarray | float) -> np.ndarray | float:
        """`fees`, made infinite for the actions that the credit does not pay for."""
        if observation.credit is None:
            return fees
        affordable = (self._successors.sends <= self._radio.copies(observation)[:, None]).all(2)
        return np.where(affordable, fees, np.inf)

    def _values(self, logs: Ahead, chances: np.ndarray, fees: np.ndarray | float) -> np.ndarray:
        """(R, successors): what each successor costs from this slot on, up to a constant."""
        now, saving, lost, fresh = (np.exp(np.minimum(log, LOOKAHEAD_RANGE)) for log in logs)
        weight = self._trust * self._discount
        cost_of_miss = (1 - self._trust) * now + self._trust * saving + weight * (lost - fresh)
        by_set = cost_of_miss @ self._missed
        gains = self._next_gains(self._next_worths(lost, fresh), chances, fees)
        return by_set.T.take(self._successors.set_of, 0).T - weight * gains

    def _next_worths(self, lost: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """(N, sets, R): the worths once each set has been delivered. Rollouts go last, for speed."""
        either = np.empty((2, *lost.T.shape))
        either[0] = lost.T
        either[1] = fresh.T
        return either.reshape(-1, len(lost)).take(self._picks, 0)

    def _next_gains(self, worths: np.ndarray, chances: np.ndarray, fees: np.ndarray | float) -> np.ndarray:
        """(R, successors): what the next slot's best action gains, given each set's `worths` (N, sets, R)."""
        successors = self._successors
        after = self._dispatcher.forecaster.chances_after()
        if after is None:
            # The chances are taken to stay as they are, whatever the outcome.
            return self._listed_gains(worths.T, chances[:, None], fees)[:, successors.set_of, 0]
        channels = np.arange(after.shape[2])[:, None]
        by_outcome = after.T.swapaxes(1, 2)[channels, self._arrivals]
        if self._radio.plain:
            return self._sorted_gains(worths, by_outcome)
        gains = self._listed_gains(worths.T, by_outcome.T[:, :, None], fees)
        return gains[:, successors.set_of, successors.outcome_of]

    def _sorted_gains(self, worths: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """(R, successors): the largest `worths` (N, sets, R) take the best `chances` (M, 2^M, R)."""
        successors = self._successors
        channels, _, rollouts = chances.shape
        total = np.zeros((len(successors.set_of), rollouts))
        for worth, chance in zip(largest_in_turn(worths, channels), largest_in_turn(chances, channels)):
            total += worth.take(successors.set_of, 0) * chance.take(successors.outcome_of, 0)
        return total.T

    def _listed_gains(self, worths: np.ndarray, chances: np.ndarray, fees: np.ndarray | float) -> np.ndarray:
        """(R, sets, cases): the gain of the best of all actions.

        `worths` are (R, sets, N), and `chances` (R, cases, N or 1, M).
        """
        actions = self._successors.actions
        rollouts, cases = chances.shape[:2]
        sensors = np.arange(worths.shape[2])[:, None, None]
        # (N, M, actions): 1 where the action gives the channel to the sensor.
        holds = (actions[None] == sensors).swapaxes(1, 2).astype(float)
        log_losses = np.log1p(-np.minimum(chances, 1 - 1e-12))
        # (R, cases, N, actions): the chance that no copy of the sensor's packet arrives.
        missed = np.exp(log_losses[:, :, :, None] @ holds)[:, :, :, 0]
        fees = np.broadcast_to(fees, (rollouts, len(actions)))
        gains = worths[:, None] @ (1 - missed) - fees[:, None, None]
        return gains.max(3).reshape(rollouts, cases, -1).swapaxes(1, 2)
