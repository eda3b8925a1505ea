"""What becomes of the calls of one slot: which of them bring a packet to the gateway.

Shapes use R rollouts, N sensors, M calls in a slot, and C channels in the model. Without hopping, C is M.
"""

from copy import copy
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.channels.protocol import Channels
from sensched.problem.hopping import turns
from sensched.problem.knowledge import Knowledge
from sensched.problem.radio import IDLE


class Air:
    """Runs a channel model, which takes one step in each slot, and loses commands.

    Lost commands, and further packets on a channel, draw from a generator of their own. So one seed
    gives the channels the same luck under any radio.
    """

    def __init__(self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator) -> None:
        self._knowledge = knowledge
        self._channels = channels
        self._count = knowledge.channels if knowledge.hops is None else channels.count
        self._state: Any = None
        self._side_rng: np.random.Generator | None = None
        self.use(rng)

    def use(self, rng: np.random.Generator) -> None:
        """Take all further draws from `rng`."""
        self.rng = rng
        if self._knowledge.hops is not None or self._knowledge.radio.command_loss:
            [self._side_rng] = rng.spawn(1)

    def start(self, rollouts: int) -> np.ndarray:
        """Begin an episode, and return the outcomes (R, M) before it."""
        self._state, outcomes = self._channels.start(rollouts, self.rng, self._state)
        acks = self._checked(outcomes, rollouts)
        if self._knowledge.hops is None:
            return acks
        return np.ones((rollouts, self._knowledge.channels), bool)

    def quality(self, phase: np.ndarray | None) -> np.ndarray | None:
        """(R, N, M): the levels that the radio reports for the coming slot, if it reports any."""
        if not self._channels.levels:
            return None
        hops = self._knowledge.hops
        if hops is None or phase is None:
            return np.asarray(self._state)
        return np.take_along_axis(self._state, hops.channels(phase)[:, None], 2)

    def carry(self, action: np.ndarray, phase: np.ndarray | None) -> np.ndarray:
        """Play a slot with the calls `action` (R, M), and return which of them brought a packet."""
        knowledge = self._knowledge
        if knowledge.hops is not None and phase is not None:
            acks = self._hop(action, knowledge.hops.channels(phase))
        elif knowledge.radio.idles:
            # A channel model is given sensor 0 for an idle channel, and that outcome is thrown away.
            acks = self._step(np.maximum(action, 0)) & (action != IDLE)
        else:
            acks = self._step(action)
        if knowledge.radio.command_loss:
            # One command calls a sensor for all of its copies.
            heard = self._side.random((len(action), knowledge.sensors)) >= knowledge.radio.command_loss
            acks = acks & np.take_along_axis(heard, action, 1)
        return acks

    def state_dict(self) -> dict[str, Any]:
        saved = {"channels": self._state, "rng": self.rng.bit_generator.state}
        if self._side_rng is not None:
            saved["side_rng"] = self._side_rng.bit_generator.state
        return saved

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._state = state["channels"]
        self.rng.bit_generator.state = state["rng"]
        if self._side_rng is not None:
            self._side_rng.bit_generator.state = state["side_rng"]

    @property
    def _side(self) -> np.random.Generator:
        return self._side_rng or self.rng

    def _step(self, senders: np.ndarray) -> np.ndarray:
        state, outcomes = self._channels.step(self._state, senders, self.rng)
        acks = self._checked(outcomes, len(senders))
        self._state = state
        return acks

    def _hop(self, action: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The first packet on each of the `channels` (R, M) steps the model. Any others follow it."""
        busy = action != IDLE
        turn_of = turns(channels, busy)
        before = copy(self._state)
        acks = np.zeros(action.shape, bool)
        for turn in range(turn_of[busy].max(initial=0) + 1):
            calls = np.nonzero(busy & (turn_of == turn))
            links = (calls[0], channels[calls])
            senders = np.zeros((len(action), self._count), np.int64)
            senders[links] = action[calls]
            outcomes = self._again(before, senders) if turn else self._step(senders)
            acks[calls] = outcomes[links]
        return acks

    def _again(self, before: np.ndarray, senders: np.ndarray) -> np.ndarray:
        return self._checked(self._channels.again(before, self._state, senders, self._side), len(senders))

    def _checked(self, acks: np.ndarray, rollouts: int) -> np.ndarray:
        """Outcomes of 0 and 1 from a user's model would be taken for positions, without a word."""
        acks = np.asarray(acks)
        shape = (rollouts, self._count)
        binary = acks.dtype == bool or np.isin(acks, (0, 1)).all()
        if acks.shape != shape or not binary:
            raise InputError(
                f"the channel model must give outcomes as booleans of shape (rollouts, channels) = {shape}, "
                f"not {acks.dtype} of shape {acks.shape}"
            )
        return acks.astype(bool, copy=False)
