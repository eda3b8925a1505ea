"""All that a monitor needs to follow the sensors of a recording."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sensched.problem.parts.protocol import State
from sensched.problem.robust_estimator import NORMAL_SURPRISE, ReadingLimits
from sensched.problem.sources.shared import SharedProcess
from sensched.triggers.estimator import Estimator, Method, filter_alone
from sensched.triggers.listener import ReportListener, SiteModel
from sensched.triggers.rule import RetryingLink, Triggers

PERFECT_LINK = RetryingLink(success=1, retries=0)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The model of a site and, if its sensors report on change, their triggers and trained estimator.

    Attributes:
        model: the recording's.
        slot_seconds: the length of a slot. None if the recording has no clock.
        limits: what is usual for each sensor.
        usual_surprise: the mean size of the reports' surprises in training.
    """

    model: SharedProcess
    slot_seconds: float | None
    limits: ReadingLimits
    triggers: Triggers | None = None
    link: RetryingLink = PERFECT_LINK
    estimator: Estimator | None = None
    usual_surprise: float = NORMAL_SURPRISE

    @property
    def names(self) -> list[str]:
        return self.model.sensor_names

    @property
    def method(self) -> Method:
        return self.estimator or filter_alone

    @property
    def site(self) -> SiteModel:
        return SiteModel(self.model, self.limits, self.link.loss, self.usual_surprise)

    def listener(self) -> ReportListener:
        """For one gateway, in its first slot."""
        return ReportListener(self.site, self.triggers)

    def arrays(self) -> State:
        """Those of the triggers and the estimator, by their names in a monitor file."""
        if self.triggers is None or self.estimator is None:
            return {}
        own = {"resolutions": self.estimator.resolutions, "weight": np.array(self.estimator.weight)}
        return asdict(self.triggers) | own | self.estimator.network.arrays()

    def entry(self) -> dict[str, Any]:
        """The contents of triggers.json. Without a clock, time is counted in slots."""
        assert self.triggers is not None
        by_sensor = zip(self.names, self.triggers.deltas.tolist(), self.triggers.heartbeats.tolist())
        sensors = [{"name": name, "delta": delta, "heartbeat": slots} for name, delta, slots in by_sensor]
        return {"slot_seconds": self.slot_seconds or 1.0, "sensors": sensors}
