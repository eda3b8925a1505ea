"""What a scheduler has to provide."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from sensched.checks import InputError, blame
from sensched.problem.action import Action, calls_of, checked_choices
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation

if TYPE_CHECKING:
    from sensched.scheduling.dispatch import Dispatching

State = dict[str, np.ndarray]
"""Arrays by name, as a file stores them."""
# Values that differ by less than this share are a tie, which rounding may break either way.
TIE = 1e-4


class Policy(Protocol):
    """A scheduler that decides for R independent rollouts at once. Inherit from it, and write `act`.

    Examples:
        >>> class Oldest(Policy):
        ...     def act(self, observation):
        ...         return np.argsort(-observation.holding_times)[:, : observation.acks.shape[1]]
    """

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        """Forget past rollouts. All of the policy's randomness should come from `rng`."""
        return None

    def act(self, observation: Observation) -> np.ndarray:
        """The sensor for each channel: integers of shape (R, M).

        They are distinct within a row, unless the radio repeats. Under a price or a budget, -1
        leaves a channel idle, and so does a sensor that has no credit. Under an extension with
        `choices`, it may return an `Action` in place of the array.
        """

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn that `action`, as it was sent after `observation`, had the outcomes `acks` (R, M).

        Under a delay, `action` is the oldest pending one, and not what `act` has just returned.
        """
        return None

    def plays_under(self, knowledge: Knowledge) -> Knowledge:
        """The problem as this policy meets it. A periodic schedule escapes the rules about commands."""
        return knowledge


def knowledge_for(policy: Any, knowledge: Knowledge) -> Knowledge:
    """`policy.plays_under(knowledge)`, also for a policy that does not inherit from `Policy`."""
    return policy.plays_under(knowledge) if hasattr(policy, "plays_under") else knowledge


class Stored(NamedTuple):
    """The contents of a scheduler file, apart from the knowledge."""

    kind: str
    settings: dict[str, Any]
    arrays: State


class Deployable(Policy, Protocol):
    """A trained policy that a scheduler file can hold."""

    knowledge: Knowledge

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        """Whether its network, without guards or lookahead, rates `action` as high as its own choice.

        It judges as in the long run, and may need a `reset` before it plays again.
        """

    def for_gateway(self) -> "Dispatching":
        """The same policy, with detection of failed sensors."""

    def stored(self) -> Stored | None:
        """None if it runs a network that NumPy cannot."""

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        """The policy whose `stored()` this is."""


class Checked(Policy):
    """Keeps a user's policy from changing the simulator's state or sending impossible actions.

    It is the one policy that forwards `reset`, `act` and `observe` to another. To add to that, inherit.
    """

    def __init__(self, name: str, policy: Policy, knowledge: Knowledge) -> None:
        if not callable(getattr(policy, "act", None)):
            raise InputError(f"policy {name} has no act(observation) method")
        self.name = name
        self.policy = policy
        self.knowledge = knowledge_for(policy, knowledge)

    def plays_under(self, knowledge: Knowledge) -> Knowledge:
        return knowledge_for(self.policy, knowledge)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        if hasattr(self.policy, "reset"):
            self.policy.reset(rollouts, rng)

    def act(self, observation: Observation) -> np.ndarray:
        action = self.policy.act(copy_of(observation))
        return checked_action(f"policy {self.name}", action, observation, self.knowledge)

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if hasattr(self.policy, "observe"):
            self.policy.observe(copy_of(observation), action.copy(), acks.copy())


def checked_action(who: str, given: Any, observation: Observation, knowledge: Knowledge) -> Any:
    """A copy of what a user's code has `given` as its action, if that is allowed. Errors call it `who`."""
    action = np.array(calls_of(given))
    shape = observation.acks.shape
    if action.shape != shape or action.dtype.kind not in "iu":
        raise InputError(
            f"{who} must return integers of shape (rollouts, channels) = {shape}, "
            f"not {action.dtype} of shape {action.shape}"
        )
    action = action.astype(np.int64)
    radio = knowledge.radio
    if not radio.allows(action, knowledge.sensors):
        raise InputError(f"{who} must give each channel {radio.describe_actions(knowledge.sensors)}")
    if not isinstance(given, Action):
        return action
    with blame(who):
        return Action(action, **checked_choices(given, knowledge.choices))


def copy_of(observation: Observation) -> Observation:
    """For a user's code, which might change the simulator's own arrays."""
    return observation.rows(slice(None))
