"""How an agent gets to know channels that its own schedule would hardly use."""

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.assignment import assign_under
from sensched.scheduling.protocol import State

# Over the root of a link's packets, this is added to its share of arrivals. Bursts call for a wide margin.
MARGIN = 3.0


class LinkProbing:
    """In the first slots of training, it sends whatever the price, and tries each link that may be good.

    A sensor that sends once in a hundred slots would otherwise end its training with a few dozen outcomes.

    Args:
        knowledge: the problem. Nothing is probed if every slot shows every channel anyway.
        slots: for how long.
    """

    def __init__(self, knowledge: Knowledge, slots: int) -> None:
        self._radio = knowledge.radio
        links = (knowledge.sensors if knowledge.per_link else 1, knowledge.channels)
        self.state: State = {
            "slots_left": np.array([slots if knowledge.partly_seen else 0]),
            "sent": np.zeros(links),
            "arrived": np.zeros(links),
        }

    @property
    def under_way(self) -> bool:
        return bool(self.state["slots_left"][0] > 0)

    def choose(self, observation: Observation, log_values: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
        """The action (1, M). The `log_prices` hold only for sensors that are short of credit."""
        sent = self.state["sent"] + 1
        # These ignore the last outcome, so that a link is also seen after a loss.
        upper_bounds = self.state["arrived"] / sent + MARGIN / np.sqrt(sent)
        chances = upper_bounds / max(upper_bounds.max(), 1)
        short = False if observation.credit is None else observation.credit < self._radio.most_credit / 2
        log_prices = np.where(short, log_prices, -np.inf)
        copies = self._radio.copies(observation)
        return assign_under(self._radio, log_values, chances[None], log_prices, copies)

    def observe(self, action: np.ndarray, acks: np.ndarray) -> None:
        """Count a slot in which `action` (1, M) was sent."""
        channels = np.flatnonzero(action[0] != IDLE)
        links = (action[0, channels] % len(self.state["sent"]), channels)
        self.state["sent"][links] += 1
        self.state["arrived"][links] += acks[0, channels]
        self.state["slots_left"] -= 1
