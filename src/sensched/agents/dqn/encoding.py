"""States and rewards as a network sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.simulator import first_observation
from sensched.problem.sources.protocol import TINY

# Adam squares products of two costs in float32, which overflows soon above this.
COST_CEILING = 1e8
# In units of a typical excess: one outage should not outweigh a whole replay memory.
NORMALISED_CEILING = 100.0


@dataclass(frozen=True, eq=False)
class Encoding:
    """Turns observations into a network's inputs, and costs into its rewards.

    Attributes:
        knowledge: the problem.
        augmented: whether the state holds tr h(P) for each process.
        normalise: false gives the paper's own numbers, and true logarithms that are free of units.
        episode_slots: the longest holding time that training sees.
    """

    knowledge: Knowledge
    augmented: bool
    normalise: bool
    episode_slots: int

    @cached_property
    def _unit(self) -> float:
        """The excess cost if every sensor missed one packet, and the price of a full slot."""
        knowledge = self.knowledge
        costs = knowledge.tracker.costs_if_lost(first_observation(knowledge))
        excess = float((costs - knowledge.floors).sum())
        return max(excess + knowledge.channels * float(knowledge.prices.mean()), TINY)

    def states(self, observation: Observation) -> np.ndarray:
        """(R, features): the network's inputs, laid out by `state_vector` and `with_network`."""
        # Training never sees a longer holding time, and ReLU layers extrapolate without limit.
        holding_times = np.minimum(observation.holding_times, self.episode_slots)
        scaled = Observation(
            self._compressed(holding_times),
            observation.acks,
            observation.quality,
            credit=self._compressed(observation.credit),
            covariances=self._scaled_covariances(observation.covariances),
        )
        next_costs = self._compressed(self.sizes(observation)) if self.augmented else None
        states = with_network(self.knowledge, observation, state_vector(scaled, next_costs))
        return states.astype(np.float32)

    def sizes(self, observation: Observation) -> np.ndarray:
        """(R, P): tr h(P) for each process, in the network's units and at most the ceiling."""
        costs = self.knowledge.tracker.costs_if_lost(observation)
        if self.normalise:
            excess = costs - self.knowledge.floors
            costs = excess.clip(0, COST_CEILING * self._unit) / self._unit
        return np.minimum(costs, COST_CEILING)

    def reward(self, cost: float) -> float:
        """The reward for a slot of this total cost."""
        if self.normalise:
            return -min((cost - self.knowledge.floor) / self._unit, NORMALISED_CEILING)
        return -min(cost, COST_CEILING)

    def _compressed(self, values: Any) -> Any:
        """log(1 + values) if normalising. A part that the problem lacks stays None."""
        if values is None or not self.normalise:
            return values
        return np.log1p(values)

    def _scaled_covariances(self, covariances: np.ndarray | None) -> np.ndarray | None:
        if covariances is None:
            return None
        if self.normalise:
            spread = self.knowledge.filters.spread
            # Like a logarithm, but it takes negative entries too.
            covariances = np.arcsinh(covariances / spread[:, None] / spread[..., None])
        return covariances.clip(-COST_CEILING, COST_CEILING)


def state_size(knowledge: Knowledge, augmented: bool) -> int:
    """The number of features in a state."""
    first = first_observation(knowledge)
    next_costs = knowledge.tracker.costs_if_lost(first) if augmented else None
    return with_network(knowledge, first, state_vector(first, next_costs)).shape[1]


def state_vector(observation: Observation, next_costs: np.ndarray | None = None) -> np.ndarray:
    """Rows of holding times, tr h(P) if augmented, and outcomes; then any levels, credit and covariances."""
    holding_times, acks, quality = observation
    parts = [holding_times, next_costs, acks, quality, observation.credit]
    if observation.covariances is not None:
        # They are symmetric, so one triangle says all.
        rows, columns = np.triu_indices(observation.covariances.shape[-1])
        parts.append(observation.covariances[..., rows, columns])
    rollouts = len(acks)
    return np.concatenate([part.reshape(rollouts, -1) for part in parts if part is not None], axis=1)


def with_network(knowledge: Knowledge, observation: Observation, states: np.ndarray) -> np.ndarray:
    """The `states`, followed by what a real network adds to them.

    That is a one-hot sensor for each pending call, a one-hot phase, and each sensor's share of `max_silence`.
    """
    radio = knowledge.radio
    parts = [states]
    if radio.delay:
        pending = _newest_pending(observation, radio.delay)
        parts.append((pending[..., None] == np.arange(knowledge.sensors)).reshape(len(states), -1))
    if knowledge.hops is not None and observation.phase is not None:
        parts.append(observation.phase[:, None] == np.arange(len(knowledge.hops.sequence)))
    if radio.max_silence:
        # On a radio without the limit, nobody is ever due.
        uncalled = 0 * observation.holding_times if observation.uncalled is None else observation.uncalled
        parts.append(np.minimum(uncalled / radio.max_silence, 1))
    return np.concatenate(parts, axis=1) if len(parts) > 1 else states


def _newest_pending(observation: Observation, slots: int) -> np.ndarray:
    """(R, slots, M). If fewer are open, they stand behind idle ones."""
    rollouts, channels = observation.acks.shape
    idle = np.full((rollouts, slots, channels), IDLE)
    if observation.pending is None:
        return idle
    return np.concatenate([idle, observation.pending], axis=1)[:, -slots:]
