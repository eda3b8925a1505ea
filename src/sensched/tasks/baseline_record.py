"""What a scoreboard keeps of each baseline."""

from dataclasses import dataclass
from typing import Any

from sensched.scheduling.protocol import Policy


@dataclass(frozen=True)
class Baseline:
    """A policy to compare with, and what is known of it without a simulation."""

    policy: Policy
    exact_cost: float | None = None
    table: list[list[int]] | None = None
    note: str | None = None
    slotframe: dict[str, Any] | None = None

    @property
    def is_table(self) -> bool:
        return self.table is not None or self.slotframe is not None
