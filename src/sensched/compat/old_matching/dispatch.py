"""The dispatcher's parts with which earlier scheduler files decide."""

import numpy as np

from sensched.agents.dqn.policy import DqnPolicy
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE
from sensched.scheduling import exploration_bonus
from sensched.scheduling.budget_prices import BudgetPrices
from sensched.scheduling.dispatch import Dispatcher, Dispatching
from sensched.scheduling.protocol import Stored


def use_earlier_parts(dispatcher: Dispatcher) -> None:
    knowledge = dispatcher.knowledge
    if knowledge.radio.budgeted:
        pricing = BudgetPrices(knowledge, _guess_log_prices(knowledge))
        # The whole reserve of credit was due from the first slot on.
        pricing.settle()
        dispatcher.use(pricing=pricing)
    if isinstance(dispatcher.exploration_bonus, exploration_bonus.IdleChannelBonus):
        dispatcher.use(bonus=IdleChannels(knowledge.channels))


class EarlierDqnPolicy(DqnPolicy):
    """At a gateway, a dispatcher decides for it while a sensor is silent."""

    def for_gateway(self) -> Dispatching:
        watched = super().for_gateway()
        use_earlier_parts(watched.dispatcher)
        return watched

    def stored(self) -> Stored | None:
        stored = super().stored()
        return stored and stored._replace(kind="earlier_dqn")


class IdleChannels(exploration_bonus.ExplorationBonus):
    """The longer a channel has been idle, the better it looks."""

    def __init__(self, channels: int) -> None:
        self.state = {"idle": np.zeros((1, channels))}

    def in_every_slot(self, chances: np.ndarray) -> np.ndarray:
        hope = np.minimum(self.state["idle"] / exploration_bonus.RETRY_AFTER, 1)
        return chances + (1 - chances) * hope[:, None]

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        idle = self.state["idle"]
        self.state["idle"] = np.where(
            action == IDLE, idle + 1, exploration_bonus.KEPT_AFTER_ARRIVAL * acks * idle
        )


def _guess_log_prices(knowledge: Knowledge) -> np.ndarray:
    """(N,): a delivery saves about the excess cost at the usual wait, in each slot of half that wait."""
    grid = knowledge.grid
    waits = 1 / knowledge.radio.shares(knowledge.sensors)
    columns = np.searchsorted(grid.knots, waits - 1).clip(max=grid.length)
    guess = grid.log_excess[np.arange(knowledge.sensors), columns] + np.log(waits / 2)
    return guess.clip(guess.max() - 100)
