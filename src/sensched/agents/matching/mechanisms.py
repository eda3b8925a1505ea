"""The settings of the matching agent's mechanisms. conf/agent/matching.yaml explains each."""

from dataclasses import dataclass

from sensched.checks import flag, number, whole
from sensched.problem.knowledge import Knowledge
from sensched.scheduling.forecasts.choice import adaptive_forecaster, gap_aware_forecaster
from sensched.scheduling.forecasts.protocol import Forecaster


@dataclass(frozen=True)
class Mechanisms:
    """Building it checks each value. A scheduler file holds them all."""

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

    def forecaster(self, knowledge: Knowledge) -> Forecaster:
        choose = gap_aware_forecaster if self.across_gaps else adaptive_forecaster
        return choose(knowledge)
