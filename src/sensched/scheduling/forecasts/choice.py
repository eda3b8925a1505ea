"""Which forecaster suits a problem."""

from collections.abc import Callable

import numpy as np

from sensched.problem.knowledge import Knowledge
from sensched.scheduling.forecasts.gaps import AcrossGaps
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
    """A forecaster that also follows channels that change."""
    return _forecaster(knowledge, ADAPTIVE_LEVEL_MEMORY, HistoryMixture)


def gap_aware_forecaster(knowledge: Knowledge) -> Forecaster:
    """The adaptive one, which also learns the bursts of links that go unused in some slots."""
    adaptive = adaptive_forecaster(knowledge)
    # Reported levels tell the state of a link that nobody uses.
    if knowledge.partly_seen and not knowledge.levels:
        return AcrossGaps(knowledge, adaptive)
    return adaptive


def _forecaster(
    knowledge: Knowledge, level_memory: float, by_channel: Callable[[int], Forecaster]
) -> Forecaster:
    if knowledge.per_link:
        return LinkCounts(knowledge.sensors, knowledge.channels_in_use)
    if knowledge.levels:
        return LevelCounts(knowledge.levels, level_memory)
    return by_channel(knowledge.channels_in_use)
