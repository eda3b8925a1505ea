"""States and rewards as a network sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.simulator import first_observation
from sensched.problem.sources.protocol import TINY

# Adam squares products of two costs in float32, which overflows soon above this.
COST_CEILING = 1e8
# In units of a typical excess: one outage should not outweigh a whole replay memory.
NORMALISED_CEILING = 100.0


@dataclass(frozen=True, eq=False)
class Encoding:
    """Raw as in the paper or, with `normalise`, logarithmic and free of units."""

    knowledge: Knowledge
    augmented: bool
    normalise: bool
    episode_slots: int

    @cached_property
    def _floors(self) -> np.ndarray:
        return np.array([process.floor for process in self.knowledge.processes])

    @cached_property
    def _unit(self) -> float:
        """The excess cost if every sensor missed one packet, and the price of a full slot."""
        knowledge = self.knowledge
        missed = float((knowledge.tracker.costs_if_lost(first_observation(knowledge)) - self._floors).sum())
        return max(missed + knowledge.channels * float(knowledge.prices.mean()), TINY)

    def states(self, observation: Observation) -> np.ndarray:
        # Training never sees a longer holding time, and ReLU layers extrapolate without limit.
        seen = {"holding_times": np.minimum(observation.holding_times, self.episode_slots)}
        costs = self.sizes(observation)
        if self.normalise:
            seen["holding_times"], costs = np.log1p(seen["holding_times"]), np.log1p(costs)
            if observation.credit is not None:
                seen["credit"] = np.log1p(observation.credit)
        if (covariances := observation.covariances) is not None:
            spread = self.knowledge.filters.spread
            if self.normalise:
                covariances = np.arcsinh(covariances / spread[:, None] / spread[..., None])
            seen["covariances"] = covariances.clip(-COST_CEILING, COST_CEILING)
        return state_vector(observation._replace(**seen), costs if self.augmented else None).astype(
            np.float32
        )

    def sizes(self, observation: Observation) -> np.ndarray:
        """tr h(P) for each sensor, in the network's units and at most the ceiling."""
        costs = self.knowledge.tracker.costs_if_lost(observation)
        if self.normalise:
            costs = (costs - self._floors).clip(0, COST_CEILING * self._unit) / self._unit
        return np.minimum(costs, COST_CEILING)

    def reward(self, cost: float) -> float:
        if self.normalise:
            return -min((cost - self.knowledge.floor) / self._unit, NORMALISED_CEILING)
        return -min(cost, COST_CEILING)


def state_size(knowledge: Knowledge, augmented: bool) -> int:
    first = first_observation(knowledge)
    return state_vector(first, first.holding_times if augmented else None).shape[1]


def state_vector(observation: Observation, next_costs: np.ndarray | None = None) -> np.ndarray:
    """Rows of holding times, tr h(P) if augmented, and outcomes; then any levels, credit and covariances."""
    holding_times, acks, quality = observation
    parts = [holding_times, next_costs, acks, quality, observation.credit]
    if (covariances := observation.covariances) is not None:
        parts.append(covariances[(..., *np.triu_indices(covariances.shape[-1]))])
    return np.concatenate([part.reshape(len(acks), -1) for part in parts if part is not None], axis=1)
