"""Success chances on fading channels, where the radio reports each link's quality level in advance."""

import numpy as np

from sensched import compat
from sensched.problem.channels.protocol import used
from sensched.problem.observation import Observation
from sensched.problem.radio import IDLE
from sensched.scheduling.forecasts.protocol import Forecaster

# Each level starts with a few imagined arrivals, so that every level gets tried.
IMAGINED_ARRIVALS = 10.0


class LevelCounts(Forecaster):
    """The share of arrivals at each reported quality level, over about `memory` packets."""

    def __init__(self, levels: int, memory: float = np.inf) -> None:
        self.memory = memory
        self.state = {"mean": np.ones((1, levels)), "count": np.full((1, levels), IMAGINED_ARRIVALS)}

    def link_chances(self, observation: Observation) -> np.ndarray:
        return self.state["mean"].take(self._cells(observation))

    def update(self, observation: Observation, action: np.ndarray, acks: np.ndarray) -> None:
        mean = self.state["mean"]
        count = self.state["count"]
        busy = action != IDLE
        cells = used(self._cells(observation), action)[busy]
        sent = np.bincount(cells, minlength=mean.size).reshape(mean.shape)
        arrived = np.bincount(cells, weights=acks[busy], minlength=mean.size).reshape(mean.shape)
        mean += (arrived - sent * mean) / (count + sent)
        np.minimum(count + sent, self.memory, out=count)

    def _cells(self, observation: Observation) -> np.ndarray:
        """(R, N, M): where each link's level stands in the flattened arrays of the state."""
        rollouts, levels = self.state["mean"].shape
        return levels * np.arange(rollouts)[:, None, None] + np.asarray(observation.quality)

    chances = compat.OldMember("old_scheduling.chances_by_link")
