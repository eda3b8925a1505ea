"""What a scheduler has to provide."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE

if TYPE_CHECKING:
    from sensched.scheduling.dispatch import Dispatching

State = dict[str, np.ndarray]
# Values that differ by less than this share are a tie, which rounding may break either way.
TIE = 1e-4


class Policy(Protocol):
    """A scheduler that decides for R independent rollouts at once. Inherit from it, and write `act`.

    Example:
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
        leaves a channel idle, and so does a sensor that has no credit.
        """

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Learn that `action`, as it was sent in `observation`, had the outcomes `acks` (R, M)."""
        return None


class Stored(NamedTuple):
    """The contents of a scheduler file, apart from the knowledge."""

    kind: str
    settings: dict[str, Any]
    arrays: State


class Deployable(Policy, Protocol):
    """A trained policy that a scheduler file can hold."""

    knowledge: Knowledge

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        """Whether its network, without guards or lookahead, rates `action` as high as its own choice."""

    def for_gateway(self) -> "Dispatching":
        """The same policy, with a watch on dead sensors."""

    def stored(self) -> Stored | None:
        """None if it runs a network that NumPy cannot."""

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        """The policy whose `stored()` this is."""


class Checked(Policy):
    """Keeps a user's policy from changing the simulator's state or sending impossible actions."""

    def __init__(self, name: str, policy: Policy, knowledge: Knowledge) -> None:
        if not callable(getattr(policy, "act", None)):
            raise InputError(f"policy {name} has no act(observation) method")
        self.name, self.policy, self.knowledge = name, policy, knowledge

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        if hasattr(self.policy, "reset"):
            self.policy.reset(rollouts, rng)

    def act(self, observation: Observation) -> np.ndarray:
        action = np.array(self.policy.act(observation.rows(slice(None))))
        shape, sensors, radio = observation.acks.shape, self.knowledge.sensors, self.knowledge.radio
        if action.shape != shape or action.dtype.kind not in "iu":
            raise InputError(
                f"policy {self.name} must return integers of shape (rollouts, channels) = {shape}, "
                f"not {action.dtype} of shape {action.shape}"
            )
        ordered = np.sort(action := action.astype(np.int64))
        doubled = not radio.repeat and ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != IDLE)).any()
        if action.min() < (IDLE if radio.idles else 0) or action.max() >= sensors or doubled:
            allowed = (
                f"{'a' if radio.repeat else 'its own'} sensor, 0 to {sensors - 1}" + ", or -1" * radio.idles
            )
            raise InputError(f"policy {self.name} must give each channel {allowed}")
        return action

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        if hasattr(self.policy, "observe"):
            self.policy.observe(observation.rows(slice(None)), action.copy(), acks.copy())
