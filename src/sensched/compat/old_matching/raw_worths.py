"""The worth of a raw measurement, with the earlier bounds and for the earlier lookahead."""

from typing import Any

import numpy as np

from sensched.agents.matching import raw_values
from sensched.agents.numpy_layers import Layers
from sensched.compat.old_matching.anchor import leeway
from sensched.compat.old_matching.worths import Ahead
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.tracking import tracked
from sensched.scheduling.protocol import State


class CovarianceInputs(raw_values.CovarianceInputs):
    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        anchor = np.log(knowledge.sensors / knowledge.channels)
        room = 3 * leeway(knowledge)
        lowest, highest = raw_values.LOG_RATIO_RANGE
        self.ratio_range = (max(anchor - room, lowest), min(anchor + room, highest))


class RawWorths(raw_values.RawValues):
    def ahead(self, observation: Observation, discount: float) -> Ahead:  # type: ignore[override]
        covariances, surplus = tracked(observation)
        branches = self.inputs.branches(np.arange(len(self.context)), covariances)
        now, lost, fresh = self._logs(np.concatenate([covariances[None], branches]))
        saved_at_once = self.inputs.filters.error(branches[0] - branches[1]) * np.exp(-self.log_unit)
        saved_remainder = discount * (np.exp(lost[..., 1]) - np.exp(fresh[..., 1]))
        saving = np.log((saved_at_once + saved_remainder).clip(raw_values.SMALL))
        # An arrival ends the surplus.
        return Ahead(now[..., 0] + surplus, saving + surplus, lost[..., 0] + surplus, fresh[..., 0])

    @classmethod
    def restore(cls, knowledge: Knowledge, settings: dict[str, Any], arrays: State) -> "RawWorths":
        network = Layers.restore(arrays, settings["activations"])
        return cls(CovarianceInputs(knowledge), network, arrays["context"])
