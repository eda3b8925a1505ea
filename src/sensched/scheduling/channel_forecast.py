"""A forecaster's chances, carried over to the slots that lie ahead and to the timeslots of a radio that hops.

A forecaster knows C channels, and a policy gives out M calls. Without hopping these are the same.
"""

from collections.abc import Iterator

import numpy as np

from sensched.checks import InputError
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.parts.hopping import Hops, turns
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.protocol import State

ChannelOutcomes = tuple[np.ndarray, np.ndarray]
"""The sender on each channel (R, C), and whether its packet arrived."""


class ChannelForecast:
    """For a radio that stays on its channels. `ahead` counts slots from the oldest one without an outcome."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.state: State = {}
        self._forecaster = forecaster
        self._kept: tuple[Observation, list[np.ndarray]] | None = None

    def by_channel(self, observation: Observation, ahead: int = 0) -> np.ndarray:
        """The chances (R, N or 1, C). They are kept, since a slot asks for them several times."""
        if self._kept is None or self._kept[0] is not observation:
            self._kept = (observation, [self._forecaster.link_chances(self._as_forecast(observation))])
        _, by_slot = self._kept
        while len(by_slot) <= ahead:
            by_slot.append(self._forecaster.unseen_later(by_slot[-1]))
        return by_slot[ahead]

    def by_call(self, chances: np.ndarray, observation: Observation, ahead: int = 0) -> np.ndarray:
        """(R, N or 1, M): those `chances` of the channels, for each call of that slot."""
        return chances

    def outcomes_by_channel(
        self, observation: Observation, action: np.ndarray, acks: np.ndarray
    ) -> Iterator[ChannelOutcomes]:
        """What the calls `action` (R, M) and their outcomes show of the channels."""
        yield action, acks

    def learn(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        """Teach the forecaster one slot."""
        self._forecaster.update(observation, action, acks)
        self.forget()

    def forget(self) -> None:
        """Drop the chances that were kept. The forecaster has changed."""
        self._kept = None

    def _as_forecast(self, observation: Observation) -> Observation:
        return observation


class HoppingForecast(ChannelForecast):
    """For a radio that hops. It keeps each channel's last outcome, which an observation holds by timeslot."""

    def __init__(self, forecaster: Forecaster, hops: Hops, per_link: bool) -> None:
        super().__init__(forecaster)
        self.state = {"last_outcomes": np.ones((1, len(hops.visited)), bool)}
        self._hops = hops
        self._per_link = per_link

    def by_call(self, chances: np.ndarray, observation: Observation, ahead: int = 0) -> np.ndarray:
        return np.take_along_axis(chances, self._channels(observation, ahead)[:, None], 2)

    def outcomes_by_channel(
        self, observation: Observation, action: np.ndarray, acks: np.ndarray
    ) -> Iterator[ChannelOutcomes]:
        """Each item holds at most one packet for each channel. More count only if links differ."""
        channels = self._channels(observation, 0)
        busy = action != IDLE
        turn_of = turns(channels, busy)
        last_turn = turn_of[busy].max(initial=0) if self._per_link else 0
        for turn in range(last_turn + 1):
            calls = np.nonzero(busy & (turn_of == turn))
            senders = np.full(self.state["last_outcomes"].shape, IDLE)
            outcomes = np.zeros(senders.shape, bool)
            senders[calls[0], channels[calls]] = action[calls]
            outcomes[calls[0], channels[calls]] = acks[calls]
            yield senders, outcomes

    def learn(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        for senders, outcomes in self.outcomes_by_channel(observation, action, acks):
            super().learn(self._as_forecast(observation), senders, outcomes)
            self.state["last_outcomes"] = outcomes

    def _as_forecast(self, observation: Observation) -> Observation:
        return Observation(observation.holding_times, self.state["last_outcomes"])

    def _channels(self, observation: Observation, ahead: int) -> np.ndarray:
        if observation.phase is None:
            raise InputError("under hopping, an observation must hold its phase")
        return self._hops.among_visited(self._hops.later(observation.phase, ahead))


def channel_forecast_for(knowledge: Knowledge, forecaster: Forecaster) -> ChannelForecast:
    # Levels are reported for each timeslot, and a level means the same on any channel.
    if knowledge.hops is None or knowledge.levels:
        return ChannelForecast(forecaster)
    return HoppingForecast(forecaster, knowledge.hops, knowledge.per_link)
