"""What becomes of the calls of one slot: which of them bring a packet to the gateway.

Shapes use R rollouts, N sensors, M calls in a slot, and C channels in the model. Without hopping, C is M.
"""

import logging
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from sensched.checks import InputError
from sensched.problem.action import calls_of
from sensched.problem.channels.own import own_name
from sensched.problem.channels.protocol import Channels
from sensched.problem.extension.protocol import writes
from sensched.problem.knowledge import Knowledge
from sensched.problem.parts.hopping import turns
from sensched.problem.parts.protocol import Calls, Outcome, State
from sensched.problem.radio import IDLE

log = logging.getLogger(__name__)


class Medium:
    """Runs a channel model, which takes one step in each slot, and loses commands.

    Lost commands, further packets on a channel, and an extension draw from a generator of their own.
    So one seed gives the channels the same luck under any radio.
    """

    def __init__(self, knowledge: Knowledge, channels: Channels, rng: np.random.Generator) -> None:
        self._knowledge = knowledge
        self._channels = channels
        self._is_routed = knowledge.hops is not None
        self._count = channels.count if self._is_routed else knowledge.channels
        self._command_loss = knowledge.radio.command_loss
        self._sees_idle = getattr(channels, "sees_idle", None)
        self._stops_packets = knowledge.extension is not None and writes(knowledge.extension, "delivery")
        may_idle = knowledge.radio.idles or self._is_routed or self._command_loss or self._stops_packets
        if may_idle and self._sees_idle is None and (name := own_name(channels)):
            _warn_of_idle_channels(name)
        self._state: Any = None
        self._side_rng: np.random.Generator | None = None
        self.use(rng)

    def use(self, rng: np.random.Generator) -> None:
        """Take all further draws from `rng`."""
        self.rng = rng
        if self._is_routed or self._command_loss or self._knowledge.extension is not None:
            [self._side_rng] = rng.spawn(1)

    def start(self, rollouts: int) -> np.ndarray:
        """Begin an episode, and return the outcomes (R, M) before it."""
        self._state, outcomes = self._channels.start(rollouts, self.rng, self._state)
        acks = self._checked(outcomes, rollouts)
        return np.ones((rollouts, self._knowledge.channels), bool) if self._is_routed else acks

    def quality(self, channels: np.ndarray | None) -> np.ndarray | None:
        """(R, N, M): the levels reported for the coming slot, whose calls take the `channels` (R, M)."""
        if not self._channels.levels:
            return None
        if channels is None:
            return np.asarray(self._state)
        return np.take_along_axis(self._state, channels[:, None], 2)

    def carry(self, calls: Calls, ready: np.ndarray | None = None) -> Outcome:
        """Play a slot. `ready` (R, N) is false for a sensor that has no reading to send."""
        if self._sees_idle:
            sent = self._answered(calls.sensors, ready)
            acks = self._deliver(np.where(sent, calls.sensors, IDLE), calls.channels)
        else:
            # Stored runs resume exactly only if the model draws before the commands do.
            acks = self._deliver(calls.sensors, calls.channels)
            sent = self._answered(calls.sensors, ready)
        return Outcome(calls.sensors, sent, acks & sent)

    def carry_extended(self, action: Any, state: State) -> Outcome:
        """Play a slot under an extension. A factor of 0 keeps a packet from being sent at all."""
        part = self._knowledge.extension_part
        calls = calls_of(action)
        slot = part.slot(action, part.draw(len(calls), self._side))
        if not self._stops_packets:
            return part.told(self.carry(Calls(calls)), slot)
        factors = part.delivery(state, slot)
        outcome = self.carry(Calls(calls), ready=factors > 0)
        survives = self._side.random(calls.shape) < np.take_along_axis(factors, calls, 1)
        return part.told(outcome._replace(arrived=outcome.arrived & survives), slot)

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

    def _answered(self, sensors: np.ndarray, ready: np.ndarray | None) -> np.ndarray:
        """(R, M): which of the called `sensors` send a packet."""
        sent = sensors != IDLE
        if self._command_loss:
            # One command calls a sensor for all of its copies.
            heard = self._side.random((len(sensors), self._knowledge.sensors)) >= self._command_loss
            sent &= np.take_along_axis(heard, sensors, 1)
        if ready is not None:
            sent &= np.take_along_axis(ready, sensors, 1)
        return sent

    def _deliver(self, sensors: np.ndarray, channels: np.ndarray | None) -> np.ndarray:
        """(R, M): the model's outcomes. The first packet on each channel steps it, and any others follow."""
        if channels is None:
            return self._step(sensors)
        busy = sensors != IDLE
        turn_of = turns(channels, busy)
        before = copy(self._state)
        acks = np.zeros(sensors.shape, bool)
        in_turn = np.argwhere(busy)[np.argsort(turn_of[busy], kind="stable")]
        for turn, own in enumerate(np.split(in_turn, np.bincount(turn_of[busy]).cumsum()[:-1])):
            calls = (own[:, 0], own[:, 1])
            links = (calls[0], channels[calls])
            senders = np.full((len(sensors), self._count), IDLE)
            senders[links] = sensors[calls]
            outcomes = self._again(before, senders) if turn else self._step(senders)
            acks[calls] = outcomes[links]
        return acks

    def _step(self, senders: np.ndarray) -> np.ndarray:
        state, outcomes = self._channels.step(self._state, self._as_told(senders), self.rng)
        acks = self._checked(outcomes, len(senders))
        self._state = state
        return acks

    def _again(self, before: np.ndarray, senders: np.ndarray) -> np.ndarray:
        outcomes = self._channels.again(before, self._state, self._as_told(senders), self._side)
        return self._checked(outcomes, len(senders))

    def _as_told(self, senders: np.ndarray) -> np.ndarray:
        """A model that does not look out for idle channels is given sensor 0 for them."""
        return senders if self._sees_idle else np.maximum(senders, 0)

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


@cache
def _warn_of_idle_channels(name: str) -> None:
    """Once for each model, though a command builds many simulators."""
    log.warning(
        f"the channel model {name} is given a sensor even where nobody sends. Set its "
        "`sees_idle = True` to be given -1, or `sees_idle = False` if that makes no difference to it"
    )
