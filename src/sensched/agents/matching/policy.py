"""The trained matching agent: delivery values, prices, a forecaster and an assignment."""

from typing import Any, Self

import numpy as np

from sensched.agents.matching.bursts import BurstValues
from sensched.agents.matching.delivery_values import DeliveryValues, HoldingTimeValues
from sensched.agents.matching.lookahead import lookahead_within
from sensched.agents.matching.raw_values import RawValues
from sensched.agents.trained_policy import Mechanisms, TrainedPolicy, forecast_in
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.budget_prices import CreditPrices
from sensched.scheduling.protocol import TIE, State, Stored


class MatchingPolicy(TrainedPolicy):
    """Maximises the sum of success chance times value, and looks as far ahead as it can afford.

    Args:
        knowledge: the problem.
        delivery_values: what each delivery is worth.
        forecast, mechanisms: as for any `TrainedPolicy`.
        credit_prices: under a budget, what a transmission costs. Without them, a controller sets that.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        delivery_values: DeliveryValues,
        forecast: State,
        mechanisms: Mechanisms,
        credit_prices: CreditPrices | None = None,
    ) -> None:
        super().__init__(knowledge, forecast, mechanisms)
        self.delivery_values = delivery_values
        self.credit_prices = credit_prices
        self.dispatcher.use(pricing=credit_prices)
        self.dispatcher.reset(1, forecast)
        self._expect_usual_losses()
        self.lookahead = lookahead_within(mechanisms.allowed_work, delivery_values, self.dispatcher)
        if self.lookahead is not None and mechanisms.lookahead_trust is not None:
            self.lookahead.trust = mechanisms.lookahead_trust

    def log_delivery_values(self, observation: Observation) -> np.ndarray:
        return self.delivery_values(observation) + self.delivery_values.log_unit

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        self.dispatcher.pricing.settle()
        log_values = self.dispatcher.expected(observation, self.log_delivery_values)
        own = self.dispatcher.gain(observation, log_values, super().prefer(observation))
        other = self.dispatcher.gain(observation, log_values, action)
        return bool(other >= own - TIE * abs(own))

    def prefer(self, observation: Observation) -> np.ndarray:
        if self.lookahead is None:
            return super().prefer(observation)
        action, extreme = self.lookahead(observation)
        if extreme.any():
            action[extreme] = super().prefer(observation)[extreme]
        return action

    def stored(self) -> Stored | None:
        stored_values = self.delivery_values.stored()
        if stored_values is None:
            return None
        settings, arrays = stored_values
        if self.credit_prices is not None:
            arrays["log_credit_prices"] = self.credit_prices.by_level
            arrays["log_usual_prices"] = self.credit_prices.usual
        if self.lookahead is not None and self.lookahead.bursts is not None:
            arrays["burst_channels"] = self.lookahead.bursts.channels
            arrays["burst_tables"] = self.lookahead.bursts.tables
            arrays["burst_waits"] = self.lookahead.bursts.waits
        return self._stored_as("worths", settings, arrays)

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        kind = RawValues if knowledge.raw else HoldingTimeValues
        delivery_values = kind.restore(knowledge, settings, arrays)
        credit_prices = None
        if "log_credit_prices" in arrays:
            credit_prices = CreditPrices(knowledge, arrays["log_credit_prices"], arrays["log_usual_prices"])
        mechanisms = Mechanisms(**settings["mechanisms"])
        policy = cls(knowledge, delivery_values, forecast_in(arrays), mechanisms, credit_prices)
        if policy.lookahead is not None and "burst_tables" in arrays:
            # In a file without waits, no sensor holds back for its link.
            waits = arrays.get("burst_waits", np.zeros(knowledge.sensors))
            policy.lookahead.bursts = BurstValues(arrays["burst_channels"], arrays["burst_tables"], waits)
        return policy
