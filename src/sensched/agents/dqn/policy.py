"""The paper's Q-network as a policy."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sensched.agents.dqn.encoding import COST_CEILING, Encoding
from sensched.agents.numpy_layers import Layers, Network, storable
from sensched.problem.actions import list_actions
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.assignment import largest
from sensched.scheduling.dispatch import Dispatching, Watched
from sensched.scheduling.protocol import TIE, Deployable, State, Stored


class DqnPolicy(Deployable):
    """Takes the action with the highest Q-value.

    `layers` is a network, or a perceptron's (weight, bias) pairs.

    The network says nothing useful where a cost has reached `trusted_cost`, in its own units, or an
    unstable process has waited longer than an episode. There the costliest sensors go first, until
    the backlog clears.
    """

    def __init__(
        self,
        encoding: Encoding,
        layers: Network | Sequence[tuple[np.ndarray, np.ndarray]],
        trusted_cost: float = COST_CEILING,
    ) -> None:
        self.encoding, self.knowledge, self.trusted_cost = encoding, encoding.knowledge, trusted_cost
        self.network = layers if callable(layers) else Layers(layers)
        self.layers = getattr(self.network, "pairs", ())
        self.actions = list_actions(self.knowledge.sensors, self.knowledge.channels, self.knowledge.radio)
        self._patience = np.where(self.knowledge.spectral_radii > 1 - 1e-6, encoding.episode_slots, np.inf)

    def act(self, observation: Observation) -> np.ndarray:
        action = self.actions[self.network(self.encoding.states(observation)).argmax(1)]
        if (unseen := self.out_of_range(observation)).any():
            action[unseen] = self._costliest(observation.rows(unseen))
        return action

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        [values] = self.network(self.encoding.states(observation))
        return bool((values[(self.actions == action).all(1)] >= values.max() - TIE * abs(values.max())).any())

    def out_of_range(self, observation: Observation) -> np.ndarray:
        """(R,): where the network is not asked."""
        overdue = observation.holding_times > self._patience
        return np.asarray((overdue | (self.encoding.sizes(observation) >= self.trusted_cost)).any(1))

    def for_gateway(self) -> Dispatching:
        return Watched(self.knowledge, self)

    def stored(self) -> Stored | None:
        if (layers := storable(self.network)) is None:
            return None
        settings = {
            name: getattr(self.encoding, name) for name in ("augmented", "normalise", "episode_slots")
        }
        settings |= {"activations": layers.activations, "trusted_cost": self.trusted_cost}
        return Stored("dqn", settings, layers.arrays())

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        encoding = Encoding(
            knowledge, settings["augmented"], settings["normalise"], settings["episode_slots"]
        )
        layers = Layers.restore(arrays, settings.get("activations"))
        return cls(encoding, layers, settings.get("trusted_cost", COST_CEILING))

    def _costliest(self, observation: Observation) -> np.ndarray:
        """Shifted by one channel each slot, so that a dead channel holds no sensor up for good."""
        (channels, sensors), tracker = (
            (self.knowledge.channels, self.knowledge.sensors),
            self.knowledge.tracker,
        )
        # Scaled inputs leave out the floors, and a high floor makes no sensor urgent.
        costs = (
            tracker.savings(observation) if self.trusted_cost < COST_CEILING else tracker.costs(observation)
        )
        queue = largest(costs, min(channels, sensors))
        spare = ((0, 0), (0, channels - queue.shape[1]))
        queue = np.pad(queue, spare, "wrap") if self.knowledge.radio.repeat else np.pad(queue + 1, spare) - 1
        order = (np.arange(channels) + observation.holding_times.max(1, keepdims=True)) % channels
        return np.take_along_axis(queue, order, axis=1)
