"""Which forecaster suits a problem."""

from collections.abc import Callable

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.forecasts.levels import LevelCounts
from sensched.scheduling.forecasts.links import LinkCounts
from sensched.scheduling.forecasts.mixture import HistoryMixture
from sensched.scheduling.forecasts.outcomes import OutcomeCounts
from sensched.scheduling.forecasts.protocol import Forecaster

# In packets, for each quality level.
ADAPTIVE_LEVEL_MEMORY = 5000


def counting_forecaster(knowledge: Knowledge) -> Forecaster:
    """The baselines' forecaster, which takes plain averages where it can."""
    return _forecaster(knowledge, np.inf, OutcomeCounts)


def adaptive_forecaster(knowledge: Knowledge) -> Forecaster:
    """The matching agent's forecaster, which also follows channels that change."""
    return _forecaster(knowledge, ADAPTIVE_LEVEL_MEMORY, HistoryMixture)


def _forecaster(
    knowledge: Knowledge, level_memory: float, by_channel: Callable[[int], Forecaster]
) -> Forecaster:
    if knowledge.per_link:
        return LinkCounts(knowledge.sensors, knowledge.channels)
    if knowledge.levels:
        return LevelCounts(knowledge.levels, level_memory)
    return by_channel(knowledge.channels)
