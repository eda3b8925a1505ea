"""The trained matching agent: worths, prices, a forecaster and an assignment."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np

from sensched.agents.matching.bursts import BurstValues
from sensched.agents.matching.lookahead import lookahead_within
from sensched.agents.matching.mechanisms import Mechanisms
from sensched.agents.matching.raw_worths import RawWorths
from sensched.agents.matching.worths import TabledWorths, Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.budget_prices import CreditPrices
from sensched.scheduling.dispatch import Dispatcher, Dispatching
from sensched.scheduling.forecasts.protocol import long_run_chances
from sensched.scheduling.protocol import TIE, Deployable, State, Stored

# In a scheduler file, the names of the forecast's arrays begin with this.
FORECAST_PREFIX = "forecast_"


class WorthPolicy(Dispatching, Deployable):
    """Maximises the sum of success chance times worth, and looks as far ahead as it can afford.

    Args:
        knowledge: the problem.
        worths: what each delivery is worth.
        forecast: what training learned of the channels. Each rollout starts from it, and keeps adapting.
        mechanisms: the settings that it was trained with. Those of the lookahead still act.
        credit_prices: under a budget, what a transmission costs. Without them, a controller sets that.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        worths: Worths,
        forecast: State,
        mechanisms: Mechanisms,
        credit_prices: CreditPrices | None = None,
    ) -> None:
        super().__init__(knowledge, mechanisms.forecaster(knowledge))
        self.worths = worths
        self.forecast = forecast
        self.mechanisms = mechanisms
        self.credit_prices = credit_prices
        self.dispatcher.use(pricing=credit_prices)
        self.dispatcher.reset(1, forecast)
        expect_usual_losses(self.dispatcher)
        work = mechanisms.lookahead_work if mechanisms.lookahead else 0
        self.lookahead = lookahead_within(work, worths, self.dispatcher)
        if self.lookahead is not None and mechanisms.lookahead_trust is not None:
            self.lookahead.trust = mechanisms.lookahead_trust

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts, self.forecast)

    def log_worths(self, observation: Observation) -> np.ndarray:
        return self.worths(observation) + self.worths.log_unit

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        self.dispatcher.pricing.settle()
        log_worths = self.dispatcher.expected(observation, self.log_worths)
        own = self.dispatcher.gain(observation, log_worths, super().prefer(observation))
        other = self.dispatcher.gain(observation, log_worths, action)
        return bool(other >= own - TIE * abs(own))

    def prefer(self, observation: Observation) -> np.ndarray:
        if self.lookahead is None:
            return super().prefer(observation)
        action, extreme = self.lookahead(observation)
        if extreme.any():
            action[extreme] = super().prefer(observation)[extreme]
        return action

    def for_gateway(self) -> Dispatching:
        return self

    def stored(self) -> Stored | None:
        stored_worths = self.worths.stored()
        if stored_worths is None:
            return None
        settings, arrays = stored_worths
        settings["mechanisms"] = asdict(self.mechanisms)
        if self.credit_prices is not None:
            arrays["log_credit_prices"] = self.credit_prices.by_level
            arrays["log_usual_prices"] = self.credit_prices.usual
        if self.lookahead is not None and self.lookahead.bursts is not None:
            arrays["burst_channels"] = self.lookahead.bursts.channels
            arrays["burst_tables"] = self.lookahead.bursts.tables
            arrays["burst_waits"] = self.lookahead.bursts.waits
        for name, array in self.forecast.items():
            arrays[FORECAST_PREFIX + name] = array
        return Stored("worths", settings, arrays)

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Self:
        kind = RawWorths if knowledge.raw else TabledWorths
        worths = kind.restore(knowledge, settings, arrays)
        credit_prices = None
        if "log_credit_prices" in arrays:
            credit_prices = CreditPrices(knowledge, arrays["log_credit_prices"], arrays["log_usual_prices"])
        mechanisms = Mechanisms(**settings["mechanisms"])
        policy = cls(knowledge, worths, forecast_in(arrays), mechanisms, credit_prices)
        if policy.lookahead is not None and "burst_tables" in arrays:
            # In a file without waits, no sensor holds back for its link.
            waits = arrays.get("burst_waits", np.zeros(knowledge.sensors))
            policy.lookahead.bursts = BurstValues(arrays["burst_channels"], arrays["burst_tables"], waits)
        return policy


def expect_usual_losses(dispatcher: Dispatcher) -> None:
    """Tell the watch on dead sensors how often a live one gets through, by the forecast."""
    if not dispatcher.knowledge.levels:
        usual = long_run_chances(dispatcher.forecaster.next_link_chances())
        dispatcher.watch.expect(float(np.median(usual.max(-1))))


def forecast_in(arrays: State) -> State:
    """Those of a scheduler file's arrays that belong to the forecast."""
    return {
        name.removeprefix(FORECAST_PREFIX): array
        for name, array in arrays.items()
        if name.startswith(FORECAST_PREFIX)
    }
