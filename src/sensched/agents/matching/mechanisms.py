"""The settings of the matching agent's mechanisms. conf/agent/matching.yaml explains each."""

from dataclasses import dataclass

from sensched.checks import flag, number, whole


@dataclass(frozen=True)
class Mechanisms:
    """Building it checks each value. A scheduler file holds them all."""

    correction_slots: float = 4.0
    index_wait: float | None = 30.0
    credit_prices: bool = True
    burst_values: bool = True
    lookahead: bool = True
    lookahead_work: int = 4000

    def __post_init__(self) -> None:
        number("agent.correction_slots", self.correction_slots)
        if self.index_wait is not None:
            number("agent.index_wait", self.index_wait, strict=True)
        for name in ("credit_prices", "burst_values", "lookahead"):
            flag(f"agent.{name}", getattr(self, name))
        object.__setattr__(self, "lookahead_work", whole("agent.lookahead_work", self.lookahead_work))
