"""The paper's Q-network as a policy."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sensched.agents.dqn.encoding import COST_CEILING, Encoding
from sensched.agents.numpy_layers import Layers, Network, storable
from sensched.problem.action import as_rows, calls_of
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.assignment import largest
from sensched.scheduling.dispatch import Dispatching, WithFailureDetection
from sensched.scheduling.protocol import TIE, Deployable, State, Stored


class DqnPolicy(Deployable):
    """Takes the action with the highest Q-value.

    The network says nothing useful where a cost has reached `trusted_cost`, in its own units, or an
    unstable process has waited longer than an episode. There the costliest sensors go first, until
    the backlog clears. That does not apply if an extension replaces the costs.

    Args:
        encoding: how the network sees an observation.
        layers: a network, or a perceptron's (weight, bias) pairs.
        trusted_cost: the cost from which the network is not asked.

    Attributes:
        actions: (actions, M), the action that each of the network's outputs stands for.
    """

    def __init__(
        self,
        encoding: Encoding,
        layers: Network | Sequence[tuple[np.ndarray, np.ndarray]],
        trusted_cost: float = COST_CEILING,
    ) -> None:
        knowledge = encoding.knowledge
        self.knowledge = knowledge
        self.encoding = encoding
        self.trusted_cost = trusted_cost
        self.network = layers if callable(layers) else Layers(layers)
        self.layers = getattr(self.network, "pairs", ())
        self.actions = knowledge.list_actions()
        unstable = knowledge.process_radii > 1 - 1e-6
        self._patience = np.where(unstable, encoding.episode_slots, np.inf)

    def act(self, observation: Observation) -> np.ndarray:
        values = self.network(self.encoding.states(observation))
        unseen = self.out_of_range(observation)
        if unseen.any():
            # The network is left only the extension's choices for these calls.
            costliest = self._costliest(observation.rows(unseen))
            fits = (calls_of(self.actions) == costliest[:, None]).all(2)
            values[unseen] = np.where(fits, np.nan_to_num(values[unseen]), -np.inf)
        return self.actions[values.argmax(1)]

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        [values] = self.network(self.encoding.states(observation))
        best = values.max()
        choices = self.knowledge.choices
        own = values[(as_rows(self.actions, choices) == as_rows(action, choices)).all(1)]
        return bool((own >= best - TIE * abs(best)).any())

    def out_of_range(self, observation: Observation) -> np.ndarray:
        """(R,): where the network is not asked."""
        if self.knowledge.cost_is_replaced:
            return np.zeros(len(observation.acks), bool)
        overdue = self.knowledge.process_waits(observation.holding_times) > self._patience
        too_costly = self.encoding.sizes(observation) >= self.trusted_cost
        return np.asarray((overdue | too_costly).any(1))

    def for_gateway(self) -> Dispatching:
        return WithFailureDetection(self.knowledge, self)

    def stored(self) -> Stored | None:
        layers = storable(self.network)
        if layers is None:
            return None
        settings = {
            "augmented": self.encoding.augmented,
            "normalise": self.encoding.normalise,
            "episode_slots": self.encoding.episode_slots,
            "activations": layers.activations,
            "trusted_cost": self.trusted_cost,
        }
        return Stored("dqn", settings, layers.arrays())

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        encoding = Encoding(
            knowledge, settings["augmented"], settings["normalise"], settings["episode_slots"]
        )
        layers = Layers.restore(arrays, settings["activations"])
        return cls(encoding, layers, settings["trusted_cost"])

    def _costliest(self, observation: Observation) -> np.ndarray:
        """Shifted by one channel each slot, so that a dead channel holds no sensor up for good."""
        knowledge = self.knowledge
        if self.trusted_cost < COST_CEILING:
            # Scaled inputs leave out the floors, and a high floor makes no sensor urgent.
            urgency = knowledge.tracker.savings(observation)
        else:
            urgency = knowledge.tracker.costs_by_sensor(observation)
        senders = largest(urgency, min(knowledge.channels, knowledge.sensors))
        action = knowledge.radio.fill_spare(senders, knowledge.channels, prefer_repeats=True)
        shift = observation.holding_times.max(1, keepdims=True)
        order = (np.arange(knowledge.channels) + shift) % knowledge.channels
        return np.take_along_axis(action, order, axis=1)
