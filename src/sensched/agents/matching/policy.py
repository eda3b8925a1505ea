"""The trained matching agent: worths, a forecaster and an assignment."""

from typing import Any

import numpy as np

from sensched.agents.matching.deep_lookahead import DeepLookahead
from sensched.agents.matching.lookahead import Lookahead
from sensched.agents.matching.raw_worths import RawWorths
from sensched.agents.matching.worths import TabledWorths, Worths
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.forecasts.channels import adaptive_forecaster
from sensched.scheduling.log_table import LogTable
from sensched.scheduling.protocol import TIE, Deployable, State, Stored


class WorthPolicy(Dispatching, Deployable):
    """Maximises the sum of success chance times worth, looking one slot ahead on small problems.

    `lookahead` is the weight of one slot of lookahead, from 0 to 1. On a single channel, any weight
    looks several slots ahead in full. True, as in files of format 1, is always one slot in full.
    Each rollout starts from the `forecast` learned in training and keeps adapting.
    """

    def __init__(
        self, knowledge: Knowledge, worths: Worths, forecast: State, discount: float, lookahead: float
    ) -> None:
        super().__init__(knowledge, adaptive_forecaster(knowledge))
        self.worths, self.forecast, self.discount, self.lookahead = worths, forecast, discount, lookahead
        self._lookahead: Lookahead | DeepLookahead | None = None
        if lookahead and lookahead is not True and DeepLookahead.depth(knowledge) > 1:
            self._lookahead = DeepLookahead(knowledge, worths, self.dispatcher, discount)
        elif lookahead and Lookahead.fits(knowledge):
            self._lookahead = Lookahead(knowledge, worths, self.dispatcher, discount, lookahead)

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts, self.forecast)

    def log_worths(self, observation: Observation) -> np.ndarray:
        return self.worths(observation) + self.worths.log_unit

    def endorses(self, observation: Observation, action: np.ndarray) -> bool:
        logs, actions = self.log_worths(observation), (super().prefer(observation), action)
        own, other = (self.dispatcher.gain(observation, logs, one) for one in actions)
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
        if (worths := self.worths.stored()) is None:
            return None
        forecast = {f"forecast_{name}": array for name, array in self.forecast.items()}
        settings = {"discount": self.discount, "lookahead": self.lookahead}
        return Stored("matching", settings | worths[0], worths[1] | forecast)

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> Any:
        forecast = {
            name.removeprefix("forecast_"): one
            for name, one in arrays.items()
            if name.startswith("forecast_")
        }
        worths = (RawWorths if knowledge.raw else TabledWorths).restore(knowledge, settings, arrays)
        return policy_for(knowledge, worths, forecast, settings["discount"], settings["lookahead"])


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
    ) -> None:
        self.worth, self.excess = LogTable(log_worth, slopes, knots), LogTable(log_excess, slopes, knots)
        super().__init__(
            knowledge, TabledWorths(self.worth, self.excess, log_unit), forecast, discount, lookahead
        )


def policy_for(
    knowledge: Knowledge, worths: Any, forecast: State, discount: float, lookahead: float
) -> WorthPolicy:
    if knowledge.raw:
        return WorthPolicy(knowledge, worths, forecast, discount, lookahead)
    worth, rest = worths.worth, (forecast, discount, lookahead)
    return MatchingPolicy(
        knowledge, worth.values, worths.excess.values, worth.slopes, *rest, worth.knots, worths.log_unit
    )
