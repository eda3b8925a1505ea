"""The scheduling MDP, stepped for many rollouts at once.

Shapes use R rollouts, P processes, N sensors and M channels.
"""

from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.channels.protocol import Channels
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.problem.true_state import TrueState


class Simulator:
    """Serves training, evaluation and the Gymnasium environment. It starts reset.

    Args:
        knowledge: the processes and the radio.
        channels: the model that decides which packets arrive.
        rng: the source of that model's random draws.
        rollouts: R, how many independent copies of the problem are stepped together.

    Attributes:
        state: what is true of the sensors and processes. The channels' own state stays hidden.
        sent: (R, M), the last action without what the budget forbade.
    """

    state: TrueState
    sent: np.ndarray
    _observation: Observation
    _channel_state: np.ndarray

    def __init__(
        self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator, rollouts: int = 1
    ) -> None:
        self.knowledge = knowledge
        self.channels = channels
        self.rng = rng
        self.rollouts = rollouts
        self._enter(self._first_state(None))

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
        first = self._first_state(self._channel_state)
        self._enter(first._replace(credit=self.state.credit))

    def step(self, action: np.ndarray, ready: np.ndarray | None = None) -> np.ndarray:
        """Play one slot.

        Args:
            action: (R, M), the sensor that is called on each channel.
            ready: (R, N), false for a sensor that has no reading to send. The gateway sees a loss.

        Returns:
            (R, P): each process's cost in this slot, with the prices that its sensors paid.
        """
        knowledge = self.knowledge
        self.sent = knowledge.radio.permitted(action, self.state.credit)
        acks = self._transmit(self.sent)
        if ready is not None:
            acks = acks & np.take_along_axis(ready, self.sent, 1)
        self._enter(self.state.after(knowledge, self.sent, acks))
        return knowledge.with_prices(knowledge.tracker.costs(self.state), self.sent)

    def state_dict(self) -> dict[str, Any]:
        """All that `load_state_dict` needs to go on from here, with the same random draws."""
        saved: dict[str, Any] = {
            name: array for name, array in self.state._asdict().items() if array is not None
        }
        saved["channels"] = self._channel_state
        saved["rng"] = self.rng.bit_generator.state
        return saved

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from where `state_dict` was taken."""
        self.rng.bit_generator.state = state["rng"]
        self._channel_state = state["channels"]
        arrays = {name: state[name] for name in TrueState._fields if name in state}
        self._enter(TrueState(**arrays))

    def _enter(self, state: TrueState) -> None:
        """Make `state` true, and tell the scheduler. It learns of every slot at once."""
        self.state = state
        quality = self._channel_state if self.channels.levels else None
        self._observation = state.observed(quality)

    def _first_state(self, previous: np.ndarray | None) -> TrueState:
        """Start the channels, whose last episode ended in `previous`."""
        self._channel_state, acks = self.channels.start(self.rollouts, self.rng, previous)
        return TrueState.first(self.knowledge, self.rollouts)._replace(acks=self._checked(acks))

    def _transmit(self, action: np.ndarray) -> np.ndarray:
        """Step the channels, and return which packets arrive."""
        if not self.knowledge.radio.idles:
            return self._step_channels(action)
        # A channel model is given sensor 0 for an idle channel, and that outcome is thrown away.
        return self._step_channels(np.maximum(action, 0)) & (action != IDLE)

    def _step_channels(self, action: np.ndarray) -> np.ndarray:
        channel_state, outcomes = self.channels.step(self._channel_state, action, self.rng)
        acks = self._checked(outcomes)
        self._channel_state = channel_state
        return acks

    def _checked(self, acks: np.ndarray) -> np.ndarray:
        """Outcomes of 0 and 1 from a user's model would be taken for positions, without a word."""
        acks = np.asarray(acks)
        shape = (self.rollouts, self.knowledge.channels)
        binary = acks.dtype == bool or np.isin(acks, (0, 1)).all()
        if acks.shape != shape or not binary:
            raise InputError(
                f"the channel model must give outcomes as booleans of shape (rollouts, channels) = {shape}, "
                f"not {acks.dtype} of shape {acks.shape}"
            )
        return acks.astype(bool, copy=False)


def first_observation(knowledge: Knowledge, rollouts: int = 1) -> Observation:
    """Rollouts in which nothing has been lost yet, with every level 0 if levels are reported."""
    shape = (rollouts, knowledge.sensors, knowledge.channels)
    quality = np.zeros(shape, np.int16) if knowledge.levels else None
    return TrueState.first(knowledge, rollouts).observed(quality)


def next_observation(
    knowledge: Knowledge,
    before: Observation,
    action: np.ndarray,
    acks: np.ndarray,
    quality: np.ndarray | None,
) -> Observation:
    """What a gateway knows one slot later, by the simulator's rules. An idle channel's ack must be false."""
    return TrueState.behind(before).after(knowledge, action, acks).observed(quality)
