"""All that the next few slots can bring, listed once for a problem."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.agents.matching.delivery_values import DeliveryValues
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE, sends
from sensched.scheduling.successors import list_outcomes

# What a slot shows of a channel, or of a link.
LOST = 0
ARRIVED = 1
UNSEEN = 2


class Branching:
    """One slot. A *child* is the set of sensors that it delivers, and the *news* that it brings of the links.

    A *move* is an action with one of its outcomes. Moves that have the same child and the same chance
    count as one: on shared channels at 6 x 3, there are 84 in place of 960.

    Args:
        knowledge: the problem.
        remembers: whether an outcome tells anything of later ones. If not, there is only one piece of news.

    Attributes:
        actions: (actions, M), all that the radio allows.
        sends: (actions, N), how many channels each sensor takes.
        delivered: (sets, N), the members of each set.
        news: (pieces, N or 1, M), each link as LOST, ARRIVED or UNSEEN.
        set_of, news_of: (children,), what each child is made of.
    """

    def __init__(self, knowledge: Knowledge, remembers: bool) -> None:
        sensors = knowledge.sensors
        self.actions = knowledge.radio.list_actions(sensors, knowledge.channels)
        self.sends = sends(self.actions, sensors)
        outcomes = list_outcomes(knowledge.channels)
        # An idle channel has only the outcome of a loss.
        action_of, outcome_of = np.nonzero(~((self.actions == IDLE)[:, None] & outcomes).any(2))
        senders = self.actions[action_of]
        acks = outcomes[outcome_of]
        seen = _seen(senders, acks, sensors if knowledge.per_link else 1)
        self.delivered, set_of = _distinct(sends(np.where(acks, senders, IDLE), sensors) > 0)
        self.news, news_of = _distinct(seen if remembers else np.full_like(seen, UNSEEN))
        children, child_of = _distinct(np.column_stack([set_of, news_of]))
        self.set_of, self.news_of = children.T
        sightings, sighting_of = _distinct(seen)
        moves, move_of = _distinct(np.column_stack([child_of, sighting_of]))
        self._child_of, self._sighting_of = moves.T
        self._factors = _factor_places(sightings)
        # (actions, moves): 1 where the move is one of the action's.
        self._incidence = np.zeros((len(self.actions), len(moves)))
        self._incidence[action_of, move_of] = 1

    def probabilities(self, chances: np.ndarray) -> np.ndarray:
        """(..., moves, R): each move's chance if its action is taken, given `chances` (..., N or 1, M, R)."""
        success = chances.reshape(*chances.shape[:-3], -1, chances.shape[-1])
        factors = np.concatenate([1 - success, success, np.ones_like(success[..., :1, :])], axis=-2)
        return factors.take(self._factors, -2).prod(-3).take(self._sighting_of, -2)

    def means(self, values: np.ndarray, children: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """(parents, actions, R): each action's mean of the `values` (nodes, R) of the parents' `children`."""
        return self._incidence @ (probabilities * values.take(children[:, self._child_of], 0))

    @staticmethod
    def most_moves(knowledge: Knowledge) -> int:
        """Actions times outcomes, which can be counted without listing them."""
        return knowledge.radio.count_actions(knowledge.sensors, knowledge.channels) * 2**knowledge.channels


@dataclass(frozen=True, eq=False)
class Level:
    """The states after some slots, called nodes. Paths that end in the same state share a node.

    A node is made of the sensors' *patterns* of arrivals, and of a *history* of what is known of the links.
    """

    patterns: np.ndarray
    """(N, combinations): the combinations of the sensors' patterns that occur."""
    sights: np.ndarray
    """(histories, N or 1, M): when each link was last seen and how, as one number. Never is 0."""
    combination_of: np.ndarray
    """(nodes,)."""
    history_of: np.ndarray
    """(nodes,)."""
    earlier_history: np.ndarray
    """(histories,): a history of the level before, which the news `newest` turns into this one."""
    newest: np.ndarray
    """(histories,)."""
    children: np.ndarray
    """(nodes of the level before, children): their nodes in this level."""

    def by_combination(self, by_pattern: np.ndarray) -> np.ndarray:
        """(N, combinations, R): each sensor's own entry of `by_pattern` (patterns, N, R)."""
        return by_pattern.reshape(-1, by_pattern.shape[-1]).take(self._rows, 0)

    def totals(self, by_pattern: np.ndarray) -> np.ndarray:
        """(nodes, R): the sum of those entries over the sensors."""
        return self._members @ by_pattern.reshape(-1, by_pattern.shape[-1])

    @cached_property
    def _rows(self) -> np.ndarray:
        """(N, combinations): where each sensor's entry stands, once patterns and sensors are one axis."""
        sensors = len(self.patterns)
        return self.patterns * sensors + np.arange(sensors)[:, None]

    @cached_property
    def _members(self) -> np.ndarray:
        """(nodes, patterns x N): 1 for the entries of each node."""
        return np.eye(self._rows.max() + 1)[self._rows].sum(0)[self.combination_of]


def levels_of(branching: Branching, delivery_values: DeliveryValues) -> Iterator[Level]:
    """The root, and then the nodes after each further slot, without end."""
    root = np.zeros(1, np.int64)
    patterns = np.zeros((branching.delivered.shape[1], 1), np.int64)
    level = Level(patterns, np.zeros_like(branching.news[:1]), root, root, root, root, root[None])
    for slot in itertools.count(1):
        yield level
        level = _next_level(level, branching, delivery_values, slot)


def _next_level(last: Level, branching: Branching, delivery_values: DeliveryValues, slot: int) -> Level:
    news = branching.news
    all_patterns = delivery_values.pattern_after(last.patterns.T[:, None], branching.delivered, slot)
    patterns, combination_after = _distinct(all_patterns.reshape(-1, len(last.patterns)))
    all_sights = np.where(news == UNSEEN, last.sights[:, None], 2 * slot + news).reshape(-1, *news.shape[1:])
    sights, history_after = _distinct(all_sights)
    _, first_ways = np.unique(history_after, return_index=True)
    earlier_history, newest = np.divmod(first_ways, len(news))
    combinations = combination_after.reshape(-1, len(branching.delivered))[last.combination_of][
        :, branching.set_of
    ]
    histories = history_after.reshape(-1, len(news))[last.history_of][:, branching.news_of]
    nodes, children = _distinct(np.column_stack([combinations.ravel(), histories.ravel()]))
    combination_of, history_of = nodes.T
    children = children.reshape(histories.shape)
    return Level(patterns.T, sights, combination_of, history_of, earlier_history, newest, children)


def _distinct(items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different entries along the first axis, and which of them each entry is."""
    distinct, which = np.unique(items, axis=0, return_inverse=True)
    return distinct, which.reshape(-1)


def _seen(senders: np.ndarray, acks: np.ndarray, rows: int) -> np.ndarray:
    """(moves, rows, M): what each move shows of each link. One row stands for all sensors."""
    seen = np.full((len(senders), rows, senders.shape[1]), UNSEEN)
    moves, channels = np.nonzero(senders != IDLE)
    seen[moves, senders[moves, channels] % rows, channels] = acks[moves, channels]
    return seen


def _factor_places(sightings: np.ndarray) -> np.ndarray:
    """(M, sightings): each channel's factor, among the links' chances of loss and of success, and a one."""
    links = math.prod(sightings.shape[1:])
    channels = sightings.shape[2]
    shown = sightings.min(1)
    link = sightings.argmin(1) * channels + np.arange(channels)
    return np.where(shown == UNSEEN, 2 * links, shown * links + link).T
