"""What the trained policies of the matching and the joint agent share: settings, and a learned forecast."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sensched.checks import flag, number, whole
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.dispatch import Dispatching
from sensched.scheduling.forecasts.choice import adaptive_forecaster, gap_aware_forecaster
from sensched.scheduling.forecasts.protocol import Forecaster, long_run_chances
from sensched.scheduling.protocol import Deployable, State, Stored

# In a scheduler file, the names of the forecast's arrays begin with this.
FORECAST_PREFIX = "forecast_"


@dataclass(frozen=True)
class Mechanisms:
    """The settings that conf/agent/matching.yaml explains. They are checked here, and stored in a file."""

    correction_slots: float = 4.0
    index_wait: float | None = 30.0
    sounding_slots: int = 2000
    across_gaps: bool = True
    credit_prices: bool = True
    burst_values: bool = True
    lookahead: bool = True
    lookahead_work: int = 4000
    lookahead_trust: float | None = None
    trial_slots: int = 300

    def __post_init__(self) -> None:
        number("agent.correction_slots", self.correction_slots)
        if self.index_wait is not None:
            number("agent.index_wait", self.index_wait, strict=True)
        if self.lookahead_trust is not None:
            number("agent.lookahead_trust", self.lookahead_trust, 0, 1)
        for name in ("across_gaps", "credit_prices", "burst_values", "lookahead"):
            flag(f"agent.{name}", getattr(self, name))
        object.__setattr__(self, "sounding_slots", whole("agent.sounding_slots", self.sounding_slots, 0))
        object.__setattr__(self, "lookahead_work", whole("agent.lookahead_work", self.lookahead_work))
        object.__setattr__(self, "trial_slots", whole("agent.trial_slots", self.trial_slots, 0))

    @property
    def allowed_work(self) -> int:
        """How much a lookahead may do in one slot, in the units of `lookahead_work`."""
        return self.lookahead_work if self.lookahead else 0

    def forecaster(self, knowledge: Knowledge) -> Forecaster:
        choose = gap_aware_forecaster if self.across_gaps else adaptive_forecaster
        return choose(knowledge)


class TrainedPolicy(Dispatching, Deployable):
    """Starts each rollout from what training learned of the channels, and keeps adapting.

    Args:
        knowledge: the problem.
        forecast: the `learned()` state of the agent's dispatcher.
        mechanisms: the settings that it was trained with. Those of the lookahead still act.
    """

    def __init__(self, knowledge: Knowledge, forecast: State, mechanisms: Mechanisms) -> None:
        super().__init__(knowledge, mechanisms.forecaster(knowledge))
        self.forecast = forecast
        self.mechanisms = mechanisms

    def reset(self, rollouts: int, rng: np.random.Generator) -> None:
        self.dispatcher.reset(rollouts, self.forecast)

    def for_gateway(self) -> Dispatching:
        return self

    def _expect_usual_losses(self) -> None:
        """Tell the failure detector how often a live sensor gets through, by the forecast."""
        if not self.knowledge.levels:
            usual = long_run_chances(self.forecaster.next_link_chances())
            self.dispatcher.detector.expect(float(np.median(usual.max(-1))))

    def _stored_as(self, kind: str, settings: dict[str, Any], arrays: State) -> Stored:
        forecast = {FORECAST_PREFIX + name: array for name, array in self.forecast.items()}
        return Stored(kind, settings | {"mechanisms": asdict(self.mechanisms)}, arrays | forecast)


def forecast_in(arrays: State) -> State:
    """Those of a scheduler file's arrays that belong to the forecast."""
    return {
        name.removeprefix(FORECAST_PREFIX): array
        for name, array in arrays.items()
        if name.startswith(FORECAST_PREFIX)
    }
