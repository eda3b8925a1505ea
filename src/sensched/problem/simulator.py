"""The scheduling MDP, stepped for many rollouts at once.

Shapes use R rollouts, P processes, N sensors and M channels.
"""

from typing import Any

import numpy as np

from sensched.problem.air import Air
from sensched.problem.channels.protocol import Channels
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.true_state import TrueState, granted, on_air


class Simulator:
    """Serves training, evaluation and the Gymnasium environment. It starts reset.

    Args:
        knowledge: the processes and the radio.
        channels: the model that decides which packets arrive.
        rng: the source of that model's random draws.
        rollouts: R, how many independent copies of the problem are stepped together.

    Attributes:
        state: what is true of the sensors and processes. The channels' own state stays hidden.
        sent: (R, M), the calls of the last slot, as the radio's rules left them. Under a delay of d,
            they were decided d steps earlier.
    """

    state: TrueState
    sent: np.ndarray
    _observation: Observation

    def __init__(
        self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator, rollouts: int = 1
    ) -> None:
        self.knowledge = knowledge
        self.channels = channels
        self.rollouts = rollouts
        self._air = Air(knowledge, channels, rng)
        self._enter(self._first_state())

    @property
    def rng(self) -> np.random.Generator:
        """The source of the random draws. Another can be assigned."""
        return self._air.rng

    @rng.setter
    def rng(self, rng: np.random.Generator) -> None:
        if rng is not self._air.rng:
            self._air.use(rng)

    @property
    def observation(self) -> Observation:
        """What the scheduler knows. Assigning one puts the simulator in the state that it tells of."""
        return self._observation

    @observation.setter
    def observation(self, observation: Observation) -> None:
        self.state = TrueState.behind(observation)
        self._observation = observation

    def reset(self) -> None:
        """Begin an episode: holding times at zero and random channels in their stationary law.

        Credit carries on, because a budget is about the long run.
        """
        self._enter(self._first_state()._replace(credit=self.state.credit))

    def step(self, action: np.ndarray, ready: np.ndarray | None = None) -> np.ndarray:
        """Take a decision, and play one slot. Under a delay, that is the oldest pending one.

        Args:
            action: (R, M), the sensor that is called on each channel.
            ready: (R, N), false for a sensor that has no reading to send. The gateway sees a loss.

        Returns:
            (R, P): each process's cost in this slot, with the prices that its sensors paid.
        """
        knowledge = self.knowledge
        action = granted(knowledge, self.state, action)
        self.sent = on_air(self.state, action)
        acks = self._air.carry(self.sent, self.state.phase)
        if ready is not None:
            acks = acks & np.take_along_axis(ready, self.sent, 1)
        self._enter(self.state.after(knowledge, action, acks))
        return knowledge.with_prices(knowledge.tracker.costs(self.state), self.sent)

    def state_dict(self) -> dict[str, Any]:
        """All that `load_state_dict` needs to go on from here, with the same random draws."""
        saved: dict[str, Any] = {
            name: array for name, array in self.state._asdict().items() if array is not None
        }
        return saved | self._air.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from where `state_dict` was taken."""
        self._air.load_state_dict(state)
        arrays = {name: state[name] for name in TrueState._fields if name in state}
        self._enter(TrueState(**arrays))

    def _enter(self, state: TrueState) -> None:
        """Make `state` true, and tell the scheduler."""
        self.state = state
        self._observation = state.observed(self._air.quality(state.phase), self.knowledge.hops)

    def _first_state(self) -> TrueState:
        first = TrueState.first(self.knowledge, self.rollouts)._replace(acks=self._air.start(self.rollouts))
        if first.pending is None:
            return first
        return first._replace(pending=np.tile(_opening(self.knowledge), (self.rollouts, 1, 1)))


def _opening(knowledge: Knowledge) -> np.ndarray:
    """(d, M): the slots that are under way before the first decision: idle, or else in turn."""
    shape = (knowledge.radio.delay, knowledge.channels)
    if knowledge.radio.idles:
        return np.full(shape, IDLE)
    return np.arange(np.prod(shape)).reshape(shape) % knowledge.sensors


def first_observation(knowledge: Knowledge, rollouts: int = 1) -> Observation:
    """Rollouts in which nothing has been lost yet, with every level 0 if levels are reported."""
    shape = (rollouts, knowledge.sensors, knowledge.channels)
    quality = np.zeros(shape, np.int16) if knowledge.levels else None
    return TrueState.first(knowledge, rollouts).observed(quality, knowledge.hops)
