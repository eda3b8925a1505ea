"""One slot, as a pipeline of parts. The simulator runs it on simulated outcomes, and a gateway on real ones.

    policy -> restrict -> route -> the medium -> outcome -> advance -> costs
                     `-> decide

Shapes use R rollouts, P processes and M calls in a slot.
"""

from collections.abc import Iterable

import numpy as np

from sensched.problem.observation import Observation
from sensched.problem.parts.protocol import Calls, Outcome, Part, State

NO_COSTS = np.zeros(())


class Pipeline:
    """Runs each step of `Part` over all the `parts` of a problem. It keeps no state of its own."""

    def __init__(self, parts: Iterable[Part]) -> None:
        self.parts = tuple(parts)
        self._names = [name for part in self.parts for name in part.arrays]

    def start(self, rollouts: int) -> State:
        """The state when nothing has been decided or lost yet."""
        return _joined(part.start(rollouts) for part in self.parts)

    def start_episode(self, rollouts: int, previous: State) -> State:
        """The state as a simulated episode begins. `previous` ended the last one, or is empty."""
        return _joined(part.start_episode(rollouts, previous) for part in self.parts)

    # The steps of a slot, in order.

    def restrict(self, state: State, action: np.ndarray) -> np.ndarray:
        """A policy's `action` (R, M), changed to keep all rules. Nothing else enforces them."""
        for part in self.parts:
            action = part.restrict(state, action)
        return action

    def route(self, state: State, action: np.ndarray) -> Calls:
        """The calls whose outcomes come next, when the restricted `action` is given out."""
        calls = Calls(action)
        for part in self.parts:
            calls = part.route(state, calls)
        return calls

    def decide(self, state: State, action: np.ndarray) -> State:
        """The state once the restricted `action` is given out."""
        later = dict(state)
        for part in self.parts:
            later.update(part.decide(state, action))
        return later

    def advance(self, state: State, outcome: Outcome) -> State:
        """The state once the oldest open slot has had its `outcome`."""
        later = dict(state)
        for part in self.parts:
            later.update(part.advance(state, outcome))
        return later

    def costs(self, state: State, outcome: Outcome) -> np.ndarray:
        """(R, P): each process's cost in the slot whose `outcome` led to `state`."""
        costs = NO_COSTS
        for part in self.parts:
            costs = part.add_cost(costs, state, outcome)
        return costs

    # What follows from the parts' arrays.

    def shown(self, state: State) -> State:
        """The arrays that a policy sees."""
        shown: State = {}
        for part in self.parts:
            shown.update(part.shown(state))
        return shown

    def observation(self, state: State, quality: np.ndarray | None = None) -> Observation:
        """What a policy is told of `state`, together with the levels `quality` of the coming slot."""
        return Observation(quality=quality, **self.shown(state))

    def state_in(self, arrays: State) -> State:
        """The state among the `arrays` of an observation or a file."""
        return {name: arrays[name] for name in self._names if name in arrays}

    def played_after(self, observation: Observation, action: np.ndarray) -> np.ndarray:
        """(R, M): the calls that are played when a policy answers `observation` with `action`."""
        state = self.state_in(observation.arrays())
        return self.route(state, self.restrict(state, action)).sensors

    def features(self, observation: Observation, scaled: bool) -> list[np.ndarray]:
        """What the parts add to the paper's state vector. Each array has R rows."""
        return [feature for part in self.parts for feature in part.features(observation, scaled)]

    @property
    def signed(self) -> bool:
        """Whether any of those features can be negative."""
        return any(part.signed for part in self.parts)

    def fits(self, state: State) -> bool:
        """Whether the `state` of one rollout, as a file holds it, has the right arrays."""
        return all(part.fits(state) for part in self.parts)


def _joined(states: Iterable[State]) -> State:
    return {name: array for state in states for name, array in state.items()}
