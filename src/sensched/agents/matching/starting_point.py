"""What the matching agent computes, so that its network has only a correction to learn."""

from typing import Any, NamedTuple

import numpy as np

from sensched.agents.matching.bursts import BurstValues, burst_values
from sensched.agents.matching.delivery_values import DeliveryValues
from sensched.agents.matching.features import CovarianceFeatures, Features, HoldingTimeFeatures
from sensched.agents.trained_policy import Mechanisms
from sensched.problem.observation import Observation
from sensched.scheduling.budget_prices import CreditPrices
from sensched.scheduling.chances import GUESSED_PACKETS, SuccessRate, of_senders
from sensched.scheduling.dispatch import Dispatcher
from sensched.scheduling.whittle import solve_separately

# The success chance is first looked at again after so many slots.
FIRST_RECOUNT = 100


class Pace(NamedTuple):
    """The chance is looked at again once training has gone on by `growth` times its slots so far.

    The delivery values are computed anew if it has changed by more than the share `noticeable`.
    """

    growth: float
    noticeable: float


USUAL_PACE = Pace(growth=0.5, noticeable=0.005)
# Prices by credit take a thousand times as long as the delivery values.
CREDIT_PACE = Pace(growth=4.0, noticeable=0.02)


class StartingPoint:
    """Gives the `features`, whose bases and scales are what the network starts from.

    Here they never change. That serves raw measurements, whose values have no closed form.
    """

    credit_prices: CreditPrices | None = None

    def __init__(self, features: Features) -> None:
        self.features = features

    def observe(self, observation: Observation, action: np.ndarray) -> None:
        """Take in a slot, before the dispatcher does."""

    def count_afresh(self) -> None:
        """The slots so far were not scheduled as the next ones will be."""

    def burst_values(self, delivery_values: DeliveryValues) -> BurstValues | None:
        """What a lookahead on the trained `delivery_values` has to add for bursty links, if anything."""
        return None

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        return None


def starting_point_for(dispatcher: Dispatcher, mechanisms: Mechanisms) -> StartingPoint:
    if dispatcher.knowledge.raw:
        return StartingPoint(CovarianceFeatures(dispatcher.knowledge))
    return SeparateProblems(dispatcher, mechanisms)


class SeparateProblems(StartingPoint):
    """Solves each sensor's own problem, for the share of its packets that have arrived so far."""

    def __init__(self, dispatcher: Dispatcher, mechanisms: Mechanisms) -> None:
        self._knowledge = dispatcher.knowledge
        self._dispatcher = dispatcher
        self._mechanisms = mechanisms
        self._rate = SuccessRate(self._knowledge, slots_alike=True)
        self._prices_credit = mechanisms.credit_prices and self._knowledge.radio.budgeted
        self._pace = CREDIT_PACE if self._prices_credit else USUAL_PACE
        self._slots = 0
        self._next_recount = FIRST_RECOUNT
        self._solve(self._rate.recount()[0])

    def observe(self, observation: Observation, action: np.ndarray) -> None:
        # The forecasts draw on all that is known, and so are less noisy than the outcomes of a few packets.
        chances = self._dispatcher.forecast(observation)
        self._rate.add(action, of_senders(chances, action), chances)
        self._slots += 1
        if self._slots < self._next_recount:
            return
        self._next_recount += int(self._pace.growth * self._slots)
        success = self._rate.recount()[0]
        if not np.allclose(success, self._success, rtol=self._pace.noticeable):
            self._solve(success)

    def count_afresh(self) -> None:
        self._rate.recount(memory=GUESSED_PACKETS / 5)
        self._slots = 0
        self._next_recount = FIRST_RECOUNT

    def burst_values(self, delivery_values: Any) -> BurstValues | None:
        if not self._mechanisms.burst_values:
            return None
        after = self._dispatcher.forecaster.next_link_chances()[:, 0]
        return burst_values(self._knowledge, self._solution, delivery_values, after)

    def state_dict(self) -> dict[str, Any]:
        return {
            "sent": self._rate.sent,
            "arrived": self._rate.arrived,
            "slots": self._slots,
            "next_recount": self._next_recount,
            "success": self._success,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._rate.sent = state["sent"]
        self._rate.arrived = state["arrived"]
        self._slots = state["slots"]
        self._next_recount = state["next_recount"]
        self._solve(state["success"])

    def _solve(self, success: np.ndarray) -> None:
        self._success = success
        # With many sensors the tables are large, so the old ones go before the new ones are made.
        for name in ("_solution", "features"):
            vars(self).pop(name, None)
        self._solution = solve_separately(self._knowledge, success)
        features = HoldingTimeFeatures(self._knowledge, self._solution, self._mechanisms)
        self.features = features
        if self._prices_credit:
            # This loads Numba, which other problems can do without.
            from sensched.agents.matching.credit import credit_prices

            self.credit_prices = credit_prices(
                self._knowledge, self._solution, features.computed_priorities()
            )
            self._dispatcher.use(pricing=self.credit_prices)
