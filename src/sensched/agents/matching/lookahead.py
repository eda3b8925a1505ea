"""One slot of lookahead on the matching agent's value function, over all actions and outcomes."""

import numpy as np

from sensched.agents.matching.worths import Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.successors import Successors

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
        self._worths, self._dispatcher, self._discount, self._trust = worths, dispatcher, discount, trust
        self._successors = Successors(knowledge.sensors, knowledge.channels, knowledge.radio)
        self._radio, self._missed = knowledge.radio, 1.0 - self._successors.delivered.T
        self._picks = np.arange(knowledge.sensors)[:, None] + knowledge.sensors * self._successors.delivered.T
        self._results = np.ascontiguousarray(self._successors.outcomes.T, np.int64)

    @staticmethod
    def fits(knowledge: Knowledge) -> bool:
        sorts = knowledge.radio.plain and not knowledge.per_link
        return (
            not knowledge.levels
            and max(knowledge.sensors, knowledge.channels) <= MAX_LOOKAHEAD_SENSORS
            and Successors.work(knowledge.sensors, knowledge.channels, knowledge.radio)
            <= (MAX_LOOKAHEAD_WORK if sorts else MAX_LISTED_WORK)
        )

    def __call__(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """The best actions (R, M), and in which rollouts the worths are too large to trust them."""
        successors, dispatcher = self._successors, self._dispatcher
        logs, chances = self._worths.ahead(observation, self._discount), dispatcher.chances(observation)
        now, saving, lost, fresh = (np.exp(np.minimum(log, LOOKAHEAD_RANGE)) for log in logs)
        either = np.empty((2, *lost.T.shape))
        either[0], either[1] = lost.T, fresh.T
        worths = either.reshape(-1, len(lost)).take(self._picks, 0)
        weight = self._trust * self._discount
        totals = ((1 - self._trust) * now + self._trust * saving + weight * (lost - fresh)) @ self._missed
        fees: np.ndarray | float = 0.0
        if self._radio.idles:
            log_prices = dispatcher.log_prices(observation.credit) - self._worths.log_unit
            fees = np.exp(np.minimum(log_prices, 2 * LOOKAHEAD_RANGE)) @ successors.sends.T
        values = totals.T.take(successors.set_of, 0).T - weight * self._gains(worths, chances, fees)
        if observation.credit is not None:
            fees = np.where(
                (successors.sends <= dispatcher.copies(observation)[:, None]).all(2), fees, np.inf
            )
        return successors.cheapest(values, chances, fees), logs.lost.max(1) > LOOKAHEAD_RANGE

    def _gains(self, worths: np.ndarray, chances: np.ndarray, fees: np.ndarray | float) -> np.ndarray:
        """(R, successors): what the next slot's best action gains, given each set's `worths` (N, sets, R)."""
        successors, after = self._successors, self._dispatcher.forecaster.chances_after()
        if after is None:
            return self._listed_gains(worths.T, chances[:, None], fees)[:, successors.set_of, 0]
        later = after.T.swapaxes(1, 2)[np.arange(after.shape[2])[:, None], self._results]
        if self._radio.plain:
            total = np.zeros((len(successors.set_of), len(chances)))
            for worth, chance in zip(_leaders(worths, len(later)), _leaders(later, len(later))):
                total += worth.take(successors.set_of, 0) * chance.take(successors.outcome_of, 0)
            return total.T
        gains = self._listed_gains(worths.T, later.T[:, :, None], fees)
        return gains[:, successors.set_of, successors.outcome_of]

    def _listed_gains(self, worths: np.ndarray, chances: np.ndarray, fees: np.ndarray | float) -> np.ndarray:
        """(R, sets, cases), given `chances` (R, cases, N or 1, M)."""
        actions, (rollouts, cases) = self._successors.actions, chances.shape[:2]
        holds = (actions[None] == np.arange(worths.shape[2])[:, None, None]).swapaxes(1, 2).astype(float)
        missed = np.exp(np.log1p(-np.minimum(chances, 1 - 1e-12))[:, :, :, None] @ holds)[:, :, :, 0]
        gains = (
            worths[:, None] @ (1 - missed) - np.broadcast_to(fees, (rollouts, len(actions)))[:, None, None]
        )
        return gains.max(3).reshape(rollouts, cases, -1).swapaxes(1, 2)


def _leaders(values: np.ndarray, count: int) -> list[np.ndarray]:
    """The `count` largest along the first axis, falling. On so short an axis this beats NumPy's sort."""
    leaders: list[np.ndarray] = []
    for moving in values:
        for place, leader in enumerate(leaders):
            leaders[place] = np.maximum(leader, moving)
            if place < count - 1:
                moving = np.minimum(leader, moving)
        if len(leaders) < count:
            leaders.append(moving)
    return leaders
