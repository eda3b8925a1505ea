"""All that a gateway needs to follow sensors that report on change."""

from dataclasses import dataclass
from typing import Any

from sensched.problem.sources.shared import SharedProcess
from sensched.triggers.estimator import Estimator
from sensched.triggers.listener import Listener
from sensched.triggers.rule import Link, Triggers


@dataclass(frozen=True, eq=False)
class Fitted:
    """The triggers of a site, and the estimator that was trained for them.

    Attributes:
        model: the recording's.
        slot_seconds: the length of a slot. None if the recording has no clock.
    """

    model: SharedProcess
    triggers: Triggers
    link: Link
    estimator: Estimator
    slot_seconds: float | None

    @property
    def names(self) -> list[str]:
        return self.model.sensor_names

    def listener(self) -> Listener:
        """For one gateway, in its first slot."""
        return Listener(self.model, self.triggers, self.link.loss)

    def entry(self) -> dict[str, Any]:
        """The contents of triggers.json. Without a clock, time is counted in slots."""
        by_sensor = zip(self.names, self.triggers.deltas.tolist(), self.triggers.heartbeats.tolist())
        return {
            "slot_seconds": self.slot_seconds or 1.0,
            "sensors": [
                {"name": name, "delta": delta, "heartbeat": slots} for name, delta, slots in by_sensor
            ],
        }
