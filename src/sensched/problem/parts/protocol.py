"""What a part of a slot provides, and what it is told.

Shapes use R rollouts, P processes, N sensors and M calls in a slot.
"""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    from sensched.problem.extension.protocol import Slot
    from sensched.problem.knowledge import Knowledge
    from sensched.problem.observation import Observation

State = dict[str, np.ndarray]
"""Arrays by name, as a file stores them."""


class Calls(NamedTuple):
    """The calls of the slot that is being played.

    Attributes:
        sensors: (R, M), who is called. -1 calls nobody.
        channels: (R, M), the model's channel for each call. None puts call m on channel m.
    """

    sensors: np.ndarray
    channels: np.ndarray | None = None


class Outcome(NamedTuple):
    """What became of each call of a slot: its packet arrived, was lost, or was never sent.

    Attributes:
        calls: (R, M), who was called. -1 calls nobody.
        sent: (R, M), whether a packet was sent. A sensor that misses its call or has no reading sends none.
        arrived: (R, M), whether it reached the gateway.
        slot: under an extension, what that is told of the slot.
    """

    calls: np.ndarray
    sent: np.ndarray
    arrived: np.ndarray
    slot: "Slot | None" = None

    @classmethod
    def acknowledged(cls, calls: np.ndarray, acks: np.ndarray) -> Self:
        """As a gateway sees it, which has to take each of its calls for sent."""
        sent = calls >= 0
        return cls(calls, sent, acks & sent)

    @property
    def lost(self) -> np.ndarray:
        """(R, M): whether a packet was sent and did not arrive."""
        return self.sent & ~self.arrived


class Part:
    """Owns some arrays of the state, and takes part in some steps of a slot: by default in none.

    No method changes a state in place. Those that return a `State` give only the arrays that they change.

    Attributes:
        arrays: the names of its arrays. The first axis of each counts the rollouts.
        derived: the names of further arrays that `shown` computes for a policy.
        signed: whether its `features` can be negative.
    """

    arrays: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()
    signed: ClassVar[bool] = False

    @classmethod
    def of(cls, knowledge: "Knowledge") -> Self | None:
        """This part of a problem, or None if the problem lacks it."""
        raise NotImplementedError

    def start(self, rollouts: int) -> State:
        """Its arrays when nothing has been decided or lost yet."""
        return {}

    def start_episode(self, rollouts: int, previous: State) -> State:
        """Its arrays as a simulated episode begins. `previous` ended the last one, or is empty."""
        return self.start(rollouts)

    # The steps of a slot, in order.

    def restrict(self, state: State, action: np.ndarray) -> np.ndarray:
        """A policy's `action` (R, M), changed to keep this part's rule."""
        return action

    def route(self, state: State, calls: Calls) -> Calls:
        """Which calls are played now, and on which channels."""
        return calls

    def decide(self, state: State, action: np.ndarray) -> State:
        """What changes as soon as the restricted `action` is given out."""
        return {}

    def advance(self, state: State, outcome: Outcome) -> State:
        """What changes when the oldest open slot has had its `outcome`."""
        return {}

    def add_cost(self, costs: np.ndarray, state: State, outcome: Outcome) -> np.ndarray:
        """The earlier parts' `costs` (R, P) with its own. `state` is the one after `advance`."""
        return costs

    # What others make of its arrays.

    def shown(self, state: State) -> State:
        """What a policy sees of it."""
        return {name: state[name] for name in self.arrays}

    def features(self, observation: "Observation", scaled: bool) -> list[np.ndarray]:
        """What it adds to the paper's state vector. If `scaled`, in numbers that are free of units."""
        return []

    def fits(self, state: State) -> bool:
        """Whether the `state` of one rollout, as a file holds it, has its arrays."""
        return all(is_like(state[name], first) for name, first in self.start(1).items())


def rows_of(state: State, rollouts: Any) -> State:
    return {name: array[rollouts] for name, array in state.items()}


def is_like(array: np.ndarray, other: np.ndarray) -> bool:
    return array.shape == other.shape and array.dtype == other.dtype
