"""The matching agent under a delay: it improves on a repeating table, one slot at a time.

Worths take every later decision to see all outcomes. Late news makes a steady rhythm more valuable than that.
So this policy chooses each slot as well as it can, on the understanding that the table follows. If its law of
the channels is right, it cannot cost more than sending that table by commands: this is one step of policy
iteration. The calls of a longest silence come on top.
"""

import math
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from sensched.agents.matching.mechanisms import Mechanisms
from sensched.agents.matching.policy import FORECAST_PREFIX, expect_usual_losses, forecast_in
from sensched.agents.matching.table_gains import Silent, TableGains
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatcher, Dispatching
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.pending import WorthsOf
from sensched.scheduling.protocol import Deployable, State, Stored


def can_follow_table(knowledge: Knowledge, mechanisms: Mechanisms) -> bool:
    """Whether there is a delay, a table's gains have a closed form, and a decision is within the work."""
    radio = knowledge.radio
    has_closed_form = not (knowledge.raw or radio.budgeted or knowledge.hops)
    # The longer it takes to serve all sensors, the longer are the table and the runs that must be followed.
    slots_per_round = math.ceil(knowledge.sensors / knowledge.channels)
    work = knowledge.sensors * knowledge.channels * (radio.delay + 1) * slots_per_round
    return (
        bool(radio.delay) and has_closed_form and mechanisms.lookahead and work <= mechanisms.lookahead_work
    )


class _Clock:
    """Counts the slots that have ended, round and round a table of this `length`."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.state = {"table_place": np.zeros((1, 1), np.int64)}

    def place(self, ahead: int) -> int:
        return int(self.state["table_place"][0, 0] + ahead) % self._length

    def tick(self) -> None:
        self.state["table_place"] = np.full_like(self.state["table_place"], self.place(1))


class TableDispatcher(Dispatcher):
    """Takes its worths and chances from the gains on a table."""

    def __init__(
        self, knowledge: Knowledge, forecaster: Forecaster, law: TwoState, table: np.ndarray
    ) -> None:
        self._clock = _Clock(len(table))
        self._gains = TableGains(knowledge, law, table)
        self._kept: tuple[Observation, tuple[np.ndarray, np.ndarray]] | None = None
        super().__init__(knowledge, forecaster)

    def expected(self, observation: Observation, worths: WorthsOf) -> np.ndarray:
        return np.log(self._worths_and_chances(observation)[0])

    def link_chances(self, observation: Observation) -> np.ndarray:
        return self.curiosity.in_every_slot(self._worths_and_chances(observation)[1])

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        super().observe(observation, action, acks)
        self._clock.tick()
        self._kept = None

    def load_state_dict(self, state: State) -> None:
        super().load_state_dict(state)
        self._kept = None

    def _parts(self) -> list[Any]:
        return [*super()._parts(), self._clock]

    def _worths_and_chances(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        if self._kept is None or self._kept[0] is not observation:
            place = self._clock.place(observation.open_slots)
            self._kept = (
                observation,
                self._gains(place, observation.holding_times, self._silent(observation)),
            )
        return self._kept[1]

    def _silent(self, observation: Observation) -> Silent:
        """Through the pending slots, by the forecaster's chances as they are now."""
        rollouts, sensors = observation.holding_times.shape
        pending = observation.open_slots
        up = self.forecast(observation)[:, :, None] + np.zeros((rollouts, sensors, pending + 1, 1))
        silent = Silent(1 - up, up)
        after_loss, after_arrival = self.forecaster.next_link_chances()[:, :, :, None]
        for slot in range(pending):
            assert observation.pending is not None
            sends = observation.pending[:, None, None, slot] == np.arange(sensors)[:, None, None]
            is_in_run = np.arange(pending + 1)[:, None] >= pending - slot
            silent = silent.later(sends & is_in_run, after_loss, after_arrival)
        return silent


class TablePolicy(Dispatching, Deployable):
    """Gives out the channels by what each packet gains, if `table` is followed from the next slot on.

    Args:
        knowledge: the problem.
        table: (length, M), the best one for `law`.
        law: the links as training learned them.
        forecast: what else training learned of them. Each rollout starts from it, and keeps adapting.
        mechanisms: the settings that it was trained with.
    """

    def __init__(
        self, knowledge: Knowledge, table: np.ndarray, law: TwoState, forecast: State, mechanisms: Mechanisms
    ) -> None:
        super().__init__(knowledge, mechanisms.forecaster(knowledge))
        self.table = table
        self.law = law
        self.forecast = forecast
        self.mechanisms = mechanisms
        self.dispatcher = TableDispatcher(knowledge, self.forecaster, law, table)
        self.dispatcher.reset(1, forecast)
        expect_usual_losses(self.dispatcher)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts, self.forecast)

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        return np.array_equal(self.prefer(observation), action)

    def for_gateway(self) -> Dispatching:
        return self

    def stored(self) -> Stored:
        arrays = {FORECAST_PREFIX + name: array for name, array in self.forecast.items()}
        arrays |= {"table": self.table, "p": self.law.p, "q": self.law.q}
        return Stored("table", {"mechanisms": asdict(self.mechanisms)}, arrays)

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        law = TwoState(arrays["p"], arrays["q"])
        return cls(knowledge, arrays["table"], law, forecast_in(arrays), Mechanisms(**settings["mechanisms"]))
