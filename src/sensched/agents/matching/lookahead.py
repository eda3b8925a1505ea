"""Looks a few slots ahead, over all actions and outcomes, and rates what follows by delivery values."""

import numpy as np

from sensched.agents.matching.bursts import LEAST_MEMORY, BurstValues
from sensched.agents.matching.delivery_values import LOG_CEILING, Ahead, DeliveryValues, holding_times_after
from sensched.agents.matching.tree import ARRIVED, UNSEEN, Branching, Level, levels_of
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher

# The usual weight of the deepest estimate. Those of different depths err differently, so a mix of them
# decides better than the deepest alone, which may steer toward whatever looks good just where it ends.
DEEPEST_WEIGHT = 0.85
# What NumPy's calls for one level cost, however few its nodes are.
WORK_PER_LEVEL = 150
# Under a budget, a price of so many times the usual one is far from it.
EXPENSIVE = 5.0


class Lookahead:
    """A node's estimate is its cost, plus its delivery values, less what its best action would gain by them.

    All arrays have the rollouts on their last axis, which makes NumPy's inner loops long.

    Attributes:
        depth: how many slots it lists. The best action after them is one slot more.
        trust: the weight of each further slot. The estimate at that depth has the rest.
        bursts: if set, what is added to each estimate for the state of bursty links.
    """

    def __init__(
        self,
        delivery_values: DeliveryValues,
        dispatcher: Dispatcher,
        branching: Branching,
        levels: list[Level],
    ) -> None:
        self.depth = len(levels) - 1
        self.trust = DEEPEST_WEIGHT ** (1 / self.depth)
        self.bursts: BurstValues | None = None
        self._delivery_values = delivery_values
        self._dispatcher = dispatcher
        self._branching = branching
        self._levels = levels
        knowledge = dispatcher.knowledge
        self._radio = knowledge.radio
        self._sorts = _sorts(knowledge)
        # (nodes, N): 1 for each sensor that has no arrival in the first slot.
        self._missed = (levels[1].patterns.T[levels[1].combination_of] == 0).astype(float)
        # (N, actions, M): 1 where the action gives the channel to the sensor.
        self._holds = (branching.actions == np.arange(knowledge.sensors)[:, None, None]).astype(float)

    def __call__(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        """The best actions (R, M), and in which rollouts (R,) the values or prices are too large for it."""
        branching = self._branching
        ahead = self._delivery_values.ahead(observation, self.depth)
        chances = self._chances_by_level(observation)
        values = self.trust * self._first_values(observation, ahead, chances)
        # A miss in the coming slot costs the priority, less the part of the value that is looked into.
        looked_into = self.trust * ahead.delivery_values[0][0]
        values += self._missed @ (self._priorities(observation, ahead) - looked_into)
        [means] = branching.means(values, self._levels[1].children, branching.probabilities(chances[0]))
        means = self._within_credit(observation, means + self._fees(observation.credit))
        least = means.min(0)
        # Rounding differs with the number of rollouts, and must not be what breaks a tie.
        tied = means <= least + 1e-12 * np.abs(least)
        extreme = ahead.delivery_values[-1][0].max(0) >= np.exp(LOG_CEILING)
        return branching.actions[tied.argmax(0)], extreme | self._is_expensive(observation)

    def _priorities(self, observation: Observation, ahead: Ahead) -> np.ndarray:
        """(N, R). The index adds a bonus once a sensor is due. That is held back while its link recovers."""
        if self.bursts is None:
            return ahead.priorities
        dispatcher = self._dispatcher
        settled = self.bursts.settled(dispatcher.forecast(observation), dispatcher.forecaster.recovery())
        index_bonus = (ahead.priorities - ahead.delivery_values[0][0]).clip(0)
        return ahead.priorities - index_bonus * (1 - settled)

    def _is_expensive(self, observation: Observation) -> np.ndarray | bool:
        """(R,): where a sensor that could send is far from the usual price, which later slots would have."""
        if observation.credit is None:
            return False
        negligible = self._delivery_values.log_unit - np.log(EXPENSIVE)
        now = self._dispatcher.log_prices(observation.credit)
        usual = np.logaddexp(self._dispatcher.log_prices(None), negligible)
        return np.asarray(((now > usual + np.log(EXPENSIVE)) & (self._radio.copies(observation) > 0)).any(1))

    def _first_values(self, observation: Observation, ahead: Ahead, chances: list[np.ndarray]) -> np.ndarray:
        """(nodes, R) after the first slot. From the last level up, each node takes its best action."""
        fees = self._fees(None)
        values = np.empty(0)
        for depth in range(self.depth, 0, -1):
            level = self._levels[depth]
            later = self._estimates(observation, ahead, depth, chances[depth], fees)
            if depth < self.depth:
                probabilities = self._branching.probabilities(chances[depth]).take(level.history_of, 0)
                means = self._branching.means(values, self._levels[depth + 1].children, probabilities)
                later += self.trust * ((means + fees).min(1) - later)
            values = later + level.totals(ahead.costs[depth])
        return values

    def _chances_by_level(self, observation: Observation) -> list[np.ndarray]:
        """For each level, the chances (histories, N or 1, M, R) after each history of news."""
        chances = [self._dispatcher.link_chances(observation).transpose(1, 2, 0)[None]]
        if len(self._branching.news) == 1:
            return chances * len(self._levels)
        after_loss, after_arrival = self._dispatcher.forecaster.next_link_chances().transpose(0, 2, 3, 1)
        memory = after_arrival - after_loss
        for level in self._levels[1:]:
            news = self._branching.news[level.newest, ..., None]
            # Where nothing was seen, the chance of an arrival stands in for the outcome.
            outcomes = np.where(news == UNSEEN, chances[-1][level.earlier_history], news == ARRIVED)
            chances.append(after_loss + outcomes * memory)
        return chances

    def _estimates(
        self, observation: Observation, ahead: Ahead, depth: int, chances: np.ndarray, fees: np.ndarray
    ) -> np.ndarray:
        """(nodes, R): the cost of all slots after the nodes at this depth, as the delivery values tell it."""
        level = self._levels[depth]
        delivery_values = level.by_combination(ahead.delivery_values[depth])
        estimates = level.totals(ahead.futures[depth])
        if self.bursts is not None:
            holding_times = level.by_combination(holding_times_after(observation.holding_times.T, depth))
            estimates += self.bursts(holding_times[:, level.combination_of], chances[level.history_of])
        if self._sorts:
            return estimates - _sorted_gains(level, delivery_values, chances[:, 0].swapaxes(0, 1))
        return estimates - self._listed_gains(level, delivery_values, chances, fees)

    def _listed_gains(
        self, level: Level, values: np.ndarray, chances: np.ndarray, fees: np.ndarray
    ) -> np.ndarray:
        """(nodes, R): the gain of the best of all actions. `chances` are (histories, N or 1, M, R)."""
        # (histories, N, actions, R): the chance that some copy of the sensor's packet arrives.
        heard = -np.expm1(self._holds @ np.log1p(-np.minimum(chances, 1 - 1e-12)))
        if len(heard) > 1:
            heard = heard.take(level.history_of, 0)
        gains = np.einsum("nlr,lnar->lar", values.take(level.combination_of, 1), heard)
        return (gains - fees).max(1)

    def _fees(self, credit: np.ndarray | None) -> np.ndarray:
        """(actions, R or 1): the price of each action. Later slots are taken to have the usual credit."""
        if not self._radio.idles:
            return np.zeros((1, 1))
        log_prices = self._dispatcher.log_prices(credit) - self._delivery_values.log_unit
        return self._branching.sends @ np.exp(np.minimum(log_prices, 2 * LOG_CEILING)).T

    def _within_credit(self, observation: Observation, means: np.ndarray) -> np.ndarray:
        """`means` (actions, R), made infinite for the actions that the credit does not pay for."""
        if observation.credit is None:
            return means
        affordable = (self._branching.sends[:, None] <= self._radio.copies(observation)).all(2)
        return np.where(affordable, means, np.inf)


def lookahead_within(work: int, delivery_values: DeliveryValues, dispatcher: Dispatcher) -> Lookahead | None:
    """The deepest lookahead whose decisions take about so much `work`, or None if not even one slot does."""
    knowledge = dispatcher.knowledge
    # It lists the coming slots as if each had the same channels, and its outcomes were known at once.
    # Quality levels rule it out too, because the next ones are not known.
    if knowledge.levels or knowledge.hops or knowledge.radio.delay or Branching.most_moves(knowledge) > work:
        return None
    after_loss, after_arrival = dispatcher.forecaster.next_link_chances()
    branching = Branching(knowledge, remembers=np.abs(after_arrival - after_loss).max() >= LEAST_MEMORY)
    levels: list[Level] = []
    for level in levels_of(branching, delivery_values):
        work -= _work(knowledge, branching, delivery_values, level)
        if work < 0:
            break
        levels.append(level)
        # The ways into the next level alone may be too many, and then it need not be listed.
        if len(level.history_of) * len(branching.set_of) > work:
            break
    return Lookahead(delivery_values, dispatcher, branching, levels) if len(levels) > 1 else None


def _work(knowledge: Knowledge, branching: Branching, delivery_values: DeliveryValues, level: Level) -> int:
    """About how many multiplications a level takes: for its values, its best actions and the ways in."""
    patterns = level.patterns.max() + 1
    choices = knowledge.channels if _sorts(knowledge) else len(branching.actions) / 2
    for_nodes = len(level.history_of) * knowledge.sensors * choices
    for_values = patterns * knowledge.sensors * delivery_values.work
    return int(WORK_PER_LEVEL + for_values + for_nodes + level.children.size)


def _sorts(knowledge: Knowledge) -> bool:
    """Whether the best action pairs the sensors and the channels in sorted order."""
    return knowledge.radio.plain and not knowledge.per_link


def _sorted_gains(level: Level, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(nodes, R): the largest `values` (N, combinations, R) take the best `chances` (M, histories, R)."""
    gains = np.zeros((len(level.combination_of), chances.shape[-1]))
    for value, chance in zip(largest_in_turn(values, len(chances)), largest_in_turn(chances, len(chances))):
        gains += value.take(level.combination_of, 0) * chance.take(level.history_of, 0)
    return gains


def largest_in_turn(values: np.ndarray, count: int) -> list[np.ndarray]:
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
