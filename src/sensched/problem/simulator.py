"""The scheduling MDP, stepped for many rollouts at once."""

from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.channels.protocol import Channels
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE, sends


def first_observation(knowledge: Knowledge, rollouts: int = 1) -> Observation:
    """Rollouts in which nothing has been lost yet, with every level 0 if levels are reported."""
    shape = (rollouts, knowledge.sensors, knowledge.channels)
    return Observation(
        np.zeros(shape[:2], np.int64),
        np.ones(shape[::2], bool),
        np.zeros(shape, np.int16) if knowledge.levels else None,
        credit=knowledge.radio.first_credit(*shape[:2]),
        **knowledge.tracker.start(rollouts),
    )


def advance(holding_times: np.ndarray, action: np.ndarray, acks: np.ndarray) -> np.ndarray:
    """Holding times after the sensors `action` (R, M) have sent, with the outcomes `acks`."""
    later = holding_times + 1
    later[acks.nonzero()[0], action[acks]] = 0
    return later


def next_observation(
    knowledge: Knowledge,
    before: Observation,
    action: np.ndarray,
    acks: np.ndarray,
    quality: np.ndarray | None,
) -> Observation:
    """One slot later, for the simulator and the gateway alike. An idle channel's ack must be false."""
    holding_times = advance(before.holding_times, action, acks)
    tracked: dict[str, Any] = knowledge.tracker.advance(before, holding_times)
    if before.credit is not None:
        tracked["credit"] = knowledge.radio.credit_after(before.credit, action)
    return Observation(holding_times, acks, quality, **tracked)


class Simulator:
    """Serves training, evaluation and the Gymnasium environment. It starts reset."""

    observation: Observation
    _channel_state: np.ndarray

    def __init__(
        self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator, rollouts: int = 1
    ) -> None:
        self.knowledge, self.channels, self.rng, self.rollouts = knowledge, channels, rng, rollouts
        self._begin(None)

    def reset(self) -> None:
        """Begin an episode: holding times at zero and random channels in their stationary law.

        Credit carries on, because a budget is about the long run.
        """
        credit = self.observation.credit
        self._begin(self._channel_state)
        self.observation.credit = credit

    def step(self, action: np.ndarray) -> np.ndarray:
        """Send the sensors `action` (R, M), move `observation` on, and return the costs (R, N).

        The costs include any prices. `sent` is then the action without what the budget forbade.
        """
        knowledge, idles = self.knowledge, self.knowledge.radio.idles
        self.sent = action = knowledge.radio.permitted(action, self.observation.credit)
        state, acks = self.channels.step(self._channel_state, action.clip(0) if idles else action, self.rng)
        acks = self._checked(acks) & (action != IDLE) if idles else self._checked(acks)
        self._channel_state = state
        self.observation = next_observation(knowledge, self.observation, action, acks, self._quality())
        costs = knowledge.tracker.costs(self.observation)
        return costs + knowledge.prices * sends(action, knowledge.sensors) if idles else costs

    def state_dict(self) -> dict[str, Any]:
        return self.observation.arrays() | {
            "channels": self._channel_state,
            "rng": self.rng.bit_generator.state,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state, self._channel_state = state["rng"], state["channels"]
        arrays = {name: array for name, array in state.items() if name not in ("rng", "channels")}
        self.observation = Observation(**arrays | {"quality": self._quality()})

    def _begin(self, previous: np.ndarray | None) -> None:
        self._channel_state, acks = self.channels.start(self.rollouts, self.rng, previous)
        first = first_observation(self.knowledge, self.rollouts)
        self.observation = first._replace(acks=self._checked(acks), quality=self._quality())

    def _quality(self) -> Any:
        return self._channel_state if self.channels.levels else None

    def _checked(self, acks: np.ndarray) -> np.ndarray:
        """Outcomes of 0 and 1 from a user's model would be taken for positions, without a word."""
        acks, shape = np.asarray(acks), (self.rollouts, self.knowledge.channels)
        if acks.shape != shape or (acks.dtype != bool and not np.isin(acks, (0, 1)).all()):
            raise InputError(
                f"the channel model must give outcomes as booleans of shape (rollouts, channels) = {shape}, "
                f"not {acks.dtype} of shape {acks.shape}"
            )
        return acks.astype(bool, copy=False)
