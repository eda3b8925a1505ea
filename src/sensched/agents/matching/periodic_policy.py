"""The matching agent under a delay: it improves on a periodic schedule, one slot at a time.

Delivery values take every later decision to see all outcomes. Late news makes a steady rhythm worth more
than that. So this policy chooses each slot as well as it can, given that the schedule follows. If its law of
the channels is right, it cannot cost more than sending that schedule by commands: this is one step of policy
iteration. The calls of a longest silence come on top.

Shapes use R rollouts, N sensors, M channels, a schedule of L slots, and J stretches between its packets.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from sensched.agents.trained_policy import Mechanisms, TrainedPolicy, forecast_in
from sensched.problem.channels.two_state import TwoState
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import LONGEST_DELAY
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.forecasts.protocol import Forecaster
from sensched.scheduling.pending import LogValuesOf
from sensched.scheduling.protocol import State, Stored

STRETCHES = 10
# Runs are followed for so many slots, and four lengths of the schedule.
HORIZON = 200


def can_follow_schedule(knowledge: Knowledge, mechanisms: Mechanisms) -> bool:
    """Whether there is a delay, a schedule's gains have a closed form, and a decision is within the work."""
    radio = knowledge.radio
    has_closed_form = not (knowledge.raw or radio.budgeted or knowledge.hops)
    # The longer it takes to serve all sensors, the longer are the schedule and the runs to follow.
    slots_per_round = math.ceil(knowledge.sensors / knowledge.channels)
    work = knowledge.sensors * knowledge.channels * (radio.delay + 1) * slots_per_round
    return bool(radio.delay) and has_closed_form and work <= mechanisms.allowed_work


class Undelivered(NamedTuple):
    """For each link: the chance that it has delivered nothing so far, and is now down, or up."""

    down: np.ndarray
    up: np.ndarray

    def later(self, sends: np.ndarray, after_loss: np.ndarray, after_arrival: np.ndarray) -> "Undelivered":
        """One slot on. A link that is up and `sends` has delivered, and drops out."""
        up = self.up * ~sends
        next_up = self.down * after_loss + up * after_arrival
        return Undelivered(self.down + up - next_up, next_up)


class ScheduleGains:
    """What a packet gains if `schedule` (L, M) is followed in all later slots, on links that obey `law`.

    A sensor costs c(0), and c(j + 1) - c(j) more in each slot that ends a run of j + 1 slots without a
    delivery. A packet gains the rises of all runs that it breaks. Such a run begins in the slot being
    decided, in one of the d pending slots, or earlier. It ends before one of the schedule's later packets.
    """

    def __init__(self, knowledge: Knowledge, law: TwoState, schedule: np.ndarray) -> None:
        # The row of the oldest slot that has no outcome yet.
        self.state = {"table_place": np.zeros((1, 1), np.int64)}
        self._length = len(schedule)
        self._horizon = HORIZON + 4 * len(schedule)
        costs = knowledge.costs.up_to(2 * self._horizon + LONGEST_DELAY + 2)
        self._excess = np.minimum(costs - costs[:, :1], 1e200)
        self._excess_sums = np.pad(self._excess.cumsum(1), ((0, 0), (1, 0)))
        self._sensors = np.arange(knowledge.sensors)[:, None]
        self._follow(schedule[:, None] == self._sensors, law)

    def place(self, ahead: int) -> int:
        """The schedule's row so many slots `ahead` of the oldest one without an outcome."""
        return int(self.state["table_place"][0, 0] + ahead) % self._length

    def end_slot(self) -> None:
        self.state["table_place"] = np.full_like(self.state["table_place"], self.place(1))

    def _follow(self, holds: np.ndarray, law: TwoState) -> None:
        """From each row, find the stretches, and each link's chance to deliver nothing before them.

        `holds` (L, N, M) says where each sensor sends.
        """
        places = holds.shape[:2]
        # (L, N, J + 1): the slots from the one being decided to the start of each stretch.
        self._edges = np.full((*places, STRETCHES + 1), self._horizon)
        self._edges[..., 0] = 0
        # (2, L, N, J, M): that chance, if the link is down in the slot being decided, and if it is up.
        self._stays_undelivered = np.ones((2, *places, STRETCHES, holds.shape[2]))
        is_up = np.arange(2.0)[:, None, None, None]
        undelivered = Undelivered(1 - is_up, is_up)
        sends = np.zeros(holds.shape, bool)
        stretch = np.zeros(places, np.int64)
        for slot in range(1, self._horizon):
            undelivered = undelivered.later(sends, law.q, 1 - law.p)
            sends = np.roll(holds, -slot, axis=0)
            stretch += sends.any(2)
            rows, sensors = np.nonzero(sends.any(2) & (stretch <= STRETCHES))
            self._edges[rows, sensors, stretch[rows, sensors]] = slot
            rows, sensors = np.nonzero(sends.any(2) & (stretch < STRETCHES))
            chances = undelivered.down + undelivered.up * ~sends
            self._stays_undelivered[:, rows, sensors, stretch[rows, sensors]] = chances[:, rows, sensors]

    def __call__(
        self, place: int, holding_times: np.ndarray, undelivered: Undelivered
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a delivery is worth (R, N), and the share of that which each channel gains (R, N, M).

        The share is the chance of success, given the losses that make the packet matter.

        Args:
            place: the row of the schedule for which the slot being decided stands.
            holding_times: (R, N), before the pending slots.
            undelivered: (R, N, d + 1, M), in that slot, for runs that began 0 to d slots before it.
        """
        if_down, if_up = self._stays_undelivered[:, place, :, None]
        while_up = undelivered.up[..., None, :] * if_up
        by_link = while_up + undelivered.down[..., None, :] * if_down
        # (R, N, d + 1, J): the rises at stake, times the chance that all other packets of the run are lost.
        stakes = self._rises(self._edges[place], holding_times, undelivered.up.shape[2] - 1) * by_link.prod(4)
        values = np.maximum(stakes.sum((2, 3)), 1e-300)
        gains = np.einsum("rnaj,rnajm->rnm", stakes, while_up / np.maximum(by_link, 1e-300))
        return values, gains / values[..., None]

    def _rises(self, edges: np.ndarray, holding_times: np.ndarray, pending: int) -> np.ndarray:
        """(R, N, d + 1, J): the rises of the runs with each beginning, summed over each stretch."""
        sensors = self._sensors
        totals = np.empty((*holding_times.shape, pending + 1, STRETCHES + 1))
        totals[:] = self._excess[sensors[..., None], np.arange(pending + 1)[:, None] + edges[:, None]]
        # Runs that began before the pending slots have the same chance as those that began with them.
        waited = np.minimum(holding_times, self._horizon)[..., None]
        sums = self._excess_sums
        totals[:, :, pending] = sums[sensors, pending + edges + waited + 1] - sums[sensors, pending + edges]
        return np.diff(totals).clip(0)


class ScheduleDispatcher(Dispatcher):
    """Takes its delivery values and chances from the gains on a schedule."""

    def __init__(
        self, knowledge: Knowledge, forecaster: Forecaster, law: TwoState, schedule: np.ndarray
    ) -> None:
        self._gains = ScheduleGains(knowledge, law, schedule)
        self._kept: tuple[Observation, tuple[np.ndarray, np.ndarray]] | None = None
        super().__init__(knowledge, forecaster)

    def expected(self, observation: Observation, log_values_of: LogValuesOf) -> np.ndarray:
        return np.log(self._values_and_chances(observation)[0])

    def link_chances(self, observation: Observation) -> np.ndarray:
        return self.exploration_bonus.in_every_slot(self._values_and_chances(observation)[1])

    def observe(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        super().observe(observation, action, acks)
        self._gains.end_slot()
        self._kept = None

    def load_state_dict(self, state: State) -> None:
        super().load_state_dict(state)
        self._kept = None

    def _parts(self) -> list[Any]:
        return [*super()._parts(), self._gains]

    def _values_and_chances(self, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
        if self._kept is None or self._kept[0] is not observation:
            place = self._gains.place(observation.open_slots)
            gains = self._gains(place, observation.holding_times, self._undelivered(observation))
            self._kept = (observation, gains)
        return self._kept[1]

    def _undelivered(self, observation: Observation) -> Undelivered:
        """Through the pending slots, by the forecaster's chances as they are now."""
        rollouts, sensors = observation.holding_times.shape
        pending = observation.open_slots
        up = self.forecast(observation)[:, :, None] + np.zeros((rollouts, sensors, pending + 1, 1))
        undelivered = Undelivered(1 - up, up)
        after_loss, after_arrival = self.forecaster.next_link_chances()[:, :, :, None]
        for slot in range(pending):
            assert observation.pending is not None
            sends = observation.pending[:, None, None, slot] == np.arange(sensors)[:, None, None]
            is_in_run = np.arange(pending + 1)[:, None] >= pending - slot
            undelivered = undelivered.later(sends & is_in_run, after_loss, after_arrival)
        return undelivered


class ImprovedPeriodicPolicy(TrainedPolicy):
    """Gives out the channels by what each packet gains, if `schedule` is followed from the next slot on.

    Args:
        knowledge: the problem.
        schedule: (length, M), the best one for `law`.
        law: the links as training learned them.
        forecast, mechanisms: as for any `TrainedPolicy`.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        schedule: np.ndarray,
        law: TwoState,
        forecast: State,
        mechanisms: Mechanisms,
    ) -> None:
        super().__init__(knowledge, forecast, mechanisms)
        self.schedule = schedule
        self.law = law
        self.dispatcher = ScheduleDispatcher(knowledge, self.forecaster, law, schedule)
        self.dispatcher.reset(1, forecast)
        self._expect_usual_losses()

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        return np.array_equal(self.prefer(observation), action)

    def stored(self) -> Stored:
        return self._stored_as("table", {}, {"table": self.schedule, "p": self.law.p, "q": self.law.q})

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        law = TwoState(arrays["p"], arrays["q"])
        return cls(knowledge, arrays["table"], law, forecast_in(arrays), Mechanisms(**settings["mechanisms"]))
