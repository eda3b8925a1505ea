"""States and rewards as a network sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensched.agents.dqn.scales import Scales, measured_scales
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
    """Turns observations into a network's inputs, and costs into its rewards.

    Attributes:
        knowledge: the problem.
        augmented: whether the state holds tr h(P) for each process.
        normalise: false gives the paper's own numbers, and true logarithms that are free of units.
        episode_slots: the longest holding time that training sees.
        scales: those of an extension, if there is one to `normalise`. None has them measured.
    """

    knowledge: Knowledge
    augmented: bool
    normalise: bool
    episode_slots: int
    scales: Scales | None = None

    def __post_init__(self) -> None:
        if self.normalise and self.knowledge.extension is not None and self.scales is None:
            vars(self)["scales"] = measured_scales(self.knowledge)

    @cached_property
    def _unit(self) -> float:
        """The excess cost if every sensor missed one packet, and the price of a full slot."""
        knowledge = self.knowledge
        costs = knowledge.tracker.costs_if_lost(first_observation(knowledge))
        excess = float((costs - knowledge.floors).sum())
        return max(excess + knowledge.channels * float(knowledge.prices.mean()), TINY)

    def states(self, observation: Observation) -> np.ndarray:
        """(R, features): the network's inputs. The paper's state comes first, and then the other parts'."""
        # Training never sees a longer holding time, and ReLU layers extrapolate without limit.
        holding_times = np.minimum(observation.holding_times, self.episode_slots)
        next_costs = self._compressed(self.sizes(observation)) if self.augmented else None
        others = self.knowledge.pipeline.features(observation, scaled=self.normalise)
        if self.scales is not None:
            # The extension is the first part that has features.
            others[0] = self.scales.features(others[0])
        states = state_vector(
            Observation(self._compressed(holding_times), observation.acks, observation.quality),
            next_costs,
            [np.clip(feature, -COST_CEILING, COST_CEILING) for feature in others],
        )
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
        if self.scales is not None:
            return -float(np.clip(self.scales.cost(cost), -NORMALISED_CEILING, NORMALISED_CEILING))
        if self.normalise:
            return -min((cost - self.knowledge.floor) / self._unit, NORMALISED_CEILING)
        return -max(min(cost, COST_CEILING), -COST_CEILING)

    def _compressed(self, values: np.ndarray) -> np.ndarray:
        return np.log1p(values) if self.normalise else values


def state_vector(
    observation: Observation, next_costs: np.ndarray | None = None, others: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """The paper's state: holding times, tr h(P) if augmented, and outcomes. Levels and `others` follow."""
    holding_times, acks, quality = observation
    columns = [holding_times, next_costs, acks, quality, *others]
    return np.concatenate([array.reshape(len(acks), -1) for array in columns if array is not None], axis=1)


def plain_states(knowledge: Knowledge, observation: Observation, augmented: bool) -> np.ndarray:
    """(R, features): the same layout as `Encoding.states`, without scaling or ceilings."""
    next_costs = knowledge.tracker.costs_if_lost(observation) if augmented else None
    return state_vector(observation, next_costs, knowledge.pipeline.features(observation, scaled=False))


def state_size(knowledge: Knowledge, augmented: bool) -> int:
    """The number of features in a state."""
    return plain_states(knowledge, first_observation(knowledge), augmented).shape[1]
