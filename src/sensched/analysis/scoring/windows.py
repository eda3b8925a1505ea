"""Which slots of which rollouts are scored. That follows from the problem, and is alike for all policies."""

import math
from typing import NamedTuple, Self

import numpy as np

from sensched.analysis.scoring.time_scales import time_scales
from sensched.problem.channels.protocol import MIN_BATCHES, Layout
from sensched.problem.scenario import Scenario

# So many long cycles go into a rollout's warm-up, into the range of the delays, and into its scored slots.
WARMUP_CYCLES = 2
DELAY_CYCLES = 12
SCORED_CYCLES = 20
# A slow problem lengthens its rollouts up to so many slots, and so many for all rollouts and sensors.
LONGEST_ROLLOUT = 60_000
MAX_WORK = 30_000_000
# Keeps the delays apart from the channels' luck with the same seed.
DELAY_STREAM = 7


class Windows(NamedTuple):
    """Each rollout of `layout` is scored for its length, after its warm-up and then its own delay.

    Rollouts start alike, and with few losses they stay in step. Without `delays` (R,), all would
    cut a long cycle at the same place, and agree on a wrong mean.
    """

    layout: Layout
    delays: np.ndarray
    recorded: bool = False
    """Whether the channels replay a recording, so that the cost may well change with time."""

    @classmethod
    def undelayed(cls, layout: Layout, recorded: bool = False) -> Self:
        return cls(layout, np.zeros(layout.rollouts, int), recorded)

    @property
    def played(self) -> Layout:
        """Long enough for the rollout with the longest delay."""
        return self.layout._replace(length=self.layout.length + int(self.delays.max()))

    def cut(self, values: np.ndarray) -> np.ndarray:
        """The scored part (length, R, ...) of `values`, which have a row for each slot that is `played`."""
        if not self.delays.any():
            return values
        slots = np.arange(self.layout.length)[:, None] + self.delays
        return values[slots, np.arange(self.layout.rollouts)]


def allow_for_slowness(scenario: Scenario, usual: Layout, seed: int) -> Windows:
    """The `usual` layout, stretched to the problem's time scales as far as there is room."""
    if not scenario.knowledge.one_sensor_each or not _room(scenario, usual._replace(rollouts=MIN_BATCHES)):
        return Windows.undelayed(usual)
    settling, cycle = time_scales(scenario)
    layout = _lengthened(usual, SCORED_CYCLES * cycle)
    more_warmup = max(settling, WARMUP_CYCLES * cycle, usual.warmup) - usual.warmup
    longest_delay = DELAY_CYCLES * cycle
    granted = min(_room(scenario, layout) / max(more_warmup + longest_delay, 1), 1)
    rng = np.random.default_rng([seed, DELAY_STREAM])
    return Windows(
        layout=layout._replace(warmup=usual.warmup + int(granted * more_warmup)),
        delays=rng.integers(int(granted * longest_delay) + 1, size=layout.rollouts),
    )


def _lengthened(layout: Layout, length: float) -> Layout:
    """The same slots in fewer rollouts of about this `length`, as long as enough rollouts remain."""
    if length <= layout.length:
        return layout
    slots = layout.rollouts * layout.length
    rollouts = max(int(slots / length), MIN_BATCHES)
    return layout._replace(rollouts=rollouts, length=math.ceil(slots / rollouts))


def _room(scenario: Scenario, layout: Layout) -> int:
    """How many more unscored slots each rollout may have."""
    longest = min(LONGEST_ROLLOUT, MAX_WORK // (layout.rollouts * scenario.knowledge.sensors))
    return max(longest - layout.warmup - layout.length, 0)
