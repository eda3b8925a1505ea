"""The paper's Q-network as a policy, in NumPy so that a gateway needs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.model.costs import TINY
from sensched.model.mdp import list_actions, state_vector
from sensched.model.scenario import Knowledge
from sensched.model.simulator import Observation
from sensched.policies.baselines import largest
from sensched.policies.protocol import Policy

# Adam squares products of two costs in float32, which overflows soon above this.
COST_CEILING = 1e8
# In units of a typical excess: one outage should not outweigh a whole replay memory.
NORMALISED_CEILING = 100.0


@dataclass(frozen=True, eq=False)
class Encoding:
    """States and rewards as the network sees them: raw as in the paper, or free of units."""

    knowledge: Knowledge
    augmented: bool
    normalise: bool
    episode_slots: int

    @cached_property
    def _floors(self) -> np.ndarray:
        return self.knowledge.costs.up_to(1)[:, 0]

    @cached_property
    def _unit(self) -> float:
        """The excess cost if every sensor missed one packet."""
        return max(float((self.knowledge.costs.up_to(2)[:, 1] - self._floors).sum()), TINY)

    def states(self, observation: Observation) -> np.ndarray:
        # Training never sees a longer holding time, and ReLU layers extrapolate without limit.
        holding_times = np.minimum(observation.holding_times, self.episode_slots)
        costs = self.sizes(observation)
        if self.normalise:
            holding_times, costs = np.log1p(holding_times), np.log1p(costs)
        seen = observation._replace(holding_times=holding_times)
        return state_vector(seen, costs if self.augmented else None).astype(np.float32)

    def sizes(self, observation: Observation) -> np.ndarray:
        """tr h(P) for each sensor, in the network's units and at most the ceiling."""
        costs = self.knowledge.costs(observation.holding_times + 1)
        if self.normalise:
            costs = np.minimum(costs - self._floors, COST_CEILING * self._unit) / self._unit
        return np.minimum(costs, COST_CEILING)

    def reward(self, cost: float) -> float:
        if self.normalise:
            return -min((cost - self.knowledge.floor) / self._unit, NORMALISED_CEILING)
        return -min(cost, COST_CEILING)


class DqnPolicy(Policy):
    """Takes the action with the highest Q-value; `layers` holds (weight, bias) pairs.

    The network says nothing useful where a cost is at the ceiling, or an unstable process has
    waited longer than an episode. There the costliest sensors go first, until the backlog clears.
    """

    def __init__(self, encoding: Encoding, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        self.encoding, self.layers, self.knowledge = encoding, layers, encoding.knowledge
        self.actions = list_actions(self.knowledge.sensors, self.knowledge.channels)
        self._patience = np.where(self.knowledge.spectral_radii > 1 - 1e-6, encoding.episode_slots, np.inf)

    def act(self, observation: Observation) -> np.ndarray:
        values = self.encoding.states(observation)
        for weight, bias in self.layers[:-1]:
            values = np.maximum(values @ weight.T + bias, 0)
        weight, bias = self.layers[-1]
        action = self.actions[(values @ weight.T + bias).argmax(1)]
        overdue = observation.holding_times > self._patience
        if (unseen := (overdue | (self.encoding.sizes(observation) >= COST_CEILING)).any(1)).any():
            action[unseen] = self._costliest(observation.holding_times[unseen])
        return action

    def _costliest(self, holding_times: np.ndarray) -> np.ndarray:
        """Shifted by one channel each slot, so that a dead channel holds no sensor up for good."""
        channels = self.knowledge.channels
        order = (np.arange(channels) + holding_times.max(1, keepdims=True)) % channels
        return np.take_along_axis(largest(self.knowledge.costs(holding_times), channels), order, axis=1)
