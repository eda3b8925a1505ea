"""The trained matching agent: worths, a forecaster and an assignment."""

from typing import Any

import numpy as np

from sensched.agents.trained_policy import FORECAST_PREFIX, forecast_in
from sensched.compat.old_matching.deep_lookahead import DeepLookahead
from sensched.compat.old_matching.dispatch import use_earlier_parts
from sensched.compat.old_matching.lookahead import Lookahead
from sensched.compat.old_matching.raw_worths import RawWorths
from sensched.compat.old_matching.worths import TabledWorths, Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.forecasts.choice import adaptive_forecaster
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.protocol import TIE, Deployable, State, Stored


class WorthPolicy(Dispatching, Deployable):
    """Maximises the sum of success chance times worth, and looks ahead on small problems.

    Args:
        knowledge: the problem.
        worths: what each delivery is worth.
        forecast: what training learned of the channels. Each rollout starts from it, and keeps adapting.
        discount: of the next slot's value.
        lookahead: the weight of one slot of lookahead, from 0 to 1. With 0 it never looks ahead.
        deep_lookahead: whether a few sensors on a single channel look several slots ahead instead.
            That lookahead has all the weight.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        worths: Worths,
        forecast: State,
        discount: float,
        lookahead: float,
        deep_lookahead: bool = True,
    ) -> None:
        super().__init__(knowledge, adaptive_forecaster(knowledge))
        use_earlier_parts(self.dispatcher)
        self.worths = worths
        self.forecast = forecast
        self.discount = discount
        self.lookahead = float(lookahead)
        self.deep_lookahead = deep_lookahead
        self._lookahead = self._choose_lookahead()

    def _choose_lookahead(self) -> Lookahead | DeepLookahead | None:
        knowledge = self.knowledge
        if not self.lookahead:
            return None
        if self.deep_lookahead and DeepLookahead.depth(knowledge) > 1:
            return DeepLookahead(knowledge, self.worths, self.dispatcher, self.discount)
        if Lookahead.fits(knowledge):
            return Lookahead(knowledge, self.worths, self.dispatcher, self.discount, self.lookahead)
        return None

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts, self.forecast)

    def log_delivery_values(self, observation: Observation) -> np.ndarray:
        return self.worths(observation) + self.worths.log_unit

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        log_worths = self.log_delivery_values(observation)
        own = self.dispatcher.gain(observation, log_worths, super().prefer(observation))
        other = self.dispatcher.gain(observation, log_worths, action)
        return bool(other >= own - TIE * abs(own))

    def prefer(self, observation: Observation) -> np.ndarray:
        if self._lookahead is None:
            return super().prefer(observation)
        action, extreme = self._lookahead(observation)
        if extreme.any():
            action[extreme] = super().prefer(observation)[extreme]
        return action

    def for_gateway(self) -> Dispatching:
        return self

    def stored(self) -> Stored | None:
        stored_worths = self.worths.stored()
        if stored_worths is None:
            return None
        worth_settings, worth_arrays = stored_worths
        settings = {
            "discount": self.discount,
            "lookahead": self.lookahead,
            "deep_lookahead": self.deep_lookahead,
        }
        settings.update(worth_settings)
        arrays = dict(worth_arrays)
        for name, array in self.forecast.items():
            arrays[FORECAST_PREFIX + name] = array
        return Stored("matching", settings, arrays)

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Any:
        forecast = forecast_in(arrays)
        kind = RawWorths if knowledge.raw else TabledWorths
        worths = kind.restore(knowledge, settings, arrays)
        deep_lookahead = settings.get("deep_lookahead", True)
        return policy_for(
            knowledge, worths, forecast, settings["discount"], settings["lookahead"], deep_lookahead
        )


class MatchingPolicy(WorthPolicy):
    """The same from tables by holding time: `log_worth` and `log_excess` (N, length) go on along `slopes`."""

    def __init__(
        self,
        knowledge: Knowledge,
        log_worth: np.ndarray,
        log_excess: np.ndarray,
        slopes: np.ndarray,
        forecast: State,
        discount: float,
        lookahead: float,
        knots: np.ndarray | None = None,
        log_unit: float = 0.0,
        deep_lookahead: bool = True,
    ) -> None:
        self.worth = LogTable(log_worth, slopes, knots)
        self.excess = LogTable(log_excess, slopes, knots)
        worths = TabledWorths(self.worth, self.excess, log_unit)
        super().__init__(knowledge, worths, forecast, discount, lookahead, deep_lookahead)


def policy_for(
    knowledge: Knowledge,
    worths: Any,
    forecast: State,
    discount: float,
    lookahead: float,
    deep_lookahead: bool = True,
) -> WorthPolicy:
    """A `WorthPolicy` with these arguments. It is a `MatchingPolicy` if the `worths` are tables."""
    if knowledge.raw:
        return WorthPolicy(knowledge, worths, forecast, discount, lookahead, deep_lookahead)
    return MatchingPolicy(
        knowledge,
        log_worth=worths.worth.values,
        log_excess=worths.excess.values,
        slopes=worths.worth.slopes,
        forecast=forecast,
        discount=discount,
        lookahead=lookahead,
        knots=worths.worth.knots,
        log_unit=worths.log_unit,
        deep_lookahead=deep_lookahead,
    )
