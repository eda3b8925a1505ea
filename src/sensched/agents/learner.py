"""What training needs from a learning algorithm of any kind."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.protocol import Policy


class Learner(Protocol):
    """Any algorithm that learns to schedule. Inherit from it, and write `act`, `learn` and `policy`.

    It is built as `Learner(knowledge, seed, **settings)`. In each slot, training calls `act` and then
    `learn`. Their observations and actions are those of one rollout: the first axis has length one.

    Add `state_dict` and `load_state_dict`, and its run can be resumed, opened and scored again. The global
    generators of Python, NumPy and torch are seeded and saved for you. At the end of a run, the state is
    loaded into a new learner. A warning follows if that decides otherwise, or if an attribute differs.

    Args:
        knowledge: the problem, as a gateway knows it.
        seed: for the learner's own random draws.
    """

    knowledge: Knowledge
    seed: int

    def __init__(self, knowledge: Knowledge, seed: int) -> None:
        self.knowledge = knowledge
        self.seed = seed

    def act(self, observation: Observation) -> np.ndarray:
        """The action to play, exploration included: for each channel its sensor, in the shape (1, M)."""

    def learn(
        self, before: Observation, action: np.ndarray, cost: float, after: Observation
    ) -> Mapping[str, float] | None:
        """Learn that `action`, chosen at `before`, led to `after`. `cost` is the total of that slot.

        Returns:
            Any numbers to log, as a dictionary by name. Each is averaged over the episode.
        """

    def end_episode(self) -> Mapping[str, float] | None:
        """The simulator is about to start afresh. The last state was not terminal: the problem has no end.

        Like `learn`, it may return numbers to log.
        """
        return None

    def policy(self) -> Policy | Callable[[Observation], np.ndarray]:
        """What has been learned so far, without exploration: a `Policy`, or a function in place of its `act`.

        It decides for R rollouts at once, and so gives actions in the shape (R, M). It is asked for at
        each validation and at the end. It should not change the learner or draw from its generator, or
        validation would alter training.
        """

    def state_dict(self) -> dict[str, Any]:
        """All that changes in training, and so also the state of any generator or optimiser.

        It may hold numbers, text, arrays and tensors, in dictionaries, lists, tuples, sets and deques.
        """
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from what `state_dict` gave. It is called on a learner that has just been built."""
        return None


def is_learner(target: Any) -> bool:
    """Whether a class is a `Learner`, by inheritance or by its methods. An `Agent` has `predictions`."""
    return hasattr(target, "learn") and not hasattr(target, "predictions")
