"""What training needs from a rule of exploration. The paper's is `EpsilonGreedy`, in dqn/algorithm.py."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation

if TYPE_CHECKING:
    from sensched.agents.protocol import Agent


class Exploration(Protocol):
    """Chooses what an `Agent` plays in training. Inherit from it, and write `act`.

    It is built as `Exploration(knowledge, agent, **settings)`.

    Args:
        knowledge: the problem.
        agent: `agent.greedy(observation)` is its best action. The paper's agent also gives the Q-values
            of all its `actions`, as `agent.values(observation)`.
    """

    knowledge: Knowledge
    agent: "Agent"

    def __init__(self, knowledge: Knowledge, agent: "Agent") -> None:
        self.knowledge = knowledge
        self.agent = agent

    def act(self, observation: Observation, slot: int, rng: np.random.Generator) -> np.ndarray:
        """The action (1, M). `slot` counts over all episodes. Draws from `rng` resume exactly."""

    def metrics(self, slot: int) -> dict[str, float]:
        """What to log at the end of an episode."""
        return {}

    def state_dict(self) -> dict[str, Any]:
        """Whatever the rule remembers, such as counts of visits."""
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        return None
